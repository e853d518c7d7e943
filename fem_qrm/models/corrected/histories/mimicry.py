"""What other histories could do in the place of another coefficient.

Their prior was learnt under the coefficient as it stands. Held fixed, it would seem to confirm any value.
"""

import numpy as np
from scipy import linalg

from ....base.validation import Array
from ....linalg.dense import cholesky, gram
from ..posterior import Posterior
from . import tuning
from .prior import natural_sizes


def beyond_histories(posterior: Posterior, columns: Array) -> Array:
    """Return what no history can mimic of some changes of the observations, shape (p, d)."""
    if not posterior.unknowns.histories:
        return columns
    return np.asarray(columns - posterior.model.H @ _mimicking(posterior, columns, np.ones(columns.shape[1])))


def with_histories_following(posterior: Posterior, columns: Array, covariance: Array) -> tuple[Array, Array | None]:
    """Return how parameters with some `covariance` move the observations, (p, d), as g follows them, (load_size, d).

    The histories make up for as much of a doubt as would show above the noise.
    """
    model = posterior.model
    if not model.unknowns.histories:
        return columns, None
    variances, V = np.linalg.eigh(covariance)
    mimicking = _mimicking(posterior, columns @ V, variances) @ V.T
    return columns - model.H @ mimicking, np.pad(-mimicking, ((model.forward.load_size - len(mimicking), 0), (0, 0)))


def _mimicking(posterior: Posterior, columns: Array, variances: Array) -> Array:
    """Return the histories that come nearest to each column, shape (history_size, d), given its variance."""
    model = posterior.model
    errors = posterior.likelihood.errors
    found = model.forward.split(posterior.loads(posterior.mean))[1]
    sizes = np.maximum([np.abs(own).max() for own in found], natural_sizes(model, errors.size))
    scales = tuning.MIMICKING_STD * np.repeat(sizes, [own.size for own in found])
    white = errors.whitening() @ model.H * scales
    information = gram(white)
    pulls = white.T @ (errors.whitening() @ columns)
    solutions = np.empty(pulls.shape)
    for variance in np.unique(variances):
        factor = cholesky(information + np.eye(len(scales)) / variance)
        solutions[:, variances == variance] = linalg.cho_solve((factor, True), pulls[:, variances == variance])
    return np.asarray(scales[:, None] * solutions)
