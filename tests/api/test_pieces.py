"""A body that is too much for one solve falls into pieces, which any executor may run."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import skfem
from boxes import ROOM, Box
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.api.pieces.cuts import Liveliness
from fem_qrm.meshing import simplices
from fem_qrm.meshing.regions import Tile, part_of
from fem_qrm.planning.refusals import Margins

LAYERS = Box([1], [((x,), 0.002, 40 + 50 * x) for x in np.linspace(0.03, 0.97, 24)])
PIXELS = np.linspace(0, 1, 1000)[:, None]
TIMES = np.linspace(1e-6, 2e-5, 20)
POINTS = np.linspace(0, 1, 3001)[:, None]
# Its record takes more memory than these gigabytes.
LITTLE = 0.1
BROAD = Box([1], [((0.2,), 0.03, 50), ((0.5,), 0.04, 30)], slope=5)
LONG_FILM = BROAD.record(PIXELS, np.linspace(1e-5, 4e-4, 500))


@pytest.fixture(scope="module")
def layers():
    return LAYERS.solve(LAYERS.record(PIXELS, TIMES))


@pytest.fixture(scope="module")
def broad():
    return BROAD.solve(LONG_FILM, memory_limit=LITTLE)


@pytest.mark.slow
def test_many_narrow_sources_are_all_resolved(layers):
    errors, held = np.transpose([LAYERS.error(layers, spot) for spot in range(len(LAYERS.spots))])
    assert layers.sizes["pieces"] > 1 and layers.verdict == "passed" and "pieces" in layers.notes[0]
    assert errors.max() < 0.07 and held.min() > 0.9
    later = LAYERS.state(POINTS, [1e-5])
    assert np.abs(layers.state(POINTS, [1e-5]) - later).max() < 0.02 * np.ptp(later)


@pytest.mark.slow
def test_the_quoted_numbers_of_pieces_hold_the_truth(layers):
    amount = sum(height * width for _, width, height in LAYERS.spots) * np.sqrt(2 * np.pi)
    total, peak, mean = layers.total(), layers.peak(), layers.mean()
    assert abs(total.value - amount) < 3 * total.std < 0.02 * amount
    assert abs(mean.value - ROOM - amount) < 3 * mean.std < 0.01 * amount
    assert abs(peak.value - LAYERS.state(POINTS, [0]).max()) < 3 * peak.std < 15
    assert layers.samples(1000, POINTS).mean(axis=1).std() == pytest.approx(mean.std, rel=0.15)


@pytest.mark.slow
def test_pieces_are_saved_whole_and_can_be_checked(layers, tmp_path):
    layers.save(tmp_path / "layers.npz")
    loaded = qrm.load_result(tmp_path / "layers.npz")
    np.testing.assert_array_equal(loaded.state(POINTS, TIMES), layers.state(POINTS, TIMES))
    np.testing.assert_allclose(loaded.samples(3, POINTS), layers.samples(3, POINTS), atol=1e-4)
    assert loaded.total().std == pytest.approx(layers.total().std, rel=1e-4)
    data = LAYERS.record(PIXELS, TIMES)
    assert layers.check().passed and loaded.check(qrm.Operator(), data).passed
    assert not loaded.check(qrm.Operator(A=2), data).passed


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result(broad):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    operator = qrm.Operator(A=lambda x: 1 + 0 * x)
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        given = {"walls": "insulated", "start": 0, "memory_limit": LITTLE, "executor": client.get_executor()}
        result = qrm.reconstruct(BROAD.mesh, operator, LONG_FILM, **given)
        ran = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(ran.values()) >= result.sizes["pieces"] == broad.sizes["pieces"] > 1
    np.testing.assert_allclose(result.initial(POINTS), broad.initial(POINTS), atol=0.01)


@pytest.mark.slow
def test_a_record_too_large_for_the_memory_is_solved_as_well_in_pieces(broad):
    misses = broad.initial(POINTS) - BROAD.state(POINTS, [0])[:, 0]
    whole = BROAD.solve(LONG_FILM)
    assert "pieces" not in whole.sizes and broad.verdict == "passed"
    assert np.abs(misses).max() < 0.5 and np.mean(np.abs(misses) < 2 * broad.std(POINTS)) > 0.85
    assert broad.mean().value == pytest.approx(whole.mean().value, abs=3 * broad.mean().std)
    later = broad.std(POINTS, [0, 2e-4])
    assert (later[:, 1] > 0).all() and later[:, 1].max() < later[:, 0].max()
    assert np.median(later[:, 1] / whole.std(POINTS, 2e-4)) == pytest.approx(1, abs=0.5)
    with pytest.raises(qrm.InputError, match="memory_limit"):
        qrm.Solver(BROAD.mesh, qrm.Operator(), LONG_FILM, walls="insulated", start=0, memory_limit=LITTLE)


@pytest.mark.slow
def test_a_piece_calls_a_sensor_by_its_number_in_the_whole_record():
    value = LONG_FILM.value.copy()
    value[900, 50] += 200
    with pytest.warns(qrm.ReliabilityWarning, match=r"From \(0\.\d+\) to \(1\): .*spike.*sensor 900"):
        result = BROAD.solve(replace(LONG_FILM, value=value), memory_limit=LITTLE)
    assert result.verdict == "doubtful"


@pytest.mark.slow
@pytest.mark.parametrize("operator", [qrm.Operator(A=1.5), qrm.Operator(c=-500, ambient=ROOM)])
def test_a_wrong_operator_does_not_pass_in_pieces(operator):
    with ThreadPoolExecutor(1) as pool, pytest.warns(qrm.ReliabilityWarning):
        given = {"walls": "insulated", "start": 0, "memory_limit": LITTLE, "executor": pool}
        result = qrm.reconstruct(BROAD.mesh, operator, LONG_FILM, **given)
    assert result.sizes["pieces"] > 1 and result.verdict == "failed"


@pytest.mark.slow
def test_the_top_of_a_broad_source_is_not_taken_for_the_background():
    rod = Box([1], [((0.2,), 0.12, 50)])
    result = rod.solve(rod.record(PIXELS, LONG_FILM.times), memory_limit=LITTLE)
    assert result.sizes["pieces"] > 1 and result.settings["background"] == pytest.approx(ROOM, abs=0.1)
    total = result.total()
    assert abs(total.value - 50 * 0.12 * np.sqrt(2 * np.pi)) < 3 * total.std + 0.03 < 0.3


@pytest.mark.slow
def test_the_state_is_right_at_a_seam_until_the_window_ends(broad):
    last = LONG_FILM.times[-1:]
    assert np.abs(broad.state(POINTS, last) - BROAD.state(POINTS, last)).max() < 0.1


@pytest.mark.slow
def test_a_heater_in_one_piece_and_an_unwatched_end_are_reported_as_in_the_whole():
    points = PIXELS * 0.7
    rod = Box([1], [((0.2,), 0.03, 50)])
    operator = qrm.Operator(heating=qrm.Heating("x < 0.05", 1e-3))
    data = rod.record(points, LONG_FILM.times / 4)
    result = qrm.reconstruct(rod.mesh, operator, data, walls="insulated", start=0, memory_limit=LITTLE)
    assert result.sizes["pieces"] > 1 and result.verdict == "passed"
    assert any("No sensor feels" in text for text in result.notes)


def test_a_floor_that_is_not_stated_keeps_the_body_whole():
    with pytest.raises(qrm.InputError, match="allowed by memory_limit"):
        BROAD.solve(LONG_FILM, memory_limit=LITTLE, nonnegative=True)


def test_a_body_that_cannot_be_halved_is_refused_as_a_whole():
    data = BROAD.record(PIXELS, np.linspace(1e-5, 4e-3, 500))
    with pytest.raises(qrm.InputError, match="allowed by memory_limit"):
        BROAD.solve(data, memory_limit=LITTLE)
    with pytest.raises(qrm.InputError, match="executor must be a concurrent.futures executor"):
        BROAD.solve(data, executor=4)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTri2])
def test_a_part_keeps_its_tags_and_its_curved_edges(kind):
    disk = kind.init_circle(3).with_subdomains({"right": lambda x: x[0] > 0, "left": lambda x: x[0] < -0.5})
    mesh = disk.with_boundaries({"top": lambda x: x[1] > 0})
    part, own_facets = part_of(mesh, Tile(np.array([1e-9, -np.inf]), np.full(2, np.inf)))
    assert simplices.cell_measures(part).sum() == pytest.approx(simplices.cell_measures(mesh).sum() / 2)
    assert len(part.subdomains["right"]) == part.nelements and not len(part.subdomains["left"])
    assert 2 * len(own_facets) == len(mesh.boundary_facets()) == 4 * len(part.boundaries["top"])
    on_circle = np.isclose(np.linalg.norm(part.p, axis=0), 1).sum()
    assert on_circle == 1 + len(own_facets) * (1 + (kind is skfem.MeshTri2))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.05, 1.95), st.integers(0, 100))
def test_halves_share_no_point_and_are_cut_beside_a_source(place, seed):
    points = np.random.default_rng(seed).random((2000, 2)) * [2, 1]
    liveliness = Liveliness(points, 0.01 + np.exp(-((points[:, 0] - place) ** 2) / (2 * 0.03**2)))
    margins = Margins(0.02, 0.2, np.zeros(1), np.zeros(1), 1.0)
    left, right = liveliness.halves(Tile.everywhere(2), margins)
    assert (left.holds(points) != right.holds(points)).all()
    cut = liveliness.with_overlap(left, margins).upper[0]
    assert cut >= left.upper[0] + 0.0199 and min(abs(cut - place), abs(left.upper[0] - place)) > 0.08
