"""Splines and cells are spent where the source is, however narrow that is beside the body."""

import numpy as np
import pytest
import skfem
from boxes import ROOM, Box
from scipy import special

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.meshing.grading import Grading, Patch
from fem_qrm.models.corrected.forward_map.splines import Splines
from fem_qrm.models.corrected.priors.fields import MaternFields

WELD = Box([1, 0.8], [((0.41, 0.37), 0.005, 100)])
NEAR = WELD.around(0, 7, 14)
TIMES = np.linspace(0, 6e-4, 100)


@pytest.fixture(scope="module")
def weld():
    return WELD.solve(WELD.record(NEAR, TIMES))


@pytest.fixture(scope="module")
def three_levels():
    space = Space(skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 61)] * 2), P2)
    centre = np.array([[0.1, 0.0]])
    grading = Grading(0.2, (Patch(0.08, centre, np.array([0.6])), Patch(0.035, centre, np.array([0.25]))))
    return space, Splines.on(space, grading, np.ones(space.size, dtype=bool))


def test_levels_add_up_to_one_and_draw_a_narrow_spot_on_a_slope(three_levels):
    space, splines = three_levels
    assert splines.size < 0.2 * (2 / 0.035) ** 2
    np.testing.assert_allclose(splines.functions.sum(axis=1), 1)
    f = np.exp(-((space.points - [0.1, 0]) ** 2).sum(axis=1) / (2 * 0.05**2)) + space.points @ [0.2, 0.1]
    functions = splines.functions
    coefficients = np.linalg.lstsq((functions.T @ functions).toarray(), functions.T @ f)[0]
    assert np.abs(functions @ coefficients - f).max() < 0.01


@pytest.mark.parametrize("length", [0.3, 0.8])
def test_a_field_has_materns_correlations_across_the_rims(three_levels, length):
    space, splines = three_levels
    points = np.column_stack([np.linspace(-0.6, 0.1, 15), np.zeros(15)])
    values = (space.probes(points)[0] @ splines.functions).toarray()
    field = MaternFields(splines, np.zeros(0, dtype=int)).field(length / splines.spacing, 4, False)
    covariance = values @ field.covariance @ values.T
    stds = np.sqrt(covariance.diagonal())
    apart = np.abs(points[:, :1] - points[:, 0]).clip(1e-6) * np.sqrt(6) / length
    assert np.abs(covariance / np.outer(stds, stds) - apart**3 * special.kv(3, apart) / 8).max() < 0.2
    assert stds.min() > 0.75 and stds.max() < 1.1


def test_a_weld_far_narrower_than_the_cells_needs_no_support(weld):
    error, held = WELD.error(weld)
    assert error < 0.05 and held > 0.9 and weld.verdict == "passed"
    assert weld.sizes["unknowns"] < 1000 and weld.sizes["cells"] < 4000
    np.testing.assert_allclose(weld.mesh.p[:, : WELD.mesh.nvertices], WELD.mesh.p, atol=1e-12)


@pytest.mark.slow
def test_patches_that_only_save_time_cost_little_accuracy(without_patches):
    problem = qrm.gallery.problem("ring")
    data = qrm.add_noise(problem.data, 0.01)

    def error():
        return problem.error(qrm.reconstruct(problem.mesh, problem.operator, data, model="corrected"))

    in_patches = error()
    without_patches()
    assert in_patches < 1.5 * error()


def test_a_note_says_how_much_of_the_body_no_sensor_feels(weld):
    (note,) = [text for text in weld.notes if text.startswith("No sensor feels")]
    # Heat goes about 0.14 from sensors that fill a square of 0.07, which makes 0.1 of the plate's 0.8.
    assert 82 < int(note.split()[3].rstrip("%")) < 92


def test_a_locally_refined_result_is_saved_whole_and_can_be_checked(weld, tmp_path):
    weld.save(tmp_path / "weld.npz")
    loaded = qrm.load_result(tmp_path / "weld.npz")
    np.testing.assert_array_equal(loaded.initial(NEAR), weld.initial(NEAR))
    assert loaded.peak().interval() == pytest.approx(weld.peak().interval(), rel=1e-3)
    by_cell = np.ones(WELD.mesh.nelements)
    data = WELD.record(NEAR, TIMES)
    assert loaded.check(operator=qrm.Operator(A=by_cell), data=data, walls="insulated").passed
    assert not loaded.check(operator=qrm.Operator(A=1.5 * by_cell), data=data, walls="insulated").passed


@pytest.mark.slow
def test_the_error_bar_of_a_later_state_is_found_on_the_same_cells(weld):
    points = WELD.around(0, 3, 200)
    misses = weld.state(points, [5e-5]) - WELD.state(points, [5e-5])
    stds = weld.std(points, [5e-5])
    assert np.mean(np.abs(misses) < 3 * stds) > 0.9 and stds.max() < weld.std(points).max() / 5


@pytest.mark.filterwarnings("ignore:The data determine only")
def test_a_thin_layer_in_a_long_rod():
    rod = Box([1], [((0.4,), 0.001, 100)])
    result = rod.solve(rod.record(rod.around(0, 8, 4), np.linspace(0, 4e-5, 100)))
    assert rod.error(result)[0] < 0.1 and result.sizes["unknowns"] < 150


