"""One small file for each kind of fault in people's meshes."""

import meshio
import numpy as np
import pytest
import skfem
from helpers import ROOT, measure
from hypothesis import given
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.meshing.intake.build import as_mesh

# Two unit squares side by side.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], dtype=float)
TRIANGLES = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="mesh.vtu", **options):
        if isinstance(content, meshio.Mesh):
            content.write(tmp_path / name)
        else:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return qrm.load_mesh(tmp_path / name, **options)

    return write_and_load


def gmsh2(elements, names=(), points=POINTS):
    """Elements are (type, physical tag, nodes counted from zero)."""
    sections = {
        "PhysicalNames": [f'{dim} {tag} "{name}"' for dim, tag, name in names],
        "Nodes": [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(points, 1)],
        "Elements": [
            f"{i} {kind} 2 {tag} 1 " + " ".join(str(n + 1) for n in nodes)
            for i, (kind, tag, nodes) in enumerate(elements, 1)
        ],
    }
    body = "".join(
        f"${name}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{name}\n" for name, rows in sections.items() if rows
    )
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body


def test_mixed_triangles_and_quads_keep_their_area_and_numeric_tags(load):
    mesh = load(gmsh2([(3, 7, [0, 1, 4, 3]), (2, 8, TRIANGLES[2]), (2, 8, TRIANGLES[3]), (1, 3, [0, 3])]), "a.msh")
    assert {name: measure(mesh, cells) for name, cells in mesh.subdomains.items()} == pytest.approx({"7": 1, "8": 1})
    assert mesh.p[0, mesh.facets[:, mesh.boundaries["3"]]].tolist() == [[0], [0]]


def test_a_surface_in_two_groups_and_one_number_on_a_curve_too(load):
    elements = [(2, tag, nodes) for tag in (1, 2) for nodes in TRIANGLES] + [(1, 1, [2, 5])]
    mesh = load(gmsh2(elements, [(1, 1, "wall"), (2, 1, "body"), (2, 2, "again")]), "a.msh")
    assert measure(mesh) == pytest.approx(2)
    assert {name: len(cells) for name, cells in mesh.subdomains.items()} == {"body": 4, "again": 4}
    assert list(mesh.boundaries) == ["wall"]


SAVE_ALL = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
2 5 "body"
$EndPhysicalNames
$Entities
0 1 1 0
1 0 0 0 1 0 0 0 0
1 0 0 0 1 1 0 1 5 1 1
$EndEntities
$Nodes
1 5 1 5
2 1 0 5
1
2
3
4
5
0 0 0
1 0 0
1 1 0
0 1 0
9 9 9
$EndNodes
$Elements
2 3 1 3
1 1 1 1
1 1 2
2 1 2 2
2 1 2 3
3 1 3 4
$EndElements
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_save_all_with_an_unused_node_as_windows_writes_it(load, encoding):
    mesh = load(SAVE_ALL.replace("\n", "\r\n").encode(encoding), "a.msh", scale=0.5)
    assert (mesh.nvertices, measure(mesh), list(mesh.subdomains)) == (4, 0.25, ["body"])


@pytest.mark.parametrize("order", [2, 3])
def test_higher_order_cells_keep_their_curve_and_names(load, order):
    steps = np.arange(1, order) / order
    # The bottom edge is a parabola that adds an area of 0.1.
    edges = [(s, -0.6 * s * (1 - s)) for s in steps] + [(1 - s, s) for s in steps] + [(0, 1 - s) for s in steps]
    points = np.pad([(0, 0), (1, 0), (0, 1), *edges] + [(0.3, 0.3)] * (order == 3), ((0, 0), (0, 1)))
    mesh = load(gmsh2([({2: 9, 3: 21}[order], 1, range(len(points)))], [(2, 1, "body")], points), "a.msh")
    assert Space(mesh, P2).cells.dx.sum() == pytest.approx(0.6)
    assert list(mesh.subdomains) == ["body"]


@given(st.permutations(range(12)))
def test_a_hexahedron_and_prisms_split_into_tetrahedra_that_fit(numbers):
    numbers, points = np.array(numbers), np.empty((12, 3))
    points[numbers] = np.vstack([POINTS, POINTS + [0, 0, 1]])
    cells = [
        ("hexahedron", numbers[[[0, 1, 4, 3, 6, 7, 10, 9]]]),
        ("wedge", numbers[[[1, 2, 5, 7, 8, 11], [1, 5, 4, 7, 11, 10]]]),
    ]
    mesh = as_mesh(meshio.Mesh(points, cells))
    assert measure(mesh) == pytest.approx(2)
    assert len(mesh.boundary_facets()) == 20


