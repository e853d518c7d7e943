"""The smooth prior: f = constant + envelope * broad field + core * fine field + a faint field everywhere.

Hot spots and spills fill a small part of a body. The envelope lets f vary there without inviting noise elsewhere.
The fine field, held to the core of the source, stands for its edges. The record sets the size of each.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ....base.validation import Array
from ....linalg.dense import product
from .. import tuning
from ..errors.variances import Part, VarianceFit
from ..sources import SourceSpace
from .posterior import Choice, Posterior, PriorProblem, lcurve


def first_guess(sources: SourceSpace, depth: float) -> Array:
    """Return the correlation, shape (r, r), that is assumed before the source has been found."""
    return _matern(sources, *tuning.FIRST_FIELD, depth)


def smooth(problem: PriorProblem) -> Choice:
    """In a body that is large for its depth, look with every other spline first, and use all only near a source."""
    if problem.sources.size <= tuning.MANY_SPLINES:
        return _fitted(problem)
    coarse, spread, _ = problem.thinned(np.zeros(problem.sources.size, dtype=bool))
    variance = (spread @ _fitted(coarse).posterior.prior_covariance.diagonal())[:-1]
    lattice = problem.sources.lattice * problem.sources.spacing
    distance = KDTree(lattice[variance >= tuning.SOURCE_LEVEL**2 * variance.max()]).query(lattice)[0]
    thinned, spread, view = problem.thinned(distance < tuning.NEAR_A_SOURCE * problem.depth)
    choice = _fitted(thinned)
    detail = (spread @ np.r_[choice.detail, 0.0])[:-1]
    return Choice(choice.posterior.expanded(problem.root, spread, view), detail, choice.lcurve)


def _fitted(problem: PriorProblem) -> Choice:
    """Find where f is active, pass by pass, and fit the sizes of the three fields by marginal likelihood."""
    sources, root = problem.sources, problem.root[:, :-1]
    faint = first_guess(sources, problem.depth)
    broad = _matern(sources, *tuning.BROAD_FIELD, problem.depth)
    fine = _matern(sources, *tuning.FINE_FIELD, problem.depth)

    def seen(correlation: Array, envelope: Array | float) -> Array:
        shaped = root * envelope
        return product(product(shaped, correlation), shaped.T)

    constant = problem.level_spread * problem.root[:, -1]
    errors = Part(problem.inflation * np.eye(len(root)) + np.outer(constant, constant), 1.0, 0.0)
    everywhere = seen(faint, 1.0)
    first = VarianceFit(problem.target, {"errors": errors, "faint": Part(everywhere, problem.first_variance)})
    covariance = tuning.FIRST_LOOSENING * first.variances["faint"] * faint
    variances: dict[str, float] = {}
    for number in range(tuning.ENVELOPE_PASSES):
        power = _expected_power(problem, problem.posterior(covariance, 1.0), number == 0)
        highest = max(float(power.max()), (1e-6 * problem.size) ** 2)
        envelope = np.sqrt(power / highest)
        core = envelope**tuning.CORE_POWER
        parts = {"errors": errors}
        for name, shape in (("faint", everywhere), ("broad", seen(broad, envelope)), ("fine", seen(fine, core))):
            share, latitude = tuning.EXPECTED_SIZES[name]
            parts[name] = Part(shape, highest * share**2, latitude)
        variances = VarianceFit(problem.target, parts, variances).variances
        covariance = (variances["faint"] + tuning.LOWEST_ENVELOPE**2 * highest) * faint
        covariance += variances["broad"] * envelope[:, None] * broad * envelope
        covariance += variances["fine"] * core[:, None] * fine * core
    automatic = problem.size**2 / float(covariance.diagonal().max())
    epsilon = problem.epsilon or automatic
    covariance *= automatic / epsilon
    detail = tuning.DETAIL * variances["fine"] * core**2 * _share_beyond(sources, *tuning.FINE_FIELD, problem.depth)
    posterior = problem.posterior(covariance, epsilon)
    return Choice(posterior, detail, lcurve(problem, posterior))


def _share_beyond(sources: SourceSpace, length: float, smoothness: float, depth: float) -> float:
    """Return the share of a Matern field's variance that is in waves too short for the splines."""
    cutoff = (np.pi / sources.spacing * length * depth) ** 2 / (2 * smoothness)
    return float(special.betainc(smoothness, sources.lattice.shape[1] / 2, 1 / (1 + cutoff)))


def _matern(sources: SourceSpace, length: float, smoothness: float, depth: float) -> Array:
    def profile(distance: Array) -> Array:
        x = np.maximum(np.sqrt(2 * smoothness) * distance / (length * depth), 1e-9)
        return np.asarray(2 ** (1 - smoothness) / special.gamma(smoothness) * x**smoothness * special.kv(smoothness, x))

    return sources.kernel(profile)


def _expected_power(problem: PriorProblem, posterior: Posterior, is_first: bool) -> Array:
    """Return the expected square of f, blurred. With the variance in it, it stays high where no sensor sees."""
    sources = problem.sources
    mean = posterior.mean(problem.target)
    excess = mean[:-1]
    # Until an envelope pins it, the constant is only the mean of f, and not the level that the source stands on.
    if is_first:
        excess = excess + mean[-1]
        excess -= (
            0.0 if problem.level_is_known else np.quantile(excess, 0.5, weights=sources.shares, method="inverted_cdf")
        )
    blur = sources.kernel(lambda distance: np.exp(-((distance / (tuning.ENVELOPE_BLUR * problem.depth)) ** 2) / 2))
    power = excess**2 + tuning.DOUBT * posterior.variances()[:-1]
    return np.asarray(blur @ (sources.shares * power) / (blur @ sources.shares))
