"""What would not fit is refused before it is tried, with the remedy that helps."""

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm.linalg import memory

ROD = qrm.domains.interval(size=0.025)


def cooling(points, count):
    times = np.linspace(0, 0.2, count)
    value = np.outer(np.cos(np.pi * points[:, 0]), np.exp(-(np.pi**2) * times))
    return qrm.CauchyData(points, times, value, 0 * value)


@pytest.mark.parametrize("settings", [{"walls": "insulated"}, {"model": "qrm"}])
def test_the_limit_counts_samples_and_heatings(settings):
    with pytest.raises(qrm.InputError, match="memory_limit.*average or thin them"):
        qrm.reconstruct(ROD, qrm.Operator(), cooling(np.array([[0], [1]]), 200_000), memory_limit=0.02, **settings)
    plate = qrm.domains.rectangle(size=0.04)
    heatings = [qrm.Heating(f"x - {number}", f"sin({number + 1} * t)") for number in range(80)]
    data = cooling(qrm.boundary_points(plate, 24), 200)
    with pytest.raises(qrm.InputError, match="memory_limit.*join heatings"):
        qrm.reconstruct(plate, qrm.Operator(heating=heatings), data, memory_limit=0.2, **settings)


@pytest.mark.parametrize("call", ["state", "std", "simulate", "gaussians", "read_data"])
def test_a_large_call_is_refused(call, corrected_result, monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "cgroup_room", lambda: 5e7)
    line = np.linspace(0, 0.02, 3000)
    points = np.c_[line, line]
    (tmp_path / "probe.csv").write_text("x,t,value\n" + "".join(f"{n / 3000},{n},{n % 7}\n" for n in range(3000)))
    calls = {
        "state": lambda: corrected_result.state(points, line),
        "std": lambda: corrected_result.std(points, line),
        "simulate": lambda: qrm.simulate(ROD, qrm.Operator(), "x", line, line, walls="insulated"),
        "gaussians": lambda: qrm.gallery.gaussians(ROD, qrm.Operator(), [((0.5,), 0.1, 1)], line, line),
        "read_data": lambda: qrm.read_data(tmp_path / "probe.csv"),
    }
    with pytest.raises(qrm.InputError, match="3,000 (points|positions) x 3,000.* needs about"):
        calls[call]()
