"""Units, origin and ambient level must not change a result."""

from functools import cache

import numpy as np
import pytest
import skfem

import fem_qrm as qrm

STEPS = np.sinh(np.linspace(-3, 3, 13)) / np.sinh(3)
MESHES = {"even": qrm.domains.rectangle((-1, -1), (1, 1), size=0.2), "graded": skfem.MeshTri.init_tensor(STEPS, STEPS)}
PROBES = np.random.default_rng(0).uniform(-1, 1, (200, 2))
CHOICES = {
    "default": ("even", {}),
    "p1": ("even", {"element": "p1"}),
    "p2": ("graded", {"element": "p2"}),
    "morley": ("even", {"element": "morley"}),
    "argyris": ("graded", {"element": "argyris"}),
    "corrected": ("even", {"model": "corrected"}),
}


def operator(length=1.0, time=1.0, origin=0.0):
    def A(x, y):
        return length**2 / time * (1 + 0.2 * np.sin((x - origin) / length))

    return qrm.Operator(A, b=np.array([0.4, -0.2]) * length / time)


@cache
def record():
    clean = qrm.simulate(MESHES["even"], operator(), "exp(-((x - 0.2)**2 + y**2) / 0.15)", 60, np.linspace(0, 0.3, 91))
    return qrm.add_noise(clean, 0.05)


@cache
def solved(choice, length=1.0, time=1.0, origin=0.0, ambient=0.0, unit=1.0):
    (name, settings), data = CHOICES[choice], record()
    mesh = skfem.MeshTri(MESHES[name].p * length + origin, MESHES[name].t)
    moved = qrm.CauchyData(
        data.points * length + origin, data.times * time, unit * data.value + ambient, unit * data.flux * length / time
    )
    result = qrm.reconstruct(mesh, operator(length, time, origin), moved, **settings)
    return (result.initial(PROBES * length + origin) - ambient) / unit


@pytest.mark.slow
@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize(
    "change",
    [{"length": 1e-3, "time": 3600.0, "unit": 1e-9}, {"origin": 1e6, "ambient": 293.15}],
    ids=["units", "origin"],
)
def test_invariance(choice, change):
    assert np.abs(solved(choice, **change) - solved(choice)).max() < 1e-4 * np.ptp(solved(choice))


@pytest.mark.parametrize("size", [1e-3, 1e-9, 1e9])
def test_the_corrected_model_takes_readings_of_any_size(disk, corrected_result, size):
    data = qrm.add_noise(disk.data, 0.05)
    scaled = qrm.CauchyData(data.points, data.times, size * data.value, size * data.flux)
    result = qrm.reconstruct(disk.mesh, disk.operator, scaled, model="corrected")
    np.testing.assert_allclose(result.initial() / size, corrected_result.initial(), atol=1e-3)
