"""Total variation: minimise chi^2 + weight * mean |grad f|, by iteratively reweighted least squares."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ....base.validation import Array
from ....linalg.dense import cholesky, gram
from .. import tuning
from .posterior import Choice, Posterior, PriorProblem
from .smooth import first_guess

_PASSES = 15
# |grad f| is rounded off below this share of its mean, which trades flat plateaus against slow convergence.
_ROUNDING = 0.03
# A sharp edge is smeared over a spline, which leaves an error of about this share of the step across it.
_EDGE = 0.3


def total_variation(problem: PriorProblem) -> Choice:
    """Return the Gaussian prior that touches the total variation at its minimum.

    Left automatic, the weight makes its term equal the number of directions that the data determine, as the marginal
    likelihood does for a quadratic penalty.
    """
    sources = problem.sources
    plain = problem.posterior(problem.first_variance * first_guess(sources, problem.depth), 1.0)
    differences, source = sources.gradient(), plain.mean(problem.target)

    def slopes(coefficients: Array) -> Array:
        return np.asarray(np.linalg.norm([difference @ coefficients for difference in differences], axis=0))

    shares = np.maximum(sources.shares, 0.1 * sources.shares.max())
    variation = max(float(shares @ slopes(source)), 1e-9 * problem.size)
    weight = (
        problem.epsilon / problem.size
        if problem.epsilon
        else tuning.VARIATION_WEIGHT * max(plain.patterns, 1.0) / variation
    )
    # Differences leave the splines' common level free, so it is held faintly to the constant.
    anchor = np.r_[
        shares * weight / variation / problem.depth**2 * 1e-2, max(problem.level_spread, 1e-6 * problem.size) ** -2
    ]
    normal = gram(problem.root) / problem.inflation
    load = problem.root.T @ problem.target / problem.inflation
    for _ in range(_PASSES):
        stiffness = sparse.diags_array(weight / 2 * shares / np.hypot(slopes(source), _ROUNDING * variation))
        precision = sum(
            (difference.T @ stiffness @ difference for difference in differences), sparse.diags_array(anchor)
        ).toarray()
        source = lapack.dpotrs(cholesky((normal + precision).T), load, lower=1)[0]
    covariance = np.tril(lapack.dpotri(cholesky(precision.T), lower=1)[0])
    posterior = Posterior(
        problem.root, covariance + np.tril(covariance, -1).T, weight * problem.size, problem.inflation
    )
    return Choice(posterior, (_EDGE * sources.spacing * slopes(source)) ** 2)
