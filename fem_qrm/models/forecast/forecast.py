"""Carry a reconstruction on in time, from the end of its window or from its start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.errors import InputError, format_point, warn
from ...base.validation import Array
from ...elements.space import Space
from ...forward.drift import inward_speeds
from ...forward.walls import wall_owners
from ...meshing.body import Body
from ...problem.history import require_logged_throughout
from ...problem.linearisation import Linearisation
from ...problem.operator import Operator
from ...problem.release import Release
from ...problem.scaling import with_factors
from ...problem.walls import Walls, outside_level
from ..reconstruction import Reconstruction
from .outlook import DeviationTable, ErrorDraws
from .run import Run

# The state changes little over these shares of the window: at its start, and later, when it is smooth.
_FIRST_PACE = 1 / 512
_LATER_PACE = 1 / 32
# The change of a factor's logarithm by which a run is differentiated. It must stand out from the steps' error.
_PERTURBATION = 0.01
# An open boundary matters if it may move u by this share of its range.
_MATTERS = 0.1
# Runs from f may overrule the fit if, beyond the noise, they miss no sensor by more than these shares of its reading
# and of the highest reading.
_AS_GOOD = (0.05, 0.005)
# For the error of a step, as a share of the state. A run from f is far less sure than one from the window's end.
_FIRST_TOLERANCE = 1e-3
_LATER_TOLERANCE = 1e-4
# A run from f takes many steps while the state is sharp, and their errors add up. So each gets this share.
_FIRST_STEP_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Forecast:
    """The state of a reconstruction from the scaled time `first`, at which it is known, to `last`.

    Where the boundary has no wall, the surroundings are taken to be passive. Three runs then bound u: with no flux
    there, with u at the background, and with u held as it is.
    """

    found: Reconstruction
    operator: Operator
    walls: Walls
    first: float
    last: float

    def state(self, probes: sparse.csr_array, s: Array) -> Array:
        """Return u at points and scaled times, shape (p, k). In the window it is the fit, as far as the runs allow."""
        found = self.found
        low, high = self._bounds(self._share(s))
        middle = (low + high) / 2
        doubt = probes @ (high - middle) * (s > 1)
        if (doubt > _MATTERS * np.abs(middle).max()).any():
            worst = found.frame.physical(probes[[doubt.max(axis=1).argmax()]] @ found.space.points)
            warn(
                "No wall is known on the boundary, or on a part of it, so the forecast is unsure near there: by "
                f"{doubt.max():.2g}{found.unit('value')} either way at {format_point(worst)}. Its standard deviation "
                "includes that. Give walls= to narrow it, or for open surroundings use a larger mesh."
            )
        if self.first and self._has_inflow:
            warn(
                "The record suggests that the current brings something in, where no wall is known. The forecast and "
                "its standard deviation allow for no more of that than there is now. Give a wall there, or a mesh "
                "that reaches farther upstream."
            )
        fitted = found.coefficients @ found.basis(s.clip(max=1)).T
        return np.asarray(found.background + probes @ np.where(s > 1, middle, fitted.clip(low, high)))

    def deviations(self, errors: ErrorDraws) -> DeviationTable:
        """Return the standard deviation of u."""
        run = self._runs[0]
        others = [self._run({name: float(np.exp(_PERTURBATION))}) for name in errors.factors]
        source = errors.of_f if self._release else None
        at_first = errors.at_end if self.first else errors.of_f * (source is None)
        shares = []
        variances = []
        for share, carried in run.errors(at_first, source):
            u = run.state(share)
            for other, of_factor in zip(others, errors.factors.values(), strict=True):
                carried = carried + np.outer((other.state(share) - u) / _PERTURBATION, of_factor)
            shares.append(share)
            # A state that fades keeps the errors that the mesh and the steps made while it was large.
            floor = max(self._tolerance * np.abs(u).max(), _LATER_TOLERANCE * np.abs(self._initial).max())
            variances.append(np.einsum("nc,nc->n", carried, carried) + floor**2)
        low, high = self._bounds(np.array(shares))
        # Any state between the bounds counts as equally likely.
        variance = np.column_stack(variances) + (high - low) ** 2 / 12
        return DeviationTable(self.first + (self.last - self.first) * np.array(shares), np.sqrt(variance))

    def has_clean_inflow(self) -> bool:
        """Tell whether a current comes in where there is no wall, and the fit needs nothing to come with it.

        The fit leaves that inflow free. No sensor has felt most of it yet, so its estimate is then only noise.
        """
        return self._has_inflow and self._bounds_the_fit(*_AS_GOOD)

    def require_passive_surroundings(self) -> None:
        """Try the three runs within the window, where the sensors show what did happen."""
        if self._is_open.any() and not self._bounds_the_fit(0.0, _MATTERS):
            raise InputError(
                "Something outside kept driving the body until the end of the window, through boundary that has no "
                "wall, so its future is not known. Give walls= for that boundary, to get a forecast."
            )

    def _bounds_the_fit(self, of_reading: float, of_highest: float) -> bool:
        """Tell whether the runs do at the sensors, to within the noise and some shares of the signal."""
        found = self.found
        s = np.linspace(self.first, self.last, 17)[1:]
        probes, is_outside = found.space.probes(found.frame.scaled(found.sensors))
        probes = probes[np.flatnonzero(~is_outside)]
        fitted = probes @ found.coefficients @ found.basis(s).T
        low, high = (probes @ bound for bound in self._bounds(self._share(s)))
        signal = np.abs(fitted)
        allowed = 3 * found.noise.get("value", 0.0) + of_reading * signal + of_highest * signal.max()
        return bool((np.maximum(low - fitted, fitted - high) <= allowed).all())

    def _share(self, s: Array) -> Array:
        return np.asarray((s - self.first) / (self.last - self.first))

    def _bounds(self, shares: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest of the runs, shapes (n, k)."""
        states = np.array([run.state(shares).T for run in self._runs])
        return states.min(axis=0), states.max(axis=0)

    @cached_property
    def _runs(self) -> list[Run]:
        if self.last > 1:
            # Within the window a level may be held for a sample past its log, but a sample can be long.
            for level in (self.operator.ambient or 0.0, *map(outside_level, self.walls.values())):
                require_logged_throughout("a wall or the ambient", level, self._time(1.0), self._time(self.last))
        if not self._is_open.any():
            return [self._run({})]
        # At the start, the boundary is at the background anyway.
        levels = [0 * self._initial, self._initial] if self.first else [0 * self._initial]
        return [self._run({}), *(self._run({}, level) for level in levels)]

    def _run(self, factors: Mapping[str, float], outside: Array | None = None) -> Run:
        found = self.found
        operator, walls = with_factors(self.operator, self.walls, factors)
        pace = (_LATER_PACE if self.first else _FIRST_PACE) / (self.last - self.first)
        release = (found.f, self._release) if self._release else None
        body = self._scaled_body(operator)
        tolerance = self._tolerance * (1 if self.first else _FIRST_STEP_SHARE)
        return Run(self._space, body, walls, found.background, self._initial, pace, tolerance, release, outside)

    def _scaled_body(self, operator: Operator) -> Body:
        """Its unit of time is the length of the forecast."""
        start, end = self._time(self.first), self._time(self.last)
        return replace(self._body, operator=operator, duration=end - start).over(start, end)

    def _time(self, s: float) -> float:
        return float(self.found.start + self.found.settings["window"] * s)

    @property
    def _tolerance(self) -> float:
        return _LATER_TOLERANCE if self.first else _FIRST_TOLERANCE

    @cached_property
    def _release(self) -> Release | None:
        """That of f, if it has not ended yet."""
        release = Release.of(self.found.settings.get("release"), self.found.start)
        return release if release and release.times[-1] > self._time(self.first) else None

    @cached_property
    def _space(self) -> Space:
        """Its tables for assembly go with the forecast, and not with the result."""
        return self.found.space.with_family(self.found.space.family)

    @cached_property
    def _body(self) -> Body:
        found = self.found
        typical = found.background + float(np.median(self._initial))
        return Body.scaled_already(found.space.mesh, found.frame, self.operator, Linearisation.at(typical))

    @cached_property
    def _initial(self) -> Array:
        found = self.found
        if not self.first:
            return 0 * found.f if self._release else found.f
        return np.asarray(found.coefficients @ found.basis(self.first))

    @cached_property
    def _has_inflow(self) -> bool:
        return bool((self._is_open & (inward_speeds(self._space, self._scaled_body(self.operator)) > 0)).any())

    @cached_property
    def _is_open(self) -> Array:
        """For each facet of the boundary."""
        return np.asarray(wall_owners(self._body, self.walls) < 0)
