"""The paper's theorem: the H1 error is at most a multiple of delta + sqrt(epsilon)."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .. import gallery
from ..api.record import CauchyData
from ..api.solver import reconstruct
from ..base.validation import Array, positive_number
from ..elements.sampling import Sample
from ..meshing import domains
from ..problem.operator import Operator
from ..problem.time_basis import UnitBasis
from .running import as_list, run_jobs
from .table import Table

_MODES = 4
_WAVE = np.array([2.0, -3.0])


def stability(
    delta: Any = (0.0, 1e-3, 1e-2, 1e-1),
    epsilon: Any = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0),
    *,
    size: float = 0.25,
    executor: Any = None,
) -> Table:
    """Perturb the Cauchy data of an exact solution of L U = S U, and measure the error in U.

    The setting is the theorem's: Argyris elements with the H3 penalty, on (-1, 1)^2 with anisotropy, drift and
    decay. The perturbation is the Cauchy data of a smooth function whose H3 norm is `delta`.
    It and the error are both relative to the H1 norm of U.

    Parameters
    ----------
    delta, epsilon : list of float
    size : float
        The mesh's edge length. The theorem ignores its error, a few parts in a million at the default.
    executor : concurrent.futures.Executor, optional

    Returns
    -------
    Table
        With the columns delta, epsilon, bound (delta + sqrt(epsilon)), error (in H1), ratio and seconds.
    """
    operator = Operator(A=[[1.0, 0.2], [0.2, 0.8]], b=[0.5, -0.3], c=-0.4)
    mesh = domains.rectangle((-1, -1), (1, 1), size=size)
    problem = gallery.coupled(mesh, operator, 800, np.linspace(0, 1, 21), n_modes=_MODES)
    deltas = [positive_number("delta", one, allow_zero=True) for one in as_list("delta", delta)]
    pairs = list(product(deltas, [positive_number("epsilon", one) for one in as_list("epsilon", epsilon)]))
    rows = []
    for (noise, weight), run in zip(
        pairs, run_jobs([partial(_error, problem, *pair) for pair in pairs], executor), strict=True
    ):
        bound, error = noise + weight**0.5, float("nan") if run.failure else run.value
        rows.append(
            {"delta": noise, "epsilon": weight, "bound": bound, "error": error, "ratio": error / bound} | run.notes()
        )
    return Table("H1 error of U against the bound delta + sqrt(epsilon)", rows, "bound", "error", ("delta",))


def _error(problem: gallery.Problem, delta: float, epsilon: float) -> float:
    sample, basis, data = Sample.of(problem.mesh), UnitBasis(_MODES), problem.data

    def h1_norm(u: Any) -> float:
        """The basis is orthonormal, so integrating u over the window sums the squares of U."""
        slopes = [(u(sample.points + step) - u(sample.points - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
        return float(np.sqrt(sum(sample.weights @ part**2 @ basis.weights for part in (u(sample.points), *slopes))))

    def exact(points: Array) -> Array:
        return problem.truth(*points.T, t=basis.nodes)

    norm, squares = h1_norm(exact), _WAVE @ _WAVE
    phase = sample.points @ _WAVE
    h3 = np.sqrt(sample.weights @ ((1 + squares**2) * np.cos(phase) ** 2 + (squares + squares**3) * np.sin(phase) ** 2))
    history = delta * norm / h3 * basis(data.times).mean(axis=1) * np.sqrt(_MODES)
    normals = np.where(np.abs(data.points) > 1 - 1e-9, np.sign(data.points), 0)
    value = np.outer(np.cos(data.points @ _WAVE), history)
    flux = np.outer(-np.sin(data.points @ _WAVE) * (normals @ problem.operator.A @ _WAVE), history)
    perturbed = CauchyData(data.points, data.times, data.value + value, data.flux + flux)
    settings = {"element": "argyris", "norm": "h3", "refine": 0, "background": 0.0, "progress": False, "check": False}
    result = reconstruct(
        problem.mesh, problem.operator, perturbed, n_modes=_MODES, window=1.0, epsilon=epsilon, **settings
    )
    return h1_norm(lambda points: result.state(points, basis.nodes) - exact(points)) / norm