@pytest.mark.slow
def test_a_narrow_spot_on_a_slope():
    plate = Box(WELD.sides, WELD.spots, slope=5)
    scattered = np.random.default_rng(1).random((12, 2)) * plate.sides
    result = plate.solve(plate.record(np.vstack([NEAR, scattered]), TIMES))
    error, held = plate.error(result)
    assert error < 0.08 and held > 0.9
    assert result.initial(scattered) == pytest.approx(plate.state(scattered, [0])[:, 0], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "most"), [("spots", 0.05), ("tv", 0.3), ("flat", 0.4)])
def test_every_prior_takes_the_finer_splines(prior, most):
    result = WELD.solve(WELD.record(NEAR, TIMES), prior=prior)
    assert WELD.error(result)[0] < most and len(result.spots) == (prior == "spots")


@pytest.mark.slow
def test_a_film_of_a_broad_and_a_narrow_source():
    plate = Box([1, 0.8], [((0.3, 0.3), 0.1, 20), ((0.7, 0.5), 0.012, 60)])
    pixels = qrm.CauchyData.from_frames(np.zeros((40, 50)), 0.02, 0).points
    result = plate.solve(plate.record(pixels, np.linspace(1e-4, 1e-3, 10)))
    assert plate.error(result, 0)[0] < 0.03 and plate.error(result, 1)[0] < 0.12


@pytest.mark.slow
def test_a_narrow_spot_in_a_block():
    block = Box([1, 0.8, 0.6], [((0.5, 0.4, 0.3), 0.025, 100)], cells=8)
    result = block.solve(block.record(block.around(0, 4, 20), np.linspace(0, 6e-3, 100)))
    error, held = block.error(result)
    assert error < 0.15 and held > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"refine": 0}, {"element": "p2"}])
def test_cells_that_the_user_chose_are_kept_and_the_result_is_not_trusted(settings):
    with pytest.warns(qrm.ReliabilityWarning):
        result = WELD.solve(WELD.record(NEAR, TIMES), **settings)
    assert result.verdict != "passed" and result.mesh.nelements == WELD.mesh.nelements * 4 ** result.settings["refine"]


@pytest.mark.slow
def test_a_solver_serves_a_neighbouring_source_on_the_same_cells(weld):
    solver = qrm.Solver(WELD.mesh, qrm.Operator(), WELD.record(NEAR, TIMES), walls="insulated", start=0)
    other = Box(WELD.sides, [((0.416, 0.366), 0.006, 50)])
    result = solver.solve(other.record(NEAR, TIMES))
    assert other.error(result)[0] < 0.08 and result.peak().value == pytest.approx(ROOM + 50, rel=0.1)
    assert result.mesh.nelements == weld.mesh.nelements


@pytest.mark.slow
def test_a_weak_narrow_spot_on_a_broad_hump_is_not_lost():
    plate = Box([1, 0.8], [((0.5, 0.4), 0.12, 100), ((0.55, 0.42), 0.008, 25)])
    points = np.vstack([plate.around(1, 6, 12), np.random.default_rng(1).random((20, 2)) * plate.sides])
    error, held = plate.error(plate.solve(plate.record(points, np.linspace(0, 3e-3, 300), noise=0.001)), 1)
    assert error < 0.5 and held > 0.9


@pytest.mark.slow
def test_the_noise_of_a_film_asks_for_no_finer_splines():
    plate = Box([1, 0.8], [((0.5, 0.4), 0.1, 10)])
    pixels = qrm.CauchyData.from_frames(np.zeros((80, 100)), 0.01, 0).points
    result = plate.solve(plate.record(pixels, np.linspace(1e-4, 3e-3, 30), noise=0.02))
    assert plate.error(result)[0] < 0.01 and result.sizes["unknowns"] < 500


@pytest.mark.slow
def test_a_film_with_gaps_spends_its_splines_on_its_spots():
    plate = Box([1, 0.75], [((0.25, 0.3), 0.015, 60), ((0.7, 0.5), 0.02, 20)])
    pixels = qrm.CauchyData.from_frames(np.zeros((60, 80)), 1 / 80, 0).points
    data = plate.record(pixels, np.linspace(4e-5, 8e-4, 10))
    result = plate.solve(qrm.CauchyData(pixels, data.times, np.where(data.times < 7e-4, data.value, np.nan)))
    errors, held = np.transpose([plate.error(result, spot) for spot in (0, 1)])
    assert errors.max() < 0.05 and held.min() > 0.7 and result.sizes["unknowns"] < 800


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.012, 0.02])
def test_a_faint_second_spot_in_a_film_gets_splines_too(width):
    plate = Box([1, 0.75], [((0.25, 0.3), 0.015, 60), ((0.7, 0.5), width, 4)])
    pixels = qrm.CauchyData.from_frames(np.zeros((60, 80)), 1 / 80, 0).points
    result = plate.solve(plate.record(pixels, np.linspace(4e-5, 8e-4, 10)))
    top, corner = result.std([[0.7, 0.5], [0.9, 0.1]])
    assert abs(result.initial([[0.7, 0.5]])[0] - ROOM - 4) < 3 * top < 2 and corner < 0.05
