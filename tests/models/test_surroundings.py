"""Ambients, walls that change in time, fields on the mesh and strong drift, against closed forms."""

import meshio
import numpy as np
import plates
import pytest
from helpers import changed, relative
from plates import EDGE, ROOM, TIMES, error, record, solve
from scipy.special import erfc

import fem_qrm as qrm


def test_face_loss_towards_an_ambient():
    assert error(solve(record(c=-2), qrm.Operator(c=-2, ambient=ROOM))) < 0.08


def test_a_missing_ambient_is_warned_of():
    with pytest.warns(qrm.ReliabilityWarning, match="ambient"):
        solve(record(c=-2), qrm.Operator(c=-2), check=False)


@pytest.mark.slow
def test_an_ambient_that_rises():
    # With u_t = -2 (u - 20 - 10 t), a uniform plate lags behind the ambient.
    uniform = 10 * TIMES - 5 * (1 - np.exp(-2 * TIMES))
    for ambient in ("20 + 10*t", lambda t: 20 + 10 * t, qrm.Series([0, 1], [20, 30])):
        assert error(solve(record(c=-2, added=uniform), qrm.Operator(c=-2, ambient=ambient))) < 0.08


def test_the_papers_model_takes_an_ambient(disk):
    cooling = qrm.gallery.gaussians(disk.mesh, qrm.Operator(c=-2), [((0.25, -0.1), 0.22, 1)], 64, disk.data.times)
    data = changed(cooling.data, value=cooling.data.value + 293)
    result = qrm.reconstruct(disk.mesh, qrm.Operator(c=-2, ambient=293), data)
    points = disk.mesh.p.T
    assert result.settings["model"] == "qrm"
    assert relative(result.initial(points) - 293, cooling.truth(*points.T)) < 0.1


def ramp(x, t):
    """The rise in a deep slab whose face x = 0 warms at unit rate."""
    z = x[:, None] / (2 * np.sqrt(np.maximum(t, 1e-12)))
    return t * ((1 + 2 * z**2) * erfc(z) - 2 * z * np.exp(-(z**2)) / np.sqrt(np.pi))


@pytest.mark.slow
def test_a_fixed_wall_that_warms():
    times = TIMES[:61]
    # Images of opposite sign hold the spot's own part at zero on that wall.
    spread = plates.WIDTH**2 + 2 * times
    images = [
        (sign, [side * 1.8 + 6 * i, flip * 0.9 + 4 * j], 1)
        for side in (1, -1)
        for flip in (1, -1)
        for i in (-1, 0, 1)
        for j in (-1, 0, 1)
        for sign in [side * (-1) ** i]
    ]
    points = EDGE[EDGE[:, 0] > 0]
    value = ROOM + 30 * ramp(points[:, 0], times)
    for sign, centre, _ in images:
        distance = ((points - centre) ** 2).sum(axis=1)[:, None]
        value += sign * 50 * plates.WIDTH**2 / spread * np.exp(-distance / (2 * spread))
    data = qrm.add_noise(qrm.CauchyData(points, times, value), 0.003, "additive", background=ROOM)
    walls = dict.fromkeys(["right", "top", "bottom"], "insulated") | {"left": qrm.Fixed(([0, 1], [20, 50]))}
    result = solve(data, walls=walls)
    assert error(result) < 0.1
    assert result.check().passed
    simulated = qrm.simulate(plates.MESH, qrm.Operator(), ROOM, points, times, walls=walls)
    assert relative(simulated.value - ROOM, 30 * ramp(points[:, 0], times)) < 0.01


def test_a_series_that_ends_too_soon_is_refused():
    with pytest.raises(qrm.InputError, match="logged series"):
        solve(record(), qrm.Operator(c=-2, ambient=qrm.Series([0, 0.01, 0.02], [20, 20, 20])))


@pytest.mark.parametrize("place", ["nodes", "cells", "file"])
def test_a_field_on_the_mesh_acts_like_its_formula(disk, place, tmp_path):
    mesh = disk.mesh
    x, y = mesh.p[:, mesh.t].mean(axis=1) if place == "cells" else mesh.p
    b = np.column_stack([2 * y, -2 * x])
    if place == "file":
        points, velocity = (np.pad(array, ((0, 0), (0, 1))) for array in (mesh.p.T, -b))
        meshio.write(tmp_path / "flow.vtu", meshio.Mesh(points, [("triangle", mesh.t.T)], {"U": velocity}))
        b = -qrm.load_field(tmp_path / "flow.vtu", "U")
    # A rigid rotation carries the closed form round with it.
    data, angle = disk.data, 2 * disk.data.times
    centre = (0.25 - 0.1j) * np.exp(1j * angle)
    sensors, spread = data.points @ [1, 1j], 0.22**2 + 2 * data.times
    offset = sensors[:, None] - centre
    value = 0.22**2 / spread * np.exp(-(np.abs(offset) ** 2) / (2 * spread))
    flux = -value * (offset * sensors.conj()[:, None]).real / spread
    assert disk.error(qrm.reconstruct(mesh, qrm.Operator(b=b), changed(data, value=value, flux=flux))) < 0.08


@pytest.mark.parametrize(("model", "allowed"), [("qrm", 0.15), ("corrected", 0.06)])
@pytest.mark.slow
def test_a_fast_current(disk, model, allowed):
    operator = qrm.Operator(b=[-25, 0])
    problem = qrm.gallery.gaussians(disk.mesh, operator, [((-0.2, 0.1), 0.22, 1)], 96, np.linspace(0, 0.15, 301))
    result = qrm.reconstruct(disk.mesh, operator, qrm.add_noise(problem.data, 0.01), model=model)
    assert problem.error(result) < allowed
    assert not result.warnings


def test_a_swirl_counts_as_transport(disk):
    still, swirling = (
        qrm.reconstruct(disk.mesh, qrm.Operator(b=b), disk.data, check=False) for b in (0, ["30*y", "-30*x"])
    )
    # It has no mean direction, but takes more modes for each unit of time, as any current does.
    assert swirling.settings["n_modes"] > 1.25 * still.settings["n_modes"]
    assert swirling.settings["window"] <= still.settings["window"]
