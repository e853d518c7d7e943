"""Fields land on their own nodes and cells, with the components that lie along the mesh, and markers become tags."""

import struct

import meshio
import numpy as np
import pytest
from helpers import ROOT
from logs import write

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
X, Y = np.array([0.8, 0.2, 0.5]), np.array([0.2, 0.8, 0.1])
# The unit square with a wall along its bottom. Neither the nodes nor the cells come in the order of their tags.
SQUARES = {
    "2.2": "$Nodes\n4\n7 0 0 0\n2 1 0 0\n9 1 1 0\n4 0 1 0\n$EndNodes\n"
    "$Elements\n3\n5 1 2 2 1 7 2\n8 2 2 1 1 7 2 9\n3 2 2 1 1 7 9 4\n$EndElements\n",
    "4.1": "$Nodes\n1 4 2 9\n2 1 0 4\n7\n2\n9\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes\n"
    "$Elements\n2 3 3 8\n1 1 1 1\n5 7 2\n2 1 2 2\n8 7 2 9\n3 7 9 4\n$EndElements\n",
}


def section(kind, values, step=0):
    rows = "".join(f"{tag} {value}\n" for tag, value in values.items())
    return f'${kind}Data\n1\n"k"\n1\n0\n3\n{step}\n1\n{len(values)}\n{rows}$End{kind}Data\n'


def gmsh_field(folder, version, *sections):
    content = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{SQUARES[version]}{''.join(sections)}"
    return qrm.load_field(write(folder / "square.msh", content), "k")


@pytest.mark.parametrize("version", SQUARES)
def test_gmsh_fields_go_by_their_tags(tmp_path, version):
    halves = section("Node", {2: 2, 4: 3}), section("Node", {7: 1, 9: 4})
    np.testing.assert_allclose(gmsh_field(tmp_path, version, *halves)(X, Y), 1 + X + 2 * Y)
    assert gmsh_field(tmp_path, version, section("Element", {3: 7.5, 8: 5.5}))(X, Y).tolist() == [5.5, 7.5, 5.5]
    with pytest.raises(qrm.InputError, match="no value at 1 of the mesh's 2 cells"):
        gmsh_field(tmp_path, version, section("Element", {3: 7.5, 5: 1}))
    with pytest.warns(qrm.Note, match="2 steps in time"):
        steps = [section("Element", {3: step, 8: step}, step) for step in (1, 2)]
        assert gmsh_field(tmp_path, version, *steps)(X, Y).tolist() == [2, 2, 2]


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_binary_gmsh_field_goes_by_its_tags(tmp_path, version):
    square = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [("triangle", [[0, 1, 2], [0, 2, 3]])])
    meshio.gmsh.write(tmp_path / "square.msh", square, version, binary=True)
    rows = struct.pack("=idid", 2, 7.5, 1, 5.5)
    with (tmp_path / "square.msh").open("ab") as stream:
        stream.write(b'$ElementData\n1\n"k"\n1\n0\n3\n0\n1\n2\n' + rows + b"\n$EndElementData\n")
    assert qrm.load_field(tmp_path / "square.msh", "k")(X, Y).tolist() == [5.5, 7.5, 5.5]


@pytest.fixture
def borehole(tmp_path):
    z = np.linspace(0, 2, 41)
    fields = {"v": np.tile([1.0, 2, -3], (41, 1)), "K": np.tile([1.0, 2, 9, 0.1, 0.2, 0.3], (41, 1))}
    meshio.Mesh(np.c_[5 + 0 * z, 7 + 0 * z, z], [("line", np.c_[0:40, 1:41])], fields).write(tmp_path / "hole.vtu")
    return tmp_path / "hole.vtu"


def test_a_line_takes_the_components_along_it(borehole):
    assert [qrm.load_field(borehole, name)(np.ones(1)).item() for name in "vK"] == pytest.approx([-3, 9])


def test_a_line_is_written_back_where_it_lies(borehole, tmp_path):
    mesh, sensors = qrm.load_mesh(borehole, scale=2).refined(), [[10, 14, z] for z in (0.5, 2, 3.5)]
    data = qrm.simulate(mesh, qrm.Operator(), "cos(pi * x / 4)", sensors, np.linspace(0, 2, 30), walls="insulated")
    qrm.reconstruct(mesh, qrm.Operator(), data, walls="insulated", check=False).save(tmp_path / "result.npz")
    qrm.load_result(tmp_path / "result.npz").save(tmp_path / "f.vtu")
    written = meshio.read(tmp_path / "f.vtu")
    np.testing.assert_allclose([written.points.min(axis=0), written.points.max(axis=0)], [[10, 14, 0], [10, 14, 4]])
    np.testing.assert_allclose(written.point_data["f"], np.cos(np.pi * written.points[:, 2] / 4), atol=0.03)


def test_a_stored_line_keeps_its_place():
    mesh = qrm.load_result(ROOT / "tests/fixtures/result-line-v3.npz").mesh
    assert mesh.embedding == ((0, 5.0), (1, 7.0))


def test_a_symmetric_tensor_of_vtk_is_spelled_out_and_any_other_refused(tmp_path):
    tensors = {"K": np.tile([1.0, 2, 3, 0.1, 0.2, 0.3], (3, 1))}
    upright = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [0, 0, 1]], [("triangle", [[0, 1, 2]])], tensors)
    for name in ("k.vtu", "k.xdmf"):
        upright.write(tmp_path / name)
    np.testing.assert_allclose(qrm.load_field(tmp_path / "k.vtu", "K")(X[2:], Y[2:])[..., 0], [[1, 0.3], [0.3, 3]])
    with pytest.raises(qrm.InputError, match="6 components"):
        qrm.load_field(tmp_path / "k.xdmf", "K")


