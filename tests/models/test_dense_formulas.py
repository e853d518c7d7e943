"""The corrected model's algebra against the textbook's, with every covariance written out."""

import numpy as np
import pytest
from scipy import linalg, stats

import fem_qrm as qrm
from fem_qrm.api.planner import body_for, plan
from fem_qrm.base.progress import Progress
from fem_qrm.models.corrected.errors.variances import Component, VarianceModel
from fem_qrm.models.corrected.likelihood import Likelihood
from fem_qrm.models.corrected.model import CorrectedModel
from fem_qrm.models.corrected.posterior import Posterior
from fem_qrm.planning.settings import parse_settings

TIMES = np.linspace(0, 0.3, 31)
NOISE = qrm.Noise(value=0.004, relative=0.02, offset=0.006, correlated=0.003, correlation_time=0.05, shared=0.002)
LAYOUTS = {
    "walls": ({"left": "insulated", "right": qrm.Robin(2.0, 0.0)}, [False, True]),
    "measured flux": ({"left": "insulated"}, [False, True]),
    "unknown flux": ({"left": "insulated"}, [False, False]),
}


@pytest.fixture(scope="module", params=LAYOUTS)
def fitted(request):
    walls, has_flux = LAYOUTS[request.param]
    rod, points = qrm.domains.interval(0, 2), np.array([0.0, 2.0, 0.5, 1.0, 1.5])
    true_walls = LAYOUTS["walls"][0]
    exact = qrm.simulate(rod, qrm.Operator(), "exp(-(x - 1.2)**2 / 0.1)", points, TIMES, walls=true_walls)
    rng = np.random.default_rng(0)
    value, flux = (part + 0.004 * rng.standard_normal(part.shape) for part in (exact.value, exact.flux))
    value[2, 7:12] = np.nan
    flux[:2][~np.array(has_flux)] = np.nan
    data = qrm.CauchyData(points, TIMES, value, flux)
    settings = parse_settings({"walls": walls, "noise": NOISE})
    setup, record, _ = plan(body_for(rod, qrm.Operator(), data, settings), data, settings)
    return CorrectedModel(setup, record, Progress()).first.smooth


@pytest.fixture(scope="module")
def posterior(fitted):
    """The same with no faint direction of f dropped, so that the algebra is exact, and with a dispersion."""
    likelihood = fitted.likelihood
    whole = Likelihood(fitted.model, likelihood.errors, likelihood.flux_prior, fitted.record, np.inf, dispersion=1.7)
    return Posterior.of(whole, fitted.prior, fitted.record)


def error_covariance(posterior):
    """Sum each kind of error, entry by entry."""
    observations, errors = posterior.observations, posterior.likelihood.errors
    covariance = np.zeros((len(observations), len(observations)))
    for name, variance in errors.variances.items():
        term = errors.terms[name]
        for i, j in np.ndindex(covariance.shape):
            if term.kernel is None:
                covariance[i, j] += variance * term.scale[i] ** 2 * (i == j)
            elif term.shared or observations.group[i] == observations.group[j]:
                covariance[i, j] += (
                    variance * term.scale[i] * term.kernel[observations.bin[i], observations.bin[j]] * term.scale[j]
                )
    return covariance


def flux_model(posterior):
    """Return B and the covariance of g, without the directions that the likelihood drops as too faint."""
    likelihood = posterior.likelihood
    B = likelihood.model.B.reshape(len(posterior.observations), -1)
    root = likelihood.load_root.toarray()
    return B, root @ root.T


def data_covariance(posterior):
    """C, the covariance of the observations given a."""
    B, Q = flux_model(posterior)
    return posterior.likelihood.dispersion * (error_covariance(posterior) + B @ Q @ B.T)


def test_white_offset_and_correlated_errors_are_those_of_the_samples_means(posterior):
    observations, errors = posterior.observations, posterior.likelihood.errors
    record = posterior.record
    units = np.eye(record.value.size).reshape(-1, *record.value.shape)
    averaging = np.transpose([observations.means(record.with_samples(unit, 0 * unit)) for unit in units])
    sensors, ones = np.eye(len(record.value)), np.ones((len(TIMES),) * 2)
    of_samples = {
        "value": NOISE.value**2 * np.eye(record.value.size),
        "offset": NOISE.offset**2 * np.kron(sensors, ones),
        "correlated": NOISE.correlated**2 * np.kron(sensors, np.exp(-np.abs(TIMES[:, None] - TIMES) / 0.05)),
        "shared": NOISE.shared**2 * np.kron(np.ones_like(sensors), np.eye(len(TIMES))),
    }
    chosen = np.arange(len(observations))
    components = errors.components(chosen, is_f_located=True)
    # The kernels in time take each bin as full, so the sensor with a gap is only near.
    is_whole = ~observations.of_sensor(2)[chosen]
    for name, covariance in of_samples.items():
        shape = components[name].shape
        found = errors.variances[name] * (np.diag(shape) if shape.ndim == 1 else shape)
        expected = (averaging @ covariance @ averaging.T)[np.ix_(chosen, chosen)]
        compared = np.ix_(is_whole, is_whole) if name in ("correlated", "shared") else ...
        np.testing.assert_allclose(found[compared], expected[compared], rtol=1e-10, atol=1e-20)


