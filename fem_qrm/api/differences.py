"""The public solver for the paper's finite differences."""

from typing import Any

from ..base import limits
from ..base.errors import collected_warnings
from ..base.progress import Progress
from ..base.validation import finite_number, one_of, positive_number, require_type, whole_number
from ..diagnosis.inputs import require_matching_flux
from ..linalg import backends
from ..meshing.intake.fields import mesh_and_operator
from ..methods.differences import DifferenceMethod
from ..methods.runner import Runner
from ..models.differences.scheme import Scheme
from ..models.reconstruction import Origin
from ..planning.settings import Settings
from ..problem.data import require_same_layout
from ..problem.operator import Operator
from ..sensors.positions import placed_on
from .display import shown_progress
from .record import CauchyData
from .result import Result


class FiniteDifferenceSolver:
    """The paper's scheme on a square, factorised once for many records.

    The problem is scaled to the paper's, with side 4 and a typical A of 1. The defaults are the paper's values. Any
    A and b enter by central differences, so the scheme is of second order if `neumann_order` is 2.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
        Any mesh of a square with sides along the axes. Only its outline is used.
    operator : Operator
        With any A, b, c and reaction, and a constant capacity.
    data : CauchyData
    grid : int
        Nodes along each side.
    n_modes : int
    window : float, optional
        The default is the whole record.
    epsilon : float
    rate : float, optional
        The exponent of the basis over the window. The default is the scaled window's length, up to 20.
    basis : {"sampled", "continuous"}
        Orthonormal over the samples, as in the paper, or over the window, as for the finite elements.
    derivative : {"central", "backward", "exact"}
        How a sampled basis is differentiated, which the paper does not say. A continuous one is exact.
    gradient_weight : {"epsilon^2", "epsilon", "none"}
        The paper's text gives the first, and its matrix form the second.
    neumann_order : {1, 2}
        The order of the one-sided difference that imposes the flux, which the paper does not say.
    background : float, optional
        As for `reconstruct`.
    backend : {"scipy", "cholmod"}
    memory_limit : float, optional
        In gigabytes.
    progress : bool, optional
    """

    def __init__(
        self,
        mesh: Any,
        operator: Operator,
        data: CauchyData,
        *,
        grid: int = 81,
        n_modes: int = 30,
        window: float | None = None,
        epsilon: float = 1e-7,
        rate: float | None = None,
        basis: str = "sampled",
        derivative: str = "central",
        gradient_weight: str = "epsilon^2",
        neumann_order: int = 1,
        background: float | None = None,
        backend: str = "scipy",
        memory_limit: float | None = None,
        progress: bool | None = None,
    ) -> None:
        mesh, operator = mesh_and_operator(mesh, operator)
        require_type("data", data, CauchyData)
        require_matching_flux(data, operator)
        data = placed_on(mesh, data)
        self._mesh = mesh
        self._data = data
        background = None if background is None else finite_number("background", background)
        settings: dict[str, Any] = {
            "model": "finite differences",
            "grid": whole_number("grid", grid, 7, 2001),
            "n_modes": whole_number("n_modes", n_modes, 2, limits.MODES),
            "epsilon": positive_number("epsilon", epsilon),
            "basis": one_of("basis", basis, ("sampled", "continuous")),
            "derivative": one_of("derivative", derivative, ("central", "backward", "exact")),
            "gradient_weight": one_of("gradient_weight", gradient_weight, ("epsilon^2", "epsilon", "none")),
            "neumann_order": whole_number("neumann_order", neumann_order, 1, 2),
            "backend": one_of("backend", backend, backends.BACKENDS),
        }
        limit = None if memory_limit is None else positive_number("memory_limit", memory_limit)
        with collected_warnings() as warnings, shown_progress(progress) as shown:
            with shown.stage("set-up"):
                scheme = Scheme(mesh, operator, data, settings, window, rate)
            with shown.stage("factorisation"):
                scheme.factorise(limit, shown)
        origin = Origin(operator, data, Settings())
        self._runner = Runner(DifferenceMethod(scheme, background), mesh, origin, warnings, (), shown.timings)

    def solve(self, data: CauchyData | None = None) -> Result:
        """Reconstruct from one record.

        Parameters
        ----------
        data : CauchyData, optional
            With the sensors and times of the solver's own record, which is the default.

        Returns
        -------
        Result
            Linear between the grid's nodes.
        """
        data = self._data if data is None else data
        require_type("data", data, CauchyData)
        data = placed_on(self._mesh, data)
        require_same_layout(data, self._data)
        return Result(self._runner.run([data], Progress())[0])
