"""The less usual parts of mesh formats, and files that are not what their ending says."""

import meshio
import numpy as np
import pytest
from helpers import measure
from solver_files import NODES, TEXT_FILES, TRIANGLES, assert_two_squares, cells, load_in, nodes

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
BRICK = [(0, 0, 0), (1, 0, 0), (1, 2, 0), (0, 2, 0), (0, 0, 3), (1, 0, 3), (1, 2, 3), (0, 2, 3)]
CORNERS = np.array([(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3)])
TETRAHEDRON = [*CORNERS, *CORNERS[[(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]].mean(axis=1)]


@pytest.fixture
def load(tmp_path):
    return lambda *given: load_in(tmp_path, *given)


def archive(types, points, element, kind=1, after="", is_compact=False):
    block = "".join(f"{n:9}{x:20.9E}{y:20.9E}{z:20.9E}\n" for n, (x, y, z) in enumerate(points, 1))
    numbers = [1, *element] if is_compact else [7, kind, 1, 1, 0, 0, 0, 0, len(element), 0, 1, *element]
    lines = "".join(f"{number:9}" + "\n" * (place % 19 == 0) for place, number in enumerate(numbers, 1)).rstrip("\n")
    opening = "COMPACT,,1" if is_compact else "SOLID"
    return f"/prep7\nnblock,3\n(1i9,3e20.9e3)\n{block}-1\n{types}\neblock,19,{opening}\n(19i9)\n{lines}\n-1\n{after}\n"


@pytest.mark.parametrize(
    ("content", "size"),
    [
        (archive("et,1,200\nkeyop,1,1,10", BRICK, range(1, 9)), 6),
        (archive("et,1,MESH200,6", BRICK, range(1, 5)), 2),
        (archive("et,1,200,9", TETRAHEDRON, range(1, 11)), 4.5),
        (archive("et,1,187", TETRAHEDRON, range(1, 11)), 4.5),
        (archive("et,1,87", TETRAHEDRON, range(1, 10)), 4.5),
        (archive("et,1,87", TETRAHEDRON, range(1, 9)), 4.5),
        (archive("et,1,87", TETRAHEDRON, [1, 2, 3, 4, 0, 6, 7, 8, 9, 10]), 4.5),
        (archive("et,1,70", TETRAHEDRON, [1, 2, 3, 3, 4, 4, 4, 4]), 4.5),
        (archive("et,1,90", [*BRICK, (0.5, 0, 0)], range(1, 10)), 6),
        (archive("et,1,183,1", TETRAHEDRON, [1, 2, 3, 5, 6, 7]), 4.5),
        (archive("et,1,77", [*BRICK, (0.5, 0, 0), (1, 1, 0)], [1, 2, 3, 4, 9, 10]), 2),
        (archive("*set,body,4\net,body,70", BRICK, range(1, 9), 4, "*get,cid,etyp,,num,max\net,cid,174"), 6),
        (archive("one = 1\nbody = one + 3\net,body,solid70", BRICK, range(1, 9), 4), 6),
        (archive("et,2,70\nMAT,7 $ TYPE,2", BRICK, range(1, 9), is_compact=True), 6),
    ],
    ids=range(14),
)
def test_ansys_elements(load, content, size):
    mesh = load("ds.dat", content)
    assert measure(mesh) == pytest.approx(size)
    assert len(mesh.subdomains["7"]) == mesh.nelements


def test_a_range_far_longer_than_the_mesh_costs_nothing(load):
    component = "CMBLOCK,ALL,ELEM,2\n(8i20)\n1 -999999999999999"
    assert len(load("a.cdb", archive("et,1,70", BRICK, range(1, 9), after=component)).subdomains["ALL"]) == 6
    deck = f"*Node\n{nodes('{n},{x},{y}')}*Element, type=DC2D3\n{cells('{n},{},{},{}')}"
    odd = load("a.inp", deck + "*Elset, elset=odd, generate\n1, 999999999999999, 2\n").subdomains["odd"]
    assert odd.tolist() == [0, 2]
    assert_two_squares(load("a.msh", TEXT_FILES["fluent.msh"][1].replace("(12 (2 1 2 ", "(12 (2 1 ffffffffff ")))


def test_vast_counts_are_refused(load):
    with pytest.raises(qrm.InputError, match="fields in a block's format"):
        load("a.cdb", TEXT_FILES["ansys.cdb"][1].replace("(19i9)", "(9999999999i9)"))
    header = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1\n2000000000 0 0 0\n$EndNodes\n$Elements\n0\n$EndElements\n"
    )
    with pytest.raises(qrm.InputError, match="Renumber"):
        load("a.msh", header)


def universal(elements, groups=""):
    points = nodes("{n} 1 1 11\n{x} {y} 0.0")
    return f"-1\n2411\n{points}-1\n-1\n2412\n{elements}-1\n-1\n2467\n{groups}-1\n"


def test_universal_membranes(load):
    assert_two_squares(load("a.unv", universal("1 71 1 1 7 4\n1 2 5 4\n2 71 1 1 7 4\n2 3 6 5\n")))
    assert_two_squares(load("a.unv", universal(cells("{n} 74 1 1 7 3\n{} {} {}"))))


