"""An initial state that is given. It counts among the known inputs, so a is only its error."""

import numpy as np
from scipy import sparse

from ....linalg.backends import sparse_lu
from ....linalg.dense import gram
from .prior import LeastSquares, Prior


class Known(Prior):
    """a is zero, unless the state was handed on from an earlier span of time with draws of its errors."""

    name = "known"

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        unknowns = problem.unknowns
        covariance = unknowns.independent()
        if (draws := problem.initial_errors) is not None:
            functions = problem.splines.functions
            normal = functions.T @ functions
            coefficients = sparse_lu(normal + sparse.diags_array(1e-8 * normal.diagonal())).solve(functions.T @ draws)
            covariance = unknowns.independent(field=gram(coefficients.T) / np.shape(draws)[1])
        return cls(mean=unknowns.joined(), covariance=covariance, epsilon=1.0, length=1.0)

    def is_too_narrow(self, truncation_error: float) -> bool:
        return False
