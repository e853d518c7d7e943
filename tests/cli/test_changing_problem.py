"""Contacts and coefficients that change, in a problem file."""

import json

import meshio
import numpy as np
import pytest
from changing_forms import SLABS, two_slabs

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.cli.problem_file import read_problem

PROBLEM = """
mesh = "slabs.inp"
data = "log.npz"
[operator]
A = { a = "1 + t", b = 3 }
b = { pattern = [0, "sin(pi * y / 0.4)"], series = { file = "gauge.csv" } }
capacity = { a = 2, b = 1 }
contact = { between = ["a", "b"], conductance = 5 }
[walls]
outside = { coefficient = { file = "spray.csv" }, ambient = 0 }
[settings]
estimate = ["contact"]
"""
GAUGE = qrm.Series([0, 0.1, 0.3], [0, 2, 1])
SPRAY = qrm.Series([0, 0.1, 0.11, 0.3], [0.1, 0.1, 3, 3])


@pytest.fixture
def problem(tmp_path):
    mesh = two_slabs(2)
    lines = ["*NODE", *(f"{i + 1}, {x}, {y}" for i, (x, y) in enumerate(mesh.p.T))]
    for name, cells in mesh.subdomains.items():
        lines += [
            f"*ELEMENT, TYPE=DC2D3, ELSET={name}",
            *(", ".join(map(str, [i + 1, *mesh.t[:, i] + 1])) for i in cells),
        ]
    lines += ["*NSET, NSET=outside", *(f"{node + 1}," for node in mesh.boundary_nodes())]
    (tmp_path / "slabs.inp").write_text("\n".join(lines) + "\n")
    for name, series in (("gauge", GAUGE), ("spray", SPRAY)):
        np.savetxt(
            tmp_path / f"{name}.csv", np.c_[series.times, series.values], delimiter=",", header=f"t,{name}", comments=""
        )
    qrm.CauchyData([[0.1, 0.1]], [0, 0.1, 0.3], [[1, 2, 3]]).save(tmp_path / "log.npz")
    (tmp_path / "slabs.toml").write_text(PROBLEM)
    return tmp_path / "slabs.toml"


@pytest.mark.slow
def test_it_is_checked_and_solved(problem):
    operator = qrm.Operator(
        A={"a": "1 + t", "b": 3}, b=[0, "sin(pi * y / 0.4)"] * GAUGE, capacity=SLABS.capacity, contact=SLABS.contact
    )
    points = [[x, y] for x in (0.1, 0.3, 0.55, 0.9) for y in (0.05, 0.35)]
    data = qrm.simulate(
        two_slabs(2), operator, {"a": 3, "b": 1}, points, np.linspace(0, 0.3, 61), walls=qrm.Robin(SPRAY)
    )
    qrm.add_noise(data, 0.001, "additive").save(problem.with_name("log.npz"))
    assert main(["check", str(problem)]) == 0
    assert main(["solve", "--strict", str(problem)]) == 0
    summary = json.loads(problem.with_name("slabs-result.json").read_text())
    assert summary["estimates"]["contact"]["value"] == pytest.approx(2.5, rel=0.03)
    f = meshio.read(problem.with_name("slabs-result.vtu")).point_data["f"]
    assert np.abs(np.abs(f - 2) - 1).max() < 0.1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('between = ["a", "b"]', 'between = "a"', "contact must be"),
        ("conductance = 5", "conductance = -5", "positive"),
        ('series = { file = "gauge.csv" }', 'series = { fle = "gauge.csv" }', "fle"),
        ("series =", "history =", "pattern = ..., series"),
        ("capacity = { a = 2,", 'capacity = { a = { series = { file = "gauge.csv" } },', "only A, b and c"),
    ],
)
def test_what_is_wrong_in_it_is_named(problem, old, new, words):
    problem.write_text(PROBLEM.replace(old, new))
    with pytest.raises(qrm.InputError, match=words):
        read_problem(problem).load()
