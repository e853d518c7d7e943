"""Lengths, resolution and window come from the record, whatever the body's shape. Records are in closed form."""

import numpy as np
import plates
import pytest
import skfem
from helpers import changed, relative
from plates import EDGE, ROOM, SIZE, error, record, solve, spot
from scipy.special import kv

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.meshing.grading import Grading
from fem_qrm.models.corrected.forward_map.splines import Splines
from fem_qrm.models.corrected.priors.fields import MaternFields


def fields_on(mesh, spacing):
    space = Space(mesh, P2)
    sources = Splines.on(space, Grading(spacing), np.ones(space.size, dtype=bool))
    return space, sources, MaternFields(sources, np.zeros(0, dtype=int))


def correlations(mesh, origin, points, length, spacing=0.1):
    space, sources, fields = fields_on(mesh, spacing)
    values = (space.probes(np.array([origin, *points]))[0] @ sources.functions).toarray()
    covariance = values @ fields.field(length / spacing, 4, False).covariance @ values.T
    return covariance[0, 1:] / np.sqrt(covariance[0, 0] * covariance.diagonal()[1:])


def cut_square(top):
    """A square with a slit 0.02 wide along x = 0, from the bottom up to y = top."""
    half = np.linspace(0.01, 1, 11)
    mesh = skfem.MeshTri.init_tensor(np.r_[-half[::-1], half], np.linspace(-1, 1, 21))
    return mesh.remove_elements(lambda x: (np.abs(x[0]) < 0.01) & (x[1] < top))


def test_far_from_the_boundary_a_field_is_materns():
    distances = np.array([0.2, 0.4, 0.6, 0.9])
    mesh = qrm.domains.rectangle((-1.6, -1.6), (1.6, 1.6), size=0.1)
    x = 6**0.5 * distances / 0.5
    found = correlations(mesh, [0, 0], distances[:, None] * [0.6, 0.8], 0.5)
    np.testing.assert_allclose(found, x**3 * kv(3, x) / 8, atol=0.03)


@pytest.mark.parametrize(("top", "most"), [(0.6, 0.1), (2, 1e-12)], ids=["slit", "two parts"])
def test_a_field_does_not_reach_across_a_gap(top, most):
    beside, across = correlations(cut_square(top), [-0.05, -0.6], [[-0.15, -0.6], [0.05, -0.6]], 0.6)
    assert beside > 0.85
    assert abs(across) < most


@pytest.mark.parametrize("mesh", [cut_square(0.6), qrm.domains.ball(size=0.3)], ids=["slit", "ball"])
def test_the_splines_add_up_to_one(mesh):
    _, sources, _ = fields_on(mesh, 0.3)
    np.testing.assert_allclose(sources.functions.sum(axis=1), 1)
    assert sources.functions.min() >= 0


@pytest.mark.slow
def test_a_source_at_the_edge_of_one_of_two_parts():
    centre, shift = (2.7, 0.9), np.array([3.02, 0])
    both = skfem.MeshTri(
        np.hstack([plates.MESH.p, plates.MESH.p + shift[:, None]]),
        np.hstack([plates.MESH.t, plates.MESH.t + plates.MESH.nvertices]),
    )
    warm = record(centre=centre)
    cold = ROOM + 0.03 * np.random.default_rng(1).standard_normal(warm.value.shape)
    # Only the far half of the second part is watched, so what is found beside the gap is the prior's.
    far = EDGE[:, 0] > 1.5
    data = qrm.CauchyData(np.vstack([EDGE, EDGE[far] + shift]), warm.times, np.vstack([warm.value, cold[far]]))
    result = qrm.reconstruct(both, qrm.Operator(), data, walls="insulated")
    assert error(result, centre=centre) < 0.08
    assert np.abs(result.initial(plates.PROBES + shift) - ROOM).max() < 1
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.reconstruct(both, qrm.Operator(), warm, walls="insulated", check=False)
    assert "has no sensor" in str(heard[0].message)
    assert (
        error(qrm.reconstruct(both, qrm.Operator(), warm, walls="insulated", support="x < 3.01"), centre=centre) < 0.1
    )


@pytest.mark.slow
def test_a_thin_plate_in_three_dimensions():
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 3, 19), np.linspace(0, 2, 13), np.array([0, 0.04]))
    flat = record(np.random.default_rng(0).uniform(0.03, 0.97, (40, 2)) * SIZE)
    result = qrm.reconstruct(
        mesh, qrm.Operator(), changed(flat, points=np.pad(flat.points, ((0, 0), (0, 1)))), walls="insulated"
    )
    found = result.initial(np.column_stack([plates.PROBES, np.full(len(plates.PROBES), 0.03)]))
    assert relative(found - ROOM, spot(plates.PROBES, [0])[:, 0]) < 0.03
    assert result.settings["window"] == flat.times[-1]


@pytest.mark.slow
def test_a_narrow_source_gets_more_splines_than_a_broad_one(without_patches):
    grid = np.stack(np.meshgrid(np.linspace(0.1, 2.9, 15), np.linspace(0.1, 1.9, 10)), axis=-1).reshape(-1, 2)

    def splines_for(width):
        result = solve(record(grid, np.linspace(0, 0.1, 51), width=width))
        assert relative(result.initial(plates.PROBES) - ROOM, spot(plates.PROBES, [0], width=width)[:, 0]) < 0.03
        return result.sizes["unknowns"]

    in_patches = splines_for(0.12)
    without_patches()
    unknowns = [splines_for(width) for width in (0.5, 0.12)]
    assert unknowns[1] > 2 * unknowns[0]
    assert unknowns[0] < in_patches < 2 * unknowns[0]