def xdmf_grid(kind, cells, corners, rest):
    item = f'<DataItem Dimensions="2 {corners}" NumberType="Int" Format="XML">{cells}</DataItem>'
    return f'<Grid><Topology TopologyType="{kind}" NumberOfElements="2">{item}</Topology>{rest}</Grid>'


ROD = xdmf_grid(
    "PolyLine",
    "0 1 1 2",
    2,
    '<Geometry GeometryType="XY"><DataItem Dimensions="3 2" Format="XML">0 0 1 0 3 0</DataItem></Geometry>',
)
ENDS = xdmf_grid(
    "PolyVertex",
    "0 2",
    1,
    '<Attribute Center="Cell"><DataItem Dimensions="2 1" Format="XML">4 5</DataItem></Attribute>',
)
RODS = {
    "plain.xdmf": f'<Xdmf Version="3.0"><Domain>{ROD}</Domain></Xdmf>',
    "tagged.xdmf": f'<Xdmf Version="3.0"><Domain>{ROD}{ENDS}</Domain></Xdmf>',
    "tagged.xml": '<dolfin><mesh><vertex index="0" x="0"/><vertex index="1" x="1"/><vertex index="2" x="3"/>'
    '<interval index="0" v0="0" v1="1"/><interval index="1" v0="1" v1="2"/>'
    '<mesh_function dim="0"><entity index="2" value="5"/></mesh_function></mesh></dolfin>',
}


@pytest.mark.parametrize("name", RODS)
def test_the_lines_of_fenics(tmp_path, name):
    mesh = qrm.load_mesh(write(tmp_path / name, RODS[name]))
    assert mesh.p.tolist() == [[0, 1, 3]]
    assert mesh.p[0, mesh.facets[0, mesh.boundaries["5" if "tagged" in name else "right"]]].tolist() == [3]


def test_the_side_sets_of_an_exodus_line(tmp_path):
    netCDF4 = pytest.importorskip("netCDF4")
    with netCDF4.Dataset(tmp_path / "rod.e", "w") as file:
        for name, size in (("one", 1), ("two", 2), ("three", 3)):
            file.createDimension(name, size)
        file.createVariable("coordx", "f8", ("three",))[:] = [0, 1, 3]
        file.createVariable("connect1", "i4", ("two", "two"))[:] = [[1, 2], [2, 3]]
        file["connect1"].elem_type = "BAR2"
        for name in ("elem_ss1", "side_ss1"):
            file.createVariable(name, "i4", ("one",))[:] = 2
    mesh = qrm.load_mesh(tmp_path / "rod.e")
    assert mesh.p[0, mesh.facets[0, mesh.boundaries["1"]]].tolist() == [3]


def test_an_abaqus_keyword_goes_on_after_a_comma(tmp_path):
    deck = "*Node,\n1,0,0\n2,2,0\n3,0,1\n*Element,\ntype=DC2D3,\n elset=all\n1,1,2,3\n"
    deck += "*Solid Section, elset=all,\nmaterial=tin\n"
    assert set(qrm.load_mesh(write(tmp_path / "deck.inp", deck)).subdomains) == {"all", "tin"}


def test_the_markers_of_triangle(tmp_path):
    def lengths():
        mesh = qrm.load_mesh(tmp_path / "a.1.node")
        ends = {tag: mesh.p[:, mesh.facets[:, facets]] for tag, facets in mesh.boundaries.items()}
        return {tag: np.linalg.norm(np.diff(pairs, axis=1), axis=0).sum() for tag, pairs in ends.items()}

    write(tmp_path / "a.1.node", "4 2 0 1\n1 0 0 7\n2 2 0 7\n3 2 1 1\n4 0 1 1\n")
    write(tmp_path / "a.1.ele", "2 3 0\n1 1 2 3\n2 1 3 4\n")
    with pytest.warns(qrm.ReliabilityWarning, match="2 boundary facets.*no tag"):
        assert lengths() == {"7": 2, "1": 2}
    write(tmp_path / "a.1.poly", "0 2 0 1\n4 1\n1 1 2 7\n2 2 3 1\n3 3 4 1\n4 4 1 1\n0\n")
    assert lengths() == {"7": 2, "1": 4}


def test_two_fields_of_materials_stay_apart(tmp_path):
    fields = {"Region": [[2, 1]], "MaterialIDs": [[1, 2]]}
    square = meshio.Mesh([[0.0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_data=fields)
    square.write(tmp_path / "square.vtu")
    # Programs leave empty arrays and texts about themselves.
    about = '<DataArray type="String" Name="a">65 0</DataArray><DataArray type="Int8" Name="b" NumberOfTuples="0"/>'
    content = (tmp_path / "square.vtu").read_text().replace("<Piece", f"<FieldData>{about}</FieldData><Piece")
    with pytest.warns(qrm.Note, match="'Region 1'"):
        tags = qrm.load_mesh(write(tmp_path / "square.vtu", content)).subdomains
    assert {name: cells.tolist() for name, cells in tags.items()} == {
        "1": [0],
        "2": [1],
        "Region 1": [1],
        "Region 2": [0],
    }


def test_a_comsol_label_keeps_its_hash(tmp_path):
    mesh = "0 1\n1\n5 mesh1\n4 Mesh\n4\n2\n3\n0\n0 0\n1 0\n0 1\n1\n3 tri\n3\n1\n0 1 2\n1\n1\n"
    selection = "9 Selection\n0\n8 Plate #1 # Label\n5 mesh1\n2\n1\n1\n"
    assert "Plate #1" in qrm.load_mesh(write(tmp_path / "plate.mphtxt", mesh + selection)).subdomains