def test_scikit_fem_hexahedra_keep_their_tags():
    mesh = as_mesh(skfem.MeshHex().refined(1).with_boundaries({"top": lambda x: x[2] == 1}))
    assert (measure(mesh), len(mesh.boundaries["top"])) == (pytest.approx(1), 8)


def test_a_flat_mesh_in_another_plane_loads_and_a_curved_surface_is_refused(load):
    assert measure(load(meshio.Mesh(POINTS[:, [0, 2, 1]] + [0, 5, 0], [("triangle", TRIANGLES)]))) == pytest.approx(2)
    with pytest.raises(qrm.InputError, match="surface in 3D"):
        load(meshio.Mesh(POINTS + POINTS[:, :1] ** 2 * [0, 0, 0.1], [("triangle", TRIANGLES)]))


def test_inverted_cells_load_and_duplicate_nodes_are_merged(load):
    soup = meshio.Mesh(POINTS[np.ravel(TRIANGLES)], [("triangle", [[0, 1, 2], [5, 4, 3], [6, 7, 8], [11, 10, 9]])])
    with pytest.warns(qrm.ReliabilityWarning, match="Merged 6 duplicate nodes"):
        mesh = load(soup)
    assert (measure(mesh), len(mesh.boundary_facets())) == (pytest.approx(2), 6)


@pytest.mark.parametrize("name", ["a.xdmf", "a.vtk", "a.mesh"])
def test_material_numbers_in_other_formats(load, name):
    mesh = load(meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data={"material": [np.array([1, 1, 1, 2])]}), name)
    assert {name: len(cells) for name, cells in mesh.subdomains.items()} == {"1": 3, "2": 1}


def test_abaqus_heat_transfer_parts_are_placed(load):
    mesh = load(
        "*Heading\n*Part, name=P\n*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, 0., 1.\n5, 2., 0.\n"
        "*Element, type=DC2D4, elset=Core\n1, 1, 2, 3, 4\n*Element, type=DC2D3, elset=Fin\n2, 2, 5, 3\n"
        "*Surface, type=ELEMENT, name=Base\nCore, S1\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=I, part=P\n10., 0., 0.\n*End Instance\n*End Assembly\n",
        "a.inp",
    )
    assert {name: measure(mesh, cells) for name, cells in mesh.subdomains.items()} == pytest.approx(
        {"Core": 1, "Fin": 0.5}
    )
    assert sorted(mesh.p[0, mesh.facets[:, mesh.boundaries["Base"]]].ravel()) == [10, 11]


def test_triangle_files(load, tmp_path):
    (tmp_path / "a.node").write_text("4 2 0 0\n1 0 0\n2 2 0\n3 2 1\n4 0 1\n")
    assert measure(load("2 3 0\n1 1 2 3\n2 1 3 4\n# made by hand\n", "a.ele")) == pytest.approx(2)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (gmsh2([(1, 1, [0, 1])]), "a.msh", "Physical Surface"),
        (gmsh2([(2, 1, [0, 1, 4]), (2, 1, [0, 1, 3])]), "a.msh", "tangled"),
        (SAVE_ALL[:-40], "a.msh", "cut short"),
        (SAVE_ALL.replace("1 5 1 5", "1 99999999999 1 5"), "a.msh", "limit"),
        ("not a mesh", "a.msh", "a.msh"),
        ("not a mesh", "a.vtu", "cannot be read"),
        ("not a mesh", "a.step", "names no mesh format"),
        ("", "a.vtk", "empty"),
        ("*Node\n1,0,0\n2,1,0\n*Element, type=DSAX1\n1,1,2\n", "a.inp", "DSAX1 is not known"),
    ],
    ids=range(9),
)
def test_files_that_cannot_be_used_are_refused(load, content, name, message):
    with pytest.raises(qrm.InputError, match=message):
        load(content, name)


@pytest.mark.parametrize(
    ("name", "exact"), [("bracket", 0.0192), ("pond", 20_000 * np.pi - 900 * np.pi), ("pellet", 2e-6 * np.pi)]
)
def test_the_projects_own_meshes(name, exact):
    assert measure(qrm.load_mesh(ROOT / "meshes" / f"{name}.msh")) == pytest.approx(exact, rel=0.03)