@pytest.mark.slow
def test_a_source_too_narrow_for_the_mesh_is_not_passed_and_the_remedy_works():
    mesh, points = qrm.domains.ellipse(6, 1, size=0.2), np.random.default_rng(0).uniform(-0.25, 0.25, (40, 2))
    times, width = np.linspace(0, 0.05, 41), 0.12
    spread = width**2 + 2 * times
    value = width**2 / spread * np.exp(-(points**2).sum(axis=1)[:, None] / (2 * spread))
    data = qrm.add_noise(qrm.CauchyData(points, times, value), 0.003, "additive")
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.reconstruct(mesh, qrm.Operator(), data, walls="insulated", refine=0)
    assert "too narrow for the splines" in " ".join(str(warning.message) for warning in heard)
    result = qrm.reconstruct(mesh, qrm.Operator(), data, walls="insulated", support="hypot(x, y) < 0.6")
    assert result.peak().value == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("last", [15, 1e6])
def test_a_record_that_goes_on_long_after_the_plate_is_even(last):
    result = solve(record(times=np.r_[0, np.geomspace(0.005, last, 400)]))
    assert 15 <= result.settings["window"] < 100
    assert error(result) < 0.04
    assert relative(result.state(EDGE, [0.1, 15]) - ROOM, spot(EDGE, [0.1, 15])) < 0.005


def test_late_growth_does_not_drown_the_early_samples():
    times = np.r_[0, np.geomspace(0.005, 6, 250)]
    data = qrm.add_noise(record(times=times, noise=0, c=2), 0.005, background=ROOM)
    assert error(solve(data, qrm.Operator(c=2, ambient=ROOM))) < 0.04


@pytest.mark.slow
def test_an_ambient_that_swings_all_through_a_long_record():
    # With u_t = -2 (u - 20 - 30 sin 40 t), a uniform plate follows at a fraction of the swing.
    times = np.arange(0, 18, 0.005)
    uniform = 60 * (2 * np.sin(40 * times) - 40 * np.cos(40 * times) + 40 * np.exp(-2 * times)) / (4 + 40**2)
    result = solve(record(times=times, c=-2, added=uniform), qrm.Operator(c=-2, ambient="20 + 30*sin(40*t)"))
    assert error(result) < 0.05


@pytest.mark.slow
def test_the_same_behind_an_open_boundary(disk):
    times = np.r_[0, np.geomspace(0.003, 100, 250)]
    problem = qrm.gallery.gaussians(disk.mesh, disk.operator, [((0.25, -0.1), 0.22, 1)], 64, times)
    result = qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(problem.data, 0.01), model="corrected")
    assert problem.error(result) < 0.03


def test_a_field_that_fills_the_body():
    waves, points = (
        np.pi * np.array([[1, 0], [2, 1], [0, 2], [3, 2], [4, 0]]) / SIZE,
        np.vstack([EDGE, plates.PROBES[:20]]),
    )

    def field(x, times):
        return 5 * np.cos(x[:, None] * waves).prod(axis=2) @ np.exp(-np.outer((waves**2).sum(axis=1), times))

    data = qrm.add_noise(qrm.CauchyData(points, plates.TIMES, field(points, plates.TIMES)), 0.005, "additive")
    result, truth = solve(data), field(plates.PROBES, [0])[:, 0]
    assert relative(result.initial(plates.PROBES), truth) < 0.04
    assert np.mean(np.abs(result.initial(plates.PROBES) - truth) < 2 * result.std(plates.PROBES)) > 0.85


@pytest.mark.parametrize("is_quenched", [False, True])
@pytest.mark.slow
def test_f_meets_a_fixed_wall_only_if_the_record_says_so(is_quenched):
    orders = np.arange(1, 200, 2) if is_quenched else np.array([1, 3])

    def state(x, times):
        along = [
            np.sin(np.outer(coordinate, k)) * 4 / (np.pi * orders) @ np.exp(-np.outer(k**2, times))
            for coordinate, k in zip(x.T, np.pi * orders / SIZE[:, None], strict=True)
        ]
        return 30 * along[0] * along[1]

    points, times = plates.PROBES[:30], np.linspace(0.01, 0.4, 80)
    data = qrm.add_noise(qrm.CauchyData(points, times, ROOM + state(points, times)), 0.003, "additive", background=ROOM)
    result = solve(data, walls=qrm.Fixed(ROOM), start=0)
    assert result.initial([[0, 1], [1.5, 2]]) == pytest.approx(ROOM + 30 * is_quenched, abs=1.5)
    assert relative(result.initial(points) - ROOM, np.full(30, 30) if is_quenched else state(points, [0])[:, 0]) < 0.03


@pytest.mark.slow
def test_sensors_on_a_circle_round_a_coarse_polygon():
    source, times = [((0.1, -0.05), 0.17, 1)], np.linspace(0, 0.4, 121)
    problem = qrm.gallery.gaussians(qrm.domains.disk(size=0.02), qrm.Operator(), source, 61, times)
    polygon = qrm.domains.disk(size=0.2)
    result = qrm.reconstruct(polygon, problem.operator, qrm.add_noise(problem.data, 0.01), model="corrected")
    x = polygon.p[:, np.hypot(*polygon.p) < 0.9]
    assert relative(result.initial(x.T), problem.truth(*x)) < 0.04
    assert np.hypot(*result.mesh.p).max() == pytest.approx(1, abs=1e-12)
    assert result.check().ratio < 1.5
