"""An initial state that is given. It counts among the known inputs, so a is only its error."""

import numpy as np

from ....linalg.dense import gram
from .prior import LeastSquares, Prior


class Known(Prior):
    """a is zero, unless the state was handed on from an earlier span of time with draws of its errors."""

    name = "known"
    seeks_sources = False

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        unknowns = problem.unknowns
        covariance = unknowns.independent()
        if (draws := problem.initial_errors) is not None:
            coefficients = problem.splines.nearest(draws)
            covariance = unknowns.independent(field=gram(coefficients.T) / np.shape(draws)[1])
        return cls(mean=unknowns.joined(), covariance=covariance, epsilon=1.0, length=1.0)

    def is_too_narrow(self, truncation_error: float) -> bool:
        return False
