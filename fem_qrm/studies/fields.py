"""What a study compares: f, its gradient and the state, at the points of a sample."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..api.result import Result, reconstruction_of
from ..base.validation import Array
from ..elements.sampling import Sample
from ..meshing.simplices import Mesh
from ..problem.coefficient import Coefficient

# The step of central differences, as a share of the body's size: their error is then about 1e-10.
_STEP = 1e-5


@dataclass(frozen=True)
class Instants:
    """Gauss points in the window, as shares of it. The basis is orthonormal, so they measure U as u over time."""

    shares: Array
    weights: Array

    @classmethod
    def for_modes(cls, n_modes: int) -> "Instants":
        nodes, weights = np.polynomial.legendre.leggauss(n_modes + 2)
        return cls((nodes + 1) / 2, weights / 2)


@dataclass(frozen=True)
class Fields:
    """f, shape (p,), its gradient times half the body's size, shape (p, d), and u at the instants, shape (p, k)."""

    f: Array
    gradient: Array
    state: Array | None

    @classmethod
    def of_result(cls, result: Result, sample: Sample, times: Array | None) -> "Fields":
        found = reconstruction_of(result)
        values, slopes, outside = found.space.probes_with_gradient(found.frame.scaled(sample.points))
        missing = np.where(outside, np.nan, 0.0)
        f, gradient = values @ found.f, np.column_stack([slope @ found.f for slope in slopes])
        if found.settings.get("nonnegative"):
            f, gradient = np.maximum(f, 0), gradient * (f > 0)[:, None]
        state = None
        if times is not None:
            histories = found.basis(found.scaled_times(times))
            state = found.background + values @ (found.coefficients @ histories.T) + missing[:, None]
        gradient *= sample.length / found.frame.length
        return cls(found.background + f + missing, gradient + missing[:, None], state)

    @classmethod
    def of_exact(cls, exact: Any, mesh: Mesh, sample: Sample, start: float, times: Array) -> "Fields":
        """Sample a `Result` or a scalar coefficient. It has a state if it covers `times`, or takes the keyword t."""
        if isinstance(exact, Result):
            covers = exact.start <= times[0] and times[-1] <= exact.start + exact.settings["window"]
            return cls.of_result(exact, sample, times if covers else None)
        coefficient = Coefficient("exact", partial(exact, t=start) if _takes_time(exact) else exact, 0)

        def f(points: Array) -> Array:
            return np.array(coefficient.sample(points.T, sample.cells, mesh.subdomains))

        slopes = []
        for axis, step in enumerate(_STEP * sample.length * np.eye(sample.points.shape[1])):
            ahead, behind = sample.points + step, sample.points - step
            # Far from the origin, rounding changes the step.
            slopes.append((f(ahead) - f(behind)) * sample.length / (ahead - behind)[:, axis])
        state = None
        if _takes_time(exact):
            state = np.column_stack([np.broadcast_to(exact(*sample.points.T, t=t), len(sample.points)) for t in times])
        return cls(f(sample.points), np.column_stack(slopes), state)

    def error(self, reference: "Fields", sample: Sample, background: float) -> float:
        """Return the relative error of f in L2."""
        return sample.relative_error(self.f, reference.f, background)

    def h1_error(self, reference: "Fields", sample: Sample, background: float) -> float:
        """Return that in H1, cell by cell."""
        found, true = (np.column_stack([one.f - background, one.gradient]) for one in (self, reference))
        return sample.relative_error(found, true)

    def state_error(self, reference: "Fields", sample: Sample, background: float, instants: Instants) -> float:
        """Return the relative error of u over the body and the window, which is that of U."""
        assert self.state is not None and reference.state is not None
        found, true = ((state - background) * np.sqrt(instants.weights) for state in (self.state, reference.state))
        return sample.relative_error(found, true)


def _takes_time(exact: Any) -> bool:
    try:
        return callable(exact) and "t" in inspect.signature(exact).parameters
    except (TypeError, ValueError):
        return False