def test_whitening_and_shared_columns_make_up_the_error_covariance(posterior):
    errors = posterior.likelihood.errors
    root, shared = np.linalg.inv(errors.whitening().toarray()), errors.shared_columns()
    np.testing.assert_allclose(root @ root.T + shared @ shared.T, error_covariance(posterior), rtol=1e-8, atol=1e-16)


def test_the_dropped_part_of_the_flux_is_faint(posterior):
    errors, flux = posterior.likelihood.errors, posterior.likelihood.flux_prior
    B, kept = flux_model(posterior)
    root = flux.scale * linalg.block_diag(np.zeros((0, 0)), *flux.roots)
    white = errors.whitening() @ B
    dropped = np.linalg.eigvalsh(white @ (root @ root.T - kept) @ white.T)
    assert dropped.min() > -1e-6
    assert dropped.max() < 0.05


def test_likelihood_is_the_gaussian_density_with_the_flux_integrated_out(posterior):
    likelihood, y = posterior.likelihood, posterior.residual
    C, G = data_covariance(posterior), likelihood.model.G
    reduced = likelihood.reduce(y[:, None])
    z = reduced.projected[:, 0]
    rng = np.random.default_rng(1)
    for a in rng.multivariate_normal(posterior.mean, posterior.prior.covariance, 3, check_valid="ignore"):
        chi_squared = np.sum((likelihood.root @ a - z) ** 2) + reduced.gram[0, 0] - z @ z
        assert chi_squared == pytest.approx((y - G @ a) @ np.linalg.solve(C, y - G @ a), rel=1e-6)
    assert likelihood.log_determinant == pytest.approx(np.linalg.slogdet(C)[1], rel=1e-9)


def test_posterior_is_the_kalman_update(posterior):
    G, P, y = posterior.model.G, posterior.prior.covariance, posterior.residual
    marginal = data_covariance(posterior) + G @ P @ G.T
    kalman = P @ G.T @ np.linalg.inv(marginal)
    mean = posterior.prior.mean + kalman @ (y - G @ posterior.prior.mean)
    covariance = P - kalman @ G @ P
    assert np.abs(posterior.mean - mean).max() < 1e-5 * np.abs(mean).max()
    assert np.abs(posterior.gain.covariance - covariance).max() < 1e-5 * np.abs(covariance).max()
    density = stats.multivariate_normal(G @ posterior.prior.mean, marginal).logpdf(y)
    assert posterior.log_evidence - len(y) * np.log(2 * np.pi) / 2 == pytest.approx(density, rel=1e-5)


def test_dropping_faint_directions_moves_the_mean_by_a_sliver_of_its_deviation(fitted):
    G, P = fitted.model.G, fitted.prior.covariance
    mean = fitted.prior.mean + P @ G.T @ np.linalg.solve(data_covariance(fitted) + G @ P @ G.T, fitted.innovation)
    assert (np.abs(fitted.mean - mean) <= 0.05 * np.sqrt(fitted.covariance.diagonal())).all()


def test_score_is_the_slope_of_the_log_evidence(posterior):
    G, P = posterior.model.G, posterior.prior.covariance
    columns = np.random.default_rng(2).standard_normal((len(G), 2))
    weighted = np.linalg.solve(data_covariance(posterior) + G @ P @ G.T, columns)
    score = posterior.score(columns)
    np.testing.assert_allclose(score.information, columns.T @ weighted, rtol=1e-5)
    assert np.abs(score.gradient - posterior.innovation @ weighted).max() < 1e-4 * score.information.max() ** 0.5


def test_flux_is_its_conditional_mean(posterior):
    B, Q = flux_model(posterior)
    left = posterior.residual - posterior.model.G @ posterior.mean
    expected = posterior.likelihood.dispersion * Q @ B.T @ np.linalg.solve(data_covariance(posterior), left)
    found = posterior.likelihood.load_correction(posterior.residual, posterior.mean)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(posterior.misses(posterior.mean), left - B @ expected, atol=1e-8)


def test_variance_components_maximise_the_gaussian_density():
    rng = np.random.default_rng(3)
    x = np.linspace(0, 1, 120)
    kernel = np.exp(-np.abs(x[:, None] - x) / 0.05)
    sample = rng.multivariate_normal(0 * x, 4 * kernel + 0.25 * np.eye(len(x)))

    def log_density(field, noise):
        return stats.multivariate_normal(0 * x, field * kernel + noise * np.eye(len(x))).logpdf(sample)

    components = {"field": Component(kernel, 1.0), "noise": Component(np.ones(len(x)), 1.0)}
    model = VarianceModel(sample, components, {}).maximised()
    assert -model.cost - len(x) * np.log(2 * np.pi) / 2 == pytest.approx(log_density(**model.variances), abs=1e-6)
    grid = [log_density(field, noise) for field in np.geomspace(1, 16, 15) for noise in np.geomspace(0.03, 1, 15)]
    assert log_density(**model.variances) > max(grid) - 0.3
