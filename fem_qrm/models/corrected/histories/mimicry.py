"""What other histories could do in the place of another coefficient.

Their prior was learnt under the coefficient as it stands. Held fixed, it would seem to confirm any value.
"""

import numpy as np

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram
from ..posterior import Posterior
from . import tuning
from .prior import natural_sizes


def beyond_histories(posterior: Posterior, columns: Array) -> tuple[Array, Array]:
    """Return what no history can mimic of some changes of the observations, and the changes of g that undo the rest.

    The shapes are (p, d), as that of `columns`, and (load_size, d).
    """
    model = posterior.model
    undoing = np.zeros((model.forward.load_size, columns.shape[1]))
    if not model.unknowns.histories:
        return columns, undoing
    errors = posterior.likelihood.errors
    found = model.forward.split(posterior.loads(posterior.mean))[1]
    sizes = np.maximum([np.abs(own).max() for own in found], natural_sizes(model, errors.size))
    scales = tuning.MIMICKING_STD * np.repeat(sizes, [own.size for own in found])
    whitening = errors.whitening()
    white = whitening @ model.H * scales
    factor = cholesky(np.eye(len(scales)) + gram(white))
    pulls = forward_substitute(factor, white.T @ (whitening @ columns))
    mimicking = scales[:, None] * forward_substitute(factor, pulls, transposed=True)
    undoing[-len(scales) :] = -mimicking
    return columns - model.H @ mimicking, undoing
