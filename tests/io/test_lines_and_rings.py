"""Files for 1D and axisymmetric bodies, and fluxes that stay in W/m^2."""

import json

import meshio
import numpy as np
import pytest
import skfem
from helpers import measure

import fem_qrm as qrm
from fem_qrm.cli.main import main

CORNERS = [(0, 0), (2, 0), (0, 1)]
MIDDLES = [(1, 0), (1, 0.5), (0, 0.5)]


def ansys(header):
    nodes = "".join(f"{n:9d}{0:9d}{0:9d}{x:21.13E}{y:21.13E}\n" for n, (x, y) in enumerate(CORNERS, 1))
    element = "".join(f"{n:9d}" for n in [1, 1, 1, 1, 0, 0, 0, 0, 4, 0, 1, 1, 2, 3, 3])
    blocks = f"NBLOCK,6,SOLID\n(3i9,6e21.13e3)\n{nodes}N,R5.3,LOC,-1,\nEBLOCK,19,SOLID\n(19i9)\n{element}\n-1\n"
    return f"/PREP7\n{header}\n{blocks}"


def etblock(*fields):
    return "ETBLOCK,1,1\n(2i9,19a9)\n" + "".join(f"{entry:>9}" for entry in fields) + "\n-1"


def nastran(card):
    return (
        "BEGIN BULK\n"
        + "".join(f"GRID,{n},,{x:.1f},0.,{z:.1f}\n" for n, (x, z) in enumerate(CORNERS + MIDDLES, 1))
        + card
    )