def test_universal_groups_that_are_empty_or_have_no_name(load):
    groups = "1 0 0 0 0 0 0 0\nspare\n\n2 0 0 0 0 0 0 1\nsteel\n8 3 0 0\n3 0 0 0 0 0 0 1\n\n8 1 0 0\n"
    mesh = load("a.unv", universal(cells("{n} 41 1 1 7 3\n{} {} {}"), groups))
    assert {name: found.tolist() for name, found in mesh.subdomains.items()} == {"steel": [2], "3": [0]}


def comsol(*shifts):
    text = f"0 1\n{len(shifts)}\n" + "".join(f"5 mesh{n}\n" for n in range(len(shifts))) + "0\n"
    for x in shifts:
        text += f"0 0 1\n4 Mesh\n4\n2\n4\n0\n{x} 0\n{x + 1} 0\n{x} 1\n{x + 1} 1\n1\n4 quad\n4\n1\n0 1 2 3\n1\n1\n"
    return text + "0 0 1\n9 Selection\n0\n5 first\n5 mesh0\n2\n1\n1\n"


def test_several_comsol_meshes(load):
    with pytest.warns(qrm.ReliabilityWarning, match="duplicate nodes"), pytest.warns(match="holds 2 meshes"):
        mesh = load("a.mphtxt", comsol(0, 1))
    assert_two_squares(mesh)
    assert mesh.p[0, mesh.t[:, mesh.subdomains["first"]]].max() == 1
    with pytest.warns(qrm.ReliabilityWarning, match="'mesh1' overlaps"):
        assert measure(load("a.mphtxt", comsol(0, 0.25))) == pytest.approx(1)


@pytest.mark.parametrize("edge", ["1,4,2", "1,2,4"], ids=["as Abaqus lists it", "as meshio does"])
def test_abaqus_edges_of_three_nodes(load, edge):
    points = "1,0,0\n2,1,0\n3,0,1\n4,.5,0\n5,.5,.5\n6,0,.5\n"
    elements = f"*Element, type=T3D3, elset=floor\n1,{edge}\n*Element, type=CPS6\n2,1,2,3,4,5,6\n"
    mesh = load("a.inp", f"*Node\n{points}{elements}")
    assert mesh.p[:, mesh.facets[:, mesh.boundaries["floor"][0]]].tolist() == [[0, 1], [0, 0]]


@pytest.mark.parametrize("options", [{}, {"binary": False}])
@pytest.mark.parametrize("integers", [np.int32, np.int64])
def test_the_msh_that_meshio_writes_by_default(tmp_path, options, integers):
    meshio.write(
        tmp_path / "a.msh", meshio.Mesh(np.array(NODES, float), [("triangle", integers(TRIANGLES))]), **options
    )
    assert_two_squares(qrm.load_mesh(tmp_path / "a.msh"))


def with_fields(path, **fields):
    blocks = [("triangle", TRIANGLES), ("line", [(0, 3)])]
    data = {name: [np.array(values[:4]), np.array(values[4:])] for name, values in fields.items()}
    meshio.Mesh(np.pad(np.array(NODES, float), ((0, 0), (0, 1))), blocks, cell_data=data).write(path)
    return qrm.load_mesh(path)


@pytest.mark.parametrize("field", ["GeometryIds", "Werkstoff", "CellMarker"])
def test_material_numbers_under_any_name(tmp_path, field):
    with pytest.warns(qrm.Note, match=field):
        mesh = with_fields(tmp_path / "a.vtu", **{field: [1, 1, 2, 2, 9]}, cell=range(5), heat=[3.0, 3, 4, 4, 4])
    assert_two_squares(mesh, "9")
    assert {name: found.tolist() for name, found in mesh.subdomains.items()} == {"1": [0, 1], "2": [2, 3]}


def test_two_fields_that_could_be_the_materials_keep_their_names(tmp_path):
    mesh = with_fields(tmp_path / "a.vtu", Zone=[1, 1, 2, 2, 9], Layer=[1, 2, 1, 2, 1])
    assert sorted(mesh.subdomains) == ["Layer 1", "Layer 2", "Zone 1", "Zone 2"]


@pytest.mark.parametrize("name", sorted(TEXT_FILES.keys() - {"freefem.msh"}))
@pytest.mark.parametrize("ending", ["txt", "inp"])
def test_content_overrules_the_ending(load, name, ending):
    left, content = TEXT_FILES[name]
    assert_two_squares(load(f"mesh.{ending}", content), left)


def test_ucd_under_the_ending_of_abaqus(load):
    content = f"# by deal.II\n\n#\n6 5 0 0 0\n{nodes('{n} {x} {y} 0')}\n{cells('{n} 1 tri {} {} {}')}5 7 line 1 4\n"
    assert_two_squares(load("a.inp", content), "7")


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.k", "$ deck\n*NODE\n1,0,0,0\n*ELEMENT_SHELL\n", "LS-DYNA.*Nastran"),
        ("a.inp", "*KEYWORD\n*NODE\n", "LS-DYNA.*Nastran"),
        ("mesh.header", "6 4 6\n2\n", "Elmer.*ElmerGrid"),
        ("a.fem", "PROBLEM: aquifer\nCLASS (v.7.000)\n", "FEFLOW.*VTU"),
        ("a.bms", "\x02\0\0\0", "pyGIMLi.*exportVTK"),
    ],
)
def test_other_programs_are_told_what_to_export(load, name, content, advice):
    with pytest.raises(qrm.InputError, match=advice):
        load(name, content)
