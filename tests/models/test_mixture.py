"""The mixture's algebra against dense formulas, its sampler against a sum over a grid, and what users get of it."""

import numpy as np
import plates
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import fem_qrm as qrm
from fem_qrm.api.planner import body_for, plan
from fem_qrm.models.corrected import tuning
from fem_qrm.models.corrected.forward_map.discretisation import Discretisation
from fem_qrm.models.corrected.mixture.bumps import Bumps
from fem_qrm.models.corrected.mixture.detail import hidden_detail
from fem_qrm.models.corrected.mixture.moments import Moments
from fem_qrm.models.corrected.mixture.problem import Component, LinearProblem, Spectrum
from fem_qrm.models.corrected.mixture.sampler import PlainEquations, Sampler
from fem_qrm.models.distribution import Distribution
from fem_qrm.planning.settings import parse_settings

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
FEW = plates.EDGE[::5]


def prior_covariance(problem, component):
    field = component.size**2 * component.spectrum.covariance + component.bumps.T @ component.bumps
    return linalg.block_diag(field, np.zeros((2, 2))) + problem.steady.T @ problem.steady


def rod_fields():
    rod, data = qrm.domains.interval(), qrm.CauchyData([0.2, 0.7], [0, 0.1, 0.2], [[1, 2, 3], [1, 3, 2]])
    settings = parse_settings({"walls": "insulated"})
    setup, record, _ = plan(body_for(rod, qrm.Operator(), data, settings), data, settings)
    return Discretisation.of(setup, record).fields


def test_moments_and_evidence_are_those_of_the_dense_formulas():
    rng = np.random.default_rng(0)
    steady = np.hstack([np.zeros((2, 9)), rng.standard_normal((2, 2))])
    problem = LinearProblem(3 * rng.standard_normal((6, 11)), 5 * rng.standard_normal(6), steady, slice(0, 9))
    spectra = [Spectrum(problem, np.cov(rng.standard_normal((9, 20)))) for _ in range(2)]
    components = [
        Component(spectra[which], size, rng.standard_normal((columns, 9)))
        for which, size, columns in ((0, 0.3, 4), (1, 2.0, 0), (0, 1.0, 8))
    ]
    means, second_moments = [], []
    for component in components:
        P = prior_covariance(problem, component)
        C = np.eye(6) + problem.root @ P @ problem.root.T
        K = P @ problem.root.T @ np.linalg.inv(C)
        means.append(K @ problem.target)
        second_moments.append(P - K @ problem.root @ P + np.outer(means[-1], means[-1]))
        found = component.spectrum.log_evidence(np.array([component.size]), component.bumps @ component.spectrum.root)
        assert found[0] - 3 * np.log(2 * np.pi) == pytest.approx(
            stats.multivariate_normal.logpdf(problem.target, cov=C)
        )
    moments = Moments.of(problem, components[:2]).beside(Moments.of(problem, components[2:]), 0.4)
    mean = np.average(means, axis=0, weights=[0.2, 0.2, 0.6])
    covariance = np.average(second_moments, axis=0, weights=[0.2, 0.2, 0.6]) - np.outer(mean, mean)
    np.testing.assert_allclose([moments.mean, moments.gain @ problem.target], [mean, mean], atol=1e-9)
    np.testing.assert_allclose(moments.covariance, covariance, atol=1e-9)


def test_the_informative_directions_give_the_posterior_of_all():
    rng, size = np.random.default_rng(0), 2 * tuning.FEWEST_DIRECTIONS
    x = np.arange(size)
    covariance = np.exp(-((x - x[:, None]) ** 2) / 50)
    root = np.c_[30 * np.exp(-((x - x[:, None]) ** 2) / 2), rng.standard_normal((size, 2))]
    z = np.r_[covariance @ rng.standard_normal(size) / 3, 1, -1]
    whole = LinearProblem(root, root @ z + rng.standard_normal(size), np.eye(2, size + 2, size), slice(0, size))
    fewer = whole.along(whole.informative_directions(covariance))
    assert len(fewer.target) < 0.6 * size
    exact, reduced = (
        Moments.of(problem, [Component(Spectrum(problem, covariance), 1.0, np.zeros((0, size)))])
        for problem in (whole, fewer)
    )
    stds = exact.covariance.diagonal() ** 0.5
    assert np.abs((reduced.mean - exact.mean) / stds).max() < 0.01
    np.testing.assert_allclose(reduced.covariance.diagonal() ** 0.5, stds, rtol=0.01)


