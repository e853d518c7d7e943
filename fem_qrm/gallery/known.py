"""A problem whose answer is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..api.record import CauchyData
from ..api.result import Result
from ..base.validation import Array
from ..elements.sampling import Sample
from ..meshing.intake.build import as_mesh
from ..problem.operator import Operator


@dataclass(frozen=True, eq=False)
class Problem:
    """A mesh, an operator, a noise-free record and the initial state that made it.

    Attributes
    ----------
    mesh : skfem.Mesh
    operator : Operator
    data : CauchyData
    truth : callable
        f as a function of the arrays ``x[, y[, z]]``.
    """

    mesh: Any
    operator: Operator
    data: CauchyData
    truth: Callable[..., Array]

    def error(self, result: Result) -> float:
        """Return the relative L2 error of a result's initial state over this problem's mesh.

        Parameters
        ----------
        result : Result

        Returns
        -------
        float
        """
        sample = Sample.of(as_mesh(self.mesh), self.operator.symmetry)
        return sample.relative_error(result.initial(sample.points), self.truth(*sample.points.T))
