"""Laws in u and radiating walls in a problem file."""

import json

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm.cli.main import main

PROBLEM = """
mesh = { interval = [0, 0.1] }
data = "log.npz"
[operator]
A = "30 - 0.01 * u"
capacity = 4e6
reaction = "-0.2 * u**2"
[walls]
left = "insulated"
right = { ambient = 20, emissivity = 0.9, absolute_zero = -273.15 }
"""


@pytest.mark.slow
def test_a_nonlinear_problem_is_checked_and_solved(tmp_path):
    operator = qrm.Operator(A="30 - 0.01 * u", capacity=4e6, reaction="-0.2 * u**2")
    walls = {"left": "insulated", "right": qrm.Robin(0, 20, emissivity=0.9, absolute_zero=-273.15)}
    f, rod = "500 + 300 * exp(-((x - 0.05) / 0.02)**2)", qrm.domains.interval(0, 0.1)
    data = qrm.simulate(rod, operator, f, [0, 0.03, 0.07, 0.1], np.arange(0, 400.0, 4), walls=walls)
    qrm.add_noise(qrm.CauchyData(data.points, data.times, data.value), 0.0005, "additive").save(tmp_path / "log.npz")
    (tmp_path / "slab.toml").write_text(PROBLEM)
    assert main(["check", str(tmp_path / "slab.toml")]) == 0
    assert main(["solve", "--strict", str(tmp_path / "slab.toml")]) == 0
    summary = json.loads((tmp_path / "slab-result.json").read_text())
    assert summary["f"]["peak"]["value"] == pytest.approx(800, abs=12)