def test_each_hump_may_hide_a_spot_unless_the_record_would_show_it():
    fields = rod_fields()
    x = fields.splines.lattice[:, 0]
    hot, level, cold = (np.abs(x - np.quantile(x, share)).argmin() for share in (0.2, 0.5, 0.8))
    excess = 10 * np.exp(-((x - x[hot]) ** 2) / 8) - 2 * np.exp(-((x - x[cold]) ** 2) / 8)
    bumps = Bumps(fields.splines, None, 2.0, np.eye(len(x)))
    ones = np.ones(len(bumps.dictionary.coefficients))

    def hidden(doubt, information):
        return hidden_detail(bumps, fields, excess, doubt, [PlainEquations(information * ones, 0 * ones)])

    unseen = np.linalg.norm(hidden(0.5, 0.0), axis=0)
    assert unseen[hot] > 5 and unseen[cold] == pytest.approx(unseen[hot] / 5, rel=0.1) and unseen[level] < 0.3
    assert np.linalg.norm(hidden(0.01, 0.0)[:, hot]) < unseen[hot] / 3
    # The record alone would fix each height to 0.1.
    assert hidden(0.5, 100.0).max() < 0.101


def test_a_rare_change_skews_the_mixture_and_keeps_its_mean():
    rng = np.random.default_rng(0)
    plain = Moments(np.zeros((3, 1)), np.eye(3), 1e-3 * rng.standard_normal((200, 3)), np.full(200, 1 / 200))
    tailed = plain.with_tail(np.array([10.0, 0, 0]), 0.1)
    drawn = 10 * np.abs(rng.standard_normal(10**6)) * (rng.random(10**6) < 0.1)
    np.testing.assert_allclose(tailed.mean, plain.mean, atol=1e-12)
    np.testing.assert_allclose(tailed.covariance.diagonal(), [1 + drawn.var(), 1, 1], rtol=0.02)
    third_moment = tailed.weights @ tailed.components.offsets[:, 0] ** 3
    assert third_moment == pytest.approx(np.mean((drawn - drawn.mean()) ** 3), rel=0.05)