UNIVERSAL = (
    "-1\n2411\n"
    + "".join(f"{n} 1 1 11\n{x} 0 {z}\n" for n, (x, z) in enumerate(CORNERS, 1))
    + "-1\n-1\n2412\n1 81 1 1 7 3\n1 2 3\n-1\n"
)
ABAQUS = "*Node\n1,0,0\n2,2,0\n3,0,1\n*Element, type={}\n1,1,2,3\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.inp", ABAQUS.format("DCAX3")),
        ("a.inp", ABAQUS.format("CAX3T")),
        ("a.cdb", ansys("ET,1,55\nKEYOP,1,3,1")),
        ("a.cdb", ansys("ET,1,PLANE55,,,1")),
        ("a.cdb", ansys(etblock(1, 55, 0, 0, 1, 0))),
        ("a.cdb", ansys(etblock(1, 55, "", "", 1))),
        ("a.cdb", ansys("ET,1,75")),
        ("a.cdb", ansys("ET,1,55\nKEYOPT,ALL,3,1.0")),
        ("a.bdf", nastran("CTRIAX6,1,1,1,4,2,5,3,6\n")),
        ("a.bdf", nastran("CTRIAX6,1,1,1,,2,,3\n")),
        ("a.bdf", nastran("CTRIAX,1,1,1,2,3,4,5,6\n")),
        ("a.bdf", nastran("CTRAX3,1,1,1,2,3,15.\n")),
        ("a.unv", UNIVERSAL),
    ],
    ids=range(13),
)
def test_axisymmetric_meshes_load_with_a_warning(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.warns(qrm.ReliabilityWarning, match="symmetry='cylindrical'"):
        mesh = qrm.load_mesh(tmp_path / name)
    assert (measure(mesh), mesh.p.max(axis=1).tolist()) == (pytest.approx(1), [2, 1])


@pytest.mark.parametrize(
    "header", ["ET,1,55,1,1,0", etblock(1, 55, 1, 1, 3), "ET,1,55,,,1\nKEYOPT,1,3,0", "ET,1,63,,,1"]
)
def test_plane_ansys_meshes_load_without_one(tmp_path, header):
    (tmp_path / "a.cdb").write_text(ansys(header))
    assert measure(qrm.load_mesh(tmp_path / "a.cdb")) == pytest.approx(1)


def test_a_straight_line_loads_with_its_tags(tmp_path):
    points = np.outer([3, 0, 1, 7], [0, 0, 1.0])
    meshio.Mesh(points, [("line", [[1, 2], [2, 0], [0, 3]])], cell_data={"material": [[4, 4, 9]]}).write(
        tmp_path / "a.vtu"
    )
    mesh = qrm.load_mesh(tmp_path / "a.vtu", scale=0.5)
    assert [mesh.p[0, mesh.facets[0, mesh.boundaries[end]]].item() for end in ("left", "right")] == [0, 3.5]
    assert np.ptp(mesh.p[0, mesh.t[:, mesh.subdomains["9"]]]) == 2


def test_a_line_whose_nodes_are_out_of_order_is_refused():
    with pytest.raises(qrm.InputError, match="tangled"):
        qrm.boundary_points(skfem.MeshLine(np.array([0, 2, 1, 3.0])), 2)


def table(tmp_path, header, rows, name="log.csv"):
    (tmp_path / name).write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return tmp_path / name


@pytest.mark.parametrize("position", ["Depth [cm]", "depth_cm", "x [cm]", "z (cm)", "radius [cm]"])
@pytest.mark.filterwarnings("ignore::fem_qrm.Note")
def test_a_position_may_be_one_coordinate(tmp_path, position):
    long = qrm.read_data(table(tmp_path, f"t,{position},temperature", [(0, 10, 5), (0, 30, 6), (9, 10, 7), (9, 30, 8)]))
    sensors = table(tmp_path, f"Thermistor,{position}", [("a", 10), ("b", 30)], "sensors.csv")
    wide = qrm.read_data(sensors=sensors, value=table(tmp_path, "t,a,b", [(0, 5, 6), (9, 7, 8)]))
    for data in (long, wide):
        assert (data.points.tolist(), data.value.tolist()) == ([[0.1], [0.3]], [[5, 7], [6, 8]])


def test_a_list_of_depths_may_have_remarks_but_no_blank(tmp_path):
    log = table(tmp_path, "t,a1,a2", [(0, 5, 6), (9, 7, 8)])
    sensors = table(tmp_path, "name,depth,remarks", [("a1", 0.5, "checked"), ("a2", 2, "new")], "sensors.csv")
    assert qrm.read_data(sensors=sensors, value=log).points.tolist() == [[0.5], [2]]
    with pytest.raises(qrm.InputError, match="line 2.*coordinate is missing"):
        qrm.read_data(sensors=table(tmp_path, "name,depth", [("a1", ""), ("a2", 2)], "sensors.csv"), value=log)


def test_a_position_may_be_r_and_z(tmp_path):
    assert qrm.read_data(table(tmp_path, "z,r,t,value", [(2, 1, 0, 5)])).points.tolist() == [[1, 2]]


def test_a_depth_beside_x_and_y_is_left_alone(tmp_path):
    assert qrm.read_data(table(tmp_path, "x,y,depth,t,value,flux", [(1, 2, 3, 0, 5, 0)])).points.tolist() == [[1, 2]]


@pytest.mark.parametrize("first", ["x", "r"])
def test_a_coordinate_beside_an_unknown_column_is_not_taken_for_a_line(tmp_path, first):
    log = table(tmp_path, f"{first},up,t,value,flux", [(1, 2, 0, 5, 0)])
    with pytest.raises(qrm.InputError, match="no column is .*'y'.*'ignore'"):
        qrm.read_data(log)
    assert qrm.read_data(log, columns={"up": "ignore"}).points.tolist() == [[1]]


@pytest.mark.parametrize("name", ["a.npz", "a.csv"])
def test_a_record_on_a_line_survives_saving(tmp_path, name):
    qrm.CauchyData([0.5, 2], [0, 1], [[1, 2], [3, 4]]).save(tmp_path / name)
    assert qrm.read_data(tmp_path / name).points.tolist() == [[0.5], [2]]


def test_a_heat_flux_stays_in_watts_and_then_needs_a_capacity(tmp_path):
    log = table(tmp_path, "x,t,T [°C],q [kW/m²]", [(0, 0, 20, 1.5), (0, 1, 21, 2)])
    data = qrm.read_data(log, heat_flux="outward")
    assert (data.flux.tolist(), data.units["flux"]) == ([[-1500, -2000]], "W/m^2")
    with pytest.raises(qrm.InputError, match="operator has no capacity"):
        qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), data)
    data.save(tmp_path / "saved.csv")
    back = qrm.read_data(tmp_path / "saved.csv")
    assert (back.flux.tolist(), back.units["flux"]) == ([[-1500, -2000]], "W/m^2")
    assert qrm.read_data(tmp_path / "saved.csv", heat_flux="inward").flux.tolist() == [[-1500, -2000]]
    divided = qrm.read_data(log, heat_flux="outward", heat_capacity=4e6)
    with pytest.raises(qrm.InputError, match="Leave heat_capacity out"):
        qrm.reconstruct(qrm.domains.interval(), qrm.Operator(A=45, capacity=4e6), divided)
    with pytest.raises(qrm.InputError, match="metres and seconds"):
        qrm.read_data(log, heat_flux="outward", units={"t": "min"}, to_si=False)


