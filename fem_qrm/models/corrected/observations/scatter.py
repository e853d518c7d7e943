"""What the sensors of a group see apart from their mean, which no observation holds."""

import numpy as np

from ....base.validation import Array
from .groups import BinnedMeans

# The median of fewer could be one faulty sensor.
_FEWEST_SENSORS = 3
# Noise alone stays within this factor of its variance, in the median of a group.
_CHANCE = 2.0


def scatter_in_groups(means: BinnedMeans, samples: Array, noise: Array) -> Array:
    """Return the mean square by which a group's sensors differ beyond their offsets and their noise: shape (groups,).

    `samples` and the variance of their `noise` have shape (m, k).
    """
    averaging = means.groups.averaging
    sizes = np.diff(averaging.indptr)
    present = ~np.isnan(samples)
    filled = np.nan_to_num(samples)
    members = averaging.indices
    labels = np.repeat(np.arange(len(sizes)), sizes)
    shared = (averaging @ filled) / np.maximum(averaging @ present, 1e-300)
    present = present[members]
    counts = np.maximum(present.sum(axis=1), 1)
    own = (filled[members] - shared[labels]) * present
    variances = (own**2).sum(axis=1) / counts - (own.sum(axis=1) / counts) ** 2
    excess = variances - _CHANCE * np.nan_to_num(noise[members]).sum(axis=1) / counts
    medians = excess[np.lexsort([excess, labels])][averaging.indptr[:-1] + (sizes - 1) // 2]
    return np.where(sizes >= _FEWEST_SENSORS, medians.clip(0), 0.0)