@pytest.mark.slow
def test_the_sampler_agrees_with_a_sum_over_its_prior(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_BUMPS", 1)
    splines = rod_fields().splines
    x, size = splines.lattice[:, 0], splines.size
    root = 1.5 * np.exp(-((x - np.array([[-12], [-3], [5], [14]])) ** 2) / 50)
    problem = LinearProblem(
        np.c_[root, np.zeros((4, 2))], root @ np.exp(-((x - 2) ** 2) / 12), np.eye(1, size + 2, size), slice(0, size)
    )
    spectrum = Spectrum(problem, np.exp(-np.abs(x - x[:, None]) / 5))
    bumps, sizes = Bumps(splines, None, 3.0, root), np.array([0.02, 0.5])
    sampler = Sampler(bumps, lambda _: spectrum, 1, 0, sizes, 1.0)
    draws = [sampler.sweep().component for _ in range(3000)]

    rng, count = np.random.default_rng(1), 20_000
    homes = rng.choice(size, count, p=bumps.home_weights)
    functions = bumps.functions(bumps.drawn(rng.integers(len(bumps.rungs) - 1, size=count), homes, rng))
    chances = np.exp(-((np.log(tuning.BUMP_HEIGHTS) / tuning.BUMP_HEIGHT_LOG_STD) ** 2) / 2)
    heights = rng.choice(tuning.BUMP_HEIGHTS, count, p=chances / chances.sum()) * (
        rng.random(count) < tuning.BUMP_SHARE
    )
    functions *= heights[:, None, None]
    functions[:, 1:] *= rng.choice(tuning.BUMP_ROUGHNESS, count)[:, None, None]
    variances = np.exp(2 * rng.uniform(*np.log(sizes), count))[:, None, None]
    cross = variances * (root @ spectrum.covariance) + (functions @ root.T).swapaxes(1, 2) @ functions
    C = np.eye(4) + cross @ root.T
    weighted = np.linalg.solve(C, problem.target[:, None])[..., 0]
    weights = special.softmax(-(weighted @ problem.target + np.linalg.slogdet(C)[1]) / 2)
    mean = np.einsum("n,nk,nkr->r", weights, weighted, cross)
    assert np.mean([len(draw.bumps) > 0 for draw in draws]) == pytest.approx(weights @ (heights > 0), abs=0.04)
    assert np.linalg.norm(Moments.of(problem, draws).mean[:size] - mean) < 0.04 * np.linalg.norm(mean)


@pytest.fixture(scope="module")
def sparse_result():
    return plates.solve(plates.record(FEW, noise=0.1))


def test_the_same_input_gives_the_same_answer(sparse_result):
    again = plates.solve(plates.record(FEW, noise=0.1))
    np.testing.assert_array_equal([again.initial(), again.std()], [sparse_result.initial(), sparse_result.std()])
    assert str(again.peak()) == str(sparse_result.peak())


def test_samples_have_the_mean_and_the_deviation_that_are_quoted(sparse_result):
    points = plates.PROBES[:200]
    samples, std = sparse_result.samples(4000, points), sparse_result.std(points)
    assert np.abs((samples.mean(axis=0) - sparse_result.initial(points)) / std).max() < 0.08
    np.testing.assert_allclose(samples.std(axis=0), std, rtol=0.12)


def test_the_peak_has_a_skewed_interval_that_is_printed():
    sparse_result = plates.solve(plates.record(FEW, noise=1.0))
    peak = sparse_result.peak()
    low, high = peak.interval(0.95)
    assert low < plates.ROOM + plates.HEIGHT < high
    assert high - peak.value > 1.5 * (peak.value - low)
    assert "(95%: " in str(peak) and "(95%: " in str(sparse_result)
    tops = sparse_result.samples(2000, seed=1).max(axis=1)
    assert np.mean(tops > high) == pytest.approx(0.025, abs=0.02) and np.mean(tops < low) < 0.04
    west, east = peak.position.interval(0.99)
    assert (west < plates.CENTRE).all() and (east > plates.CENTRE).all()


def test_the_peak_is_skewed_with_four_sensors():
    peak = plates.solve(plates.record(FEW[:4], noise=0.3)).peak()
    low, high = peak.interval(0.95)
    assert high - peak.value > 1.5 * (peak.value - low)


@pytest.mark.slow
def test_two_deviations_hold_the_peak_with_five_sensors():
    misses, held, errors, fixed_errors = [], [], [], []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        centre = plates.SIZE * rng.uniform(0.35, 0.65, 2)
        data = plates.record(plates.EDGE[rng.choice(24, 5, replace=False)], noise=0.1, seed=seed, centre=centre)
        result = plates.solve(data)
        assert result.verdict != "failed"
        misses.append((result.peak().value - plates.ROOM - plates.HEIGHT) / result.peak().std)
        low, high = result.peak().interval(0.95)
        held.append(low < plates.ROOM + plates.HEIGHT < high)
        errors.append(plates.error(result, centre=centre))
        fixed_errors.append(plates.error(plates.solve(data, epsilon=result.settings["epsilon"]), centre=centre))
    assert np.sum(np.abs(misses) > 2) <= 1 and sum(held) >= 15
    assert np.median(errors) < 0.85 * np.median(fixed_errors)


@pytest.mark.parametrize("x", [0.45, 0.55, 0.6])
def test_one_sensor_on_a_flank_leaves_the_total_in_doubt(x):
    times, images = np.linspace(0, 0.5, 100), np.r_[0.4 + 2 * np.arange(-3, 4), -0.4 + 2 * np.arange(-3, 4)]
    variance = 0.01 + 2 * times
    value = 0.1 / variance**0.5 * np.exp(-((x - images[:, None]) ** 2) / (2 * variance)).sum(axis=0)
    data = qrm.CauchyData([x], times, [value + 0.003 * np.random.default_rng(0).standard_normal(100)])
    total = qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), data, walls="insulated").total()
    assert total.value == pytest.approx(0.1 * (2 * np.pi) ** 0.5, abs=2.5 * total.std)


def test_kept_weights_do_not_hold_a_further_source_in_the_first_ones_place():
    inside = plates.PROBES[:10]
    solver = qrm.Solver(plates.MESH, qrm.Operator(), plates.record(inside), walls="insulated", keep_weights=True)
    solver.solve()
    for shift in (0.1, 0.2, 0.35):
        centre = plates.CENTRE - [shift, 0]
        result = solver.solve(plates.record(inside, seed=1, centre=centre))
        assert plates.error(result, centre=centre) < 0.15
        assert result.peak().value == pytest.approx(plates.ROOM + plates.HEIGHT, abs=3 * result.peak().std)


def test_a_flat_top_is_no_background_and_its_interval_holds_it():
    x, times = np.linspace(0.05, 0.95, 8)[:, None], np.linspace(0.002, 0.2, 100)
    images = [sign * x - 2 * number for sign in (1, -1) for number in range(-3, 4)]
    value = 15 * sum(special.erf((y - 0.3) / 2 / times**0.5) - special.erf((y - 0.65) / 2 / times**0.5) for y in images)
    data = qrm.CauchyData(x, times, value + 0.03 * np.random.default_rng(0).standard_normal(value.shape))
    smooth, flat = (
        qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), data, walls="insulated", start=0, prior=prior)
        for prior in ("smooth", "flat")
    )
    assert smooth.total().value == pytest.approx(10.5, rel=0.05) and smooth.total().std < 1.5
    low, high = flat.peak().interval()
    assert low < 30 < high


