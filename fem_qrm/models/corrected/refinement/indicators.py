"""Where a posterior's splines are too coarse for its own estimate."""

from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from ..adequacy import squared_truncation
from ..posterior import Posterior


@dataclass(frozen=True)
class Indicators:
    """The squares of what each spline misses of f. Both have shape (r,).

    Attributes
    ----------
    of_whole : over the mean square of f
    of_height : over the square of its height, which a narrow source on a broad field may have most of
    """

    of_whole: Array
    of_height: Array

    @classmethod
    def of(cls, posterior: Posterior) -> "Indicators":
        splines = posterior.splines
        field = posterior.spline_field.coefficients
        height = np.abs(splines.less_median(field)).max() + 1e-100
        of_height = splines.truncation_variance(field) / (height**2 + posterior.variances_of_f)
        return cls(squared_truncation(posterior), of_height)
