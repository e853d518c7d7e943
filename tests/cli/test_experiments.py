"""A problem file can state all that the Python API can."""

import json

import meshio
import numpy as np
import pandas as pd
import plates
import pytest

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.cli.problem_file import read_problem

PROBLEM = """
mesh = "plate.vtu"
[data]
sensors = "sensors.csv"
value = "log.csv"
[operator]
A = { mesh_field = "conductivity", factor = 0.02 }
c = -2
ambient = { file = "room.csv", column = "air" }
[walls]
boundary = "insulated"
[settings]
start = 2025-03-14 10:00:00
lag = 0.031
support = "x > 0.5"
noise = { offset = 0.01 }
estimate = ["A"]
[output]
files = ["result.npz", "summary.json"]
"""


@pytest.fixture
def problem(tmp_path):
    mesh, data = plates.MESH, plates.record(times=plates.TIMES[4:], c=-2, lag=0.031)
    rim = mesh.facets[:, mesh.boundary_facets()].T
    meshio.Mesh(
        np.pad(mesh.p.T, ((0, 0), (0, 1))),
        [("triangle", mesh.t.T), ("line", rim)],
        {"conductivity": np.full(mesh.nvertices, 35.0)},
        {"tag": [np.full(mesh.nelements, 1), np.full(len(rim), 2)]},
    ).write(tmp_path / "plate.vtu")
    names, zero = [f"T{number}" for number in range(len(data.points))], pd.Timestamp("2025-03-14 10:00")
    pd.DataFrame(data.points, pd.Index(names, name="name"), ["x", "y"]).to_csv(tmp_path / "sensors.csv")
    clock = (zero + pd.to_timedelta(data.times, "s")).round("ms").rename("time")
    pd.DataFrame(data.value.T, clock, [f"{name} [°C]" for name in names]).to_csv(tmp_path / "log.csv")
    (tmp_path / "room.csv").write_text("time,air\n2025-03-14 09:59:00,20\n2025-03-14 10:01:00,20\n")
    (tmp_path / "problem.toml").write_text(PROBLEM.replace("boundary =", "2 ="))
    return tmp_path / "problem.toml"


@pytest.mark.slow
def test_a_late_lagging_log_with_a_guessed_field(problem, capsys):
    assert main(["check", str(problem)]) == 0
    assert main(["solve", "--strict", str(problem)]) == 0
    result = qrm.load_result(problem.with_name("result.npz"))
    assert result.start == pytest.approx(-0.02)
    assert result.estimates["A"].factor == pytest.approx(1 / 0.7, rel=0.03)
    assert plates.error(result) < 0.1
    assert "2025-03-14 10:00:00" in capsys.readouterr().out
    assert any(axes.get_xlabel() == "temperature [°C]" for axes in result.plot(problem.with_name("f.png")).axes)


@pytest.mark.slow
def test_strict_fails_on_a_failed_verdict(problem):
    problem.write_text(problem.read_text().replace('estimate = ["A"]', "").replace("0.02 }", "0.06 }"))
    assert main(["solve", "--strict", str(problem)]) == 3
    assert json.loads(problem.with_name("summary.json").read_text())["verdict"] == "failed"


def test_a_logged_series_takes_the_options_that_its_refusal_advises(problem):
    problem.with_name("room.csv").write_text("time;air\n2025-03-14 09:59:00;20,125\n2025-03-14 10:01:00;20,125\n")
    with pytest.raises(qrm.InputError, match="decimal=','"):
        read_problem(problem).load()
    problem.write_text(problem.read_text().replace('column = "air"', 'column = "air", decimal = ","'))
    assert read_problem(problem).load().operator.ambient.values.tolist() == [20.125] * 2