@pytest.mark.slow
def test_the_error_bars_reach_a_narrow_spot_that_is_blurred_beside_a_broad_one():
    misses = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sensors, centre = plates.EDGE[rng.choice(24, 8, replace=False)], rng.uniform([0.6, 0.7], [0.9, 1.3])
        broad = {"centre": [2.1, 1.0], "width": 0.45}
        narrow = plates.spot(sensors, plates.TIMES, centre=centre, width=0.15)
        result = plates.solve(plates.record(sensors, added=narrow, noise=0.1, seed=seed, **broad))
        top = plates.ROOM + plates.HEIGHT + plates.spot([centre], [0], **broad)[0, 0]
        misses.append(((top - result.initial([centre])) / result.std([centre]))[0])
    assert max(misses) < 3


@pytest.mark.slow
def test_the_peaks_interval_holds_a_hotter_core_that_no_sensor_resolves():
    held = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        centre, share, sensors = rng.uniform([1, 0.8], [2, 1.2]), rng.uniform(0.1, 0.25), plates.EDGE[::2]
        core = share * plates.spot(sensors, plates.TIMES, centre=centre, width=0.13)
        result = plates.solve(plates.record(sensors, added=core, noise=0.1, seed=seed, centre=centre, width=0.34))
        low, high = result.peak().interval()
        held.append(low < plates.ROOM + (1 + share) * plates.HEIGHT < high)
    assert sum(held) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_weak_record_of_a_hot_spot_suggests_no_cold_one(seed):
    data = plates.record(plates.EDGE[::6], plates.TIMES[::2], noise=1.0, seed=seed, centre=[1.5, 1], width=0.2)
    result = plates.solve(data, nonnegative=True)
    assert result.verdict == "doubtful"
    assert result.peak().interval()[0] > plates.ROOM - 1
    assert result.total().value == pytest.approx(plates.HEIGHT * 2 * np.pi * 0.2**2, rel=0.2)


def test_a_cold_spot_that_rivals_the_hot_one_widens_the_peak():
    hot, cold = (plates.spot(plates.EDGE, plates.TIMES, centre=[x, 1.0]) for x in (0.9, 2.1))
    value = plates.ROOM + hot - cold + 0.1 * np.random.default_rng(0).standard_normal(hot.shape)
    low, high = plates.solve(qrm.CauchyData(plates.EDGE, plates.TIMES, value)).peak().interval()
    assert low < plates.ROOM - 0.9 * plates.HEIGHT and high > plates.ROOM + 0.9 * plates.HEIGHT


def test_a_weak_record_is_doubtful_and_does_not_fail():
    result = plates.solve(plates.record(plates.EDGE[:2], noise=1.0))
    assert result.verdict == "doubtful"
    assert any("mostly the prior's guess" in warning for warning in result.warnings)


def test_an_interval_needs_a_probability_and_an_error_bar():
    assert qrm.Quantity(3.0, 0.5).interval(0.6827) == pytest.approx((2.5, 3.5), abs=1e-3)
    assert "95%" not in str(qrm.Quantity(3.0, 0.5))
    for wrong in (95, 0, 1, "most"):
        with pytest.raises(qrm.InputError, match="probability"):
            qrm.Quantity(3.0, 0.5).interval(wrong)
    with pytest.raises(qrm.InputError, match="corrected"):
        qrm.Quantity(3.0).interval()


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=6), st.floats(1e-2, 1e2), st.floats(0.01, 0.99))
def test_a_quantile_has_its_share_below_it(offsets, width, share):
    quantile = Distribution(np.array(offsets), np.full(len(offsets), 1 / len(offsets)), width).quantile(share)
    assert stats.norm.cdf(quantile, offsets, width).mean() == pytest.approx(share, abs=1e-6)


def test_a_peak_on_a_node_still_has_a_doubt_in_its_position():
    centre = np.array([1.5, 1.0])
    grid = np.array([(x, y) for x in (1.2, 1.5, 1.8) for y in (0.7, 1.0, 1.3)])
    results = [plates.solve(plates.record(grid, centre=centre, noise=0.1, seed=seed), check=False) for seed in range(3)]
    positions = [result.peak().position for result in results]
    assert all((one.std > 1e-4).all() and (one.std < 0.02).all() for one in positions)
    assert all((np.abs(one.value - centre) < 3 * one.std).all() for one in positions)