BALL = """
[mesh]
interval = [0, 0.05]
[data]
file = "log.csv"
[operator]
A = 45
capacity = 3.8e6
symmetry = "spherical"
heating = { pattern = "where(x > 0.04, 1e6, 0)", history = "t < 20" }
[walls]
right = { flux = { file = "inputs.csv", column = "loss" } }
[settings]
release = { file = "inputs.csv", column = "rate" }
[output]
files = ["f.npz", "f.vtu", "u.xdmf", "f.csv", "f.png", "f.json"]
forward_check = "check.png"
"""


@pytest.mark.slow
def test_a_ball_from_a_problem_file_to_every_output(tmp_path):
    table(tmp_path, "t,loss,rate", [(0, 0, 2), (10, -500, 0), (100, -3000, 0)], "inputs.csv")
    heating = qrm.Heating("where(x > 0.04, 1e6, 0)", "t < 20")
    operator = qrm.Operator(A=45, capacity=3.8e6, symmetry="spherical", heating=heating)
    given = {"walls": qrm.Neumann(([0, 10, 100], [0, -500, -3000])), "release": ([0, 10], [1, 0])}
    mesh, f = qrm.domains.interval(0, 0.05), "20 + 60 * exp(-(x / 0.015)**2)"
    data = qrm.add_noise(
        qrm.simulate(mesh, operator, f, [0.01, 0.03, 0.05], np.arange(101.0), **given), 0.001, "additive"
    )
    rows = [(x, t, u) for x, values in zip(data.points[:, 0], data.value, strict=True) for t, u in enumerate(values)]
    table(tmp_path, "radius [m],t,value [°C]", rows)
    (tmp_path / "ball.toml").write_text(BALL)
    assert [main([*command, str(tmp_path / "ball.toml")]) for command in (["check"], ["solve", "--strict"])] == [0, 0]

    result, summary = qrm.load_result(tmp_path / "f.npz"), json.loads((tmp_path / "f.json").read_text())
    heat = 3.8e6 * 60 * (np.sqrt(np.pi) * 0.015) ** 3
    assert result.total().value == summary["f"]["total"]["value"] == pytest.approx(heat, rel=0.02)
    assert "the heat above" in summary["finding"] and " J (" in summary["finding"]
    assert result.mean().value == pytest.approx(20 + heat / 3.8e6 / (4 / 3 * np.pi * 0.05**3), abs=0.05)
    assert result.check(operator, data, walls=given["walls"]).passed
    with pytest.raises(qrm.InputError, match="symmetry='spherical'"):
        result.check(qrm.Operator(), data)
    shown = meshio.read(tmp_path / "f.vtu")
    np.testing.assert_allclose(shown.point_data["f"], result.initial(shown.points[:, 0]))
    with meshio.xdmf.TimeSeriesReader(tmp_path / "u.xdmf") as series:
        points, (cells,) = series.read_points_cells()
        np.testing.assert_allclose(series.read_data(40)[1]["u"], result.state(points[:, 0], 100))
    assert cells.type == "line"
    (axes,) = result.plot(tmp_path / "f.png").axes
    assert (axes.get_xlabel(), axes.get_ylabel(), len(axes.collections)) == ("radius [m]", "temperature [°C]", 1)
    assert len(result.plot_modes(tmp_path / "modes.png", count=4).axes) == 4


@pytest.mark.parametrize(("symmetry", "is_warned"), [("", True), ("symmetry = 'cylindrical'", False)])
def test_a_problem_file_that_names_the_symmetry_is_not_warned(tmp_path, capsys, symmetry, is_warned):
    (tmp_path / "a.inp").write_text(ABAQUS.format("DCAX3"))
    table(tmp_path, "r,z,t,value", [(0.5, 0.3, t / 100, 1 + t) for t in range(30)])
    (tmp_path / "a.toml").write_text(f"mesh = 'a.inp'\ndata = 'log.csv'\n[operator]\nA = 1\n{symmetry}\n")
    assert main(["check", str(tmp_path / "a.toml")]) == 0
    assert ("axisymmetric" in "".join(capsys.readouterr())) == is_warned
