"""Total variation: minimise chi^2 + weight * mean |grad f|, by iteratively reweighted least squares."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ....base.validation import Array
from ....linalg.dense import cholesky, gram, inverse_from_factor
from .. import tuning
from .prior import LeastSquares, Prior
from .stationary import stationary


def total_variation(problem: LeastSquares) -> Prior:
    """Return the Gaussian prior that touches the total variation at its minimum.

    Left automatic, the weight makes its term equal the number of directions that the data determine, as the evidence
    does for a quadratic penalty.
    """
    sources, plain = problem.fields.sources, stationary(problem)
    source, gain = problem.posterior(plain)
    differences = sparse.vstack([entry.matrix for entry in sources.differences[1]], format="csr") / sources.spacing
    origins = np.concatenate([entry.origins for entry in sources.differences[1]])

    def slopes(coefficients: Array) -> Array:
        return np.sqrt(np.bincount(origins, (differences @ coefficients[:-1]) ** 2, sources.size))

    # A spline that barely reaches the body must still follow its neighbours.
    shares = np.maximum(sources.shares, tuning.FAINT_SHARE * sources.shares.max())
    variation = max(float(shares @ slopes(source)), 1e-9 * problem.size)
    epsilon = problem.epsilon.get("tv")
    weight = epsilon / problem.size if epsilon else max(gain.degrees_of_freedom, 1.0) / variation
    # Differences leave the splines' common level free, so it is held faintly to the constant.
    anchor = sparse.diags_array(tuning.FAINT_SHARE**2 * shares * weight / variation)
    level_precision = 1 / max(plain.covariance[-1, -1], (1e-6 * problem.size) ** 2, plain.mean[-1] ** 2)
    normal, right_hand_side = gram(problem.root), problem.root.T @ problem.target
    for _ in range(tuning.VARIATION_PASSES):
        stiffness = weight / 2 * shares / np.hypot(slopes(source), tuning.VARIATION_ROUNDING * variation)
        splines = differences.T @ sparse.diags_array(stiffness[origins]) @ differences + anchor
        precision = sparse.block_diag([splines, [[level_precision]]]).toarray()
        source = lapack.dpotrs(cholesky((normal + precision).T), right_hand_side, lower=1)[0]
    # An edge lies anywhere within a spline, which leaves the error of a uniform distribution over its step.
    detail = (sources.spacing * slopes(source)) ** 2 / 12
    return Prior(
        inverse_from_factor(cholesky(precision.T)), np.zeros(len(source)), weight * problem.size, plain.length, detail
    )
