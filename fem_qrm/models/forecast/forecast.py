"""Carry a reconstruction on from the end of its window."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.errors import InputError, warn
from ...base.validation import Array
from ...elements.space import Space
from ...forward.walls import wall_owners
from ...meshing.body import Body
from ...problem.linearisation import Linearisation
from ...problem.operator import Operator
from ...problem.release import Release
from ...problem.scaling import with_factors
from ...problem.walls import OPEN_BOUNDARY, Fixed, Insulated, Walls
from ..reconstruction import Reconstruction
from .outlook import DeviationTable, FinalErrors
from .run import TOLERANCE, Run

# The state is smooth by the window's end, and changes little over this share of the window.
_PACE = 1 / 32
# The change of a factor's logarithm by which a run is differentiated. It must stand out from the steps' error.
_PERTURBATION = 0.01
# An open boundary matters if it may move u by this share of its range.
_MATTERS = 0.1


@dataclass(frozen=True, eq=False)
class Forecast:
    """The state of a reconstruction from the scaled time `first`, at which it is known, to `last`.

    Where the boundary has no wall, the surroundings are taken to be passive. Three runs then bound u: with no flux
    there, with u at the background, and with u held as it is.
    """

    found: Reconstruction
    operator: Operator
    walls: Walls
    last: float
    first: float = 1.0

    def state(self, probes: sparse.csr_array, s: Array) -> Array:
        """Return u at points and scaled times, shape (p, k)."""
        low, high = self._bounds(self._share(s))
        middle = (low + high) / 2
        doubt = probes @ (high - middle)
        if (doubt > _MATTERS * np.abs(middle).max(axis=0)).any():
            warn(
                f"No wall is known on the boundary, or on a part of it, and what happens there may move this forecast "
                f"by {doubt.max():.2g}{self.found.unit('value')} either way. std includes that. Give walls= to narrow "
                "it, or for open surroundings use a larger mesh."
            )
        return np.asarray(self.found.background + probes @ middle)

    def deviations(self, final: FinalErrors) -> DeviationTable:
        """Return the standard deviation of u, given its errors at the beginning."""
        run = self._runs[0]
        others = [self._run({name: float(np.exp(_PERTURBATION))}) for name in final.factors]
        shares = []
        variances = []
        for share, errors in run.errors(final.state, final.source):
            u = run.state(share)
            for other, of_factor in zip(others, final.factors.values(), strict=True):
                errors = errors + np.outer((other.state(share) - u) / _PERTURBATION, of_factor)
            shares.append(share)
            variances.append(np.einsum("nc,nc->n", errors, errors) + (TOLERANCE * np.abs(u).max()) ** 2)
        low, high = self._bounds(np.array(shares))
        # Any state between the bounds counts as equally likely.
        variance = np.column_stack(variances) + (high - low) ** 2 / 12
        return DeviationTable(self.first + (self.last - self.first) * np.array(shares), np.sqrt(variance))

    def _share(self, s: Array) -> Array:
        return np.asarray((s - self.first) / (self.last - self.first))

    def _bounds(self, shares: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest of the runs, shapes (n, k)."""
        states = np.array([run.state(shares).T for run in self._runs])
        return states.min(axis=0), states.max(axis=0)

    @cached_property
    def _runs(self) -> list[Run]:
        if not self._is_open:
            return [self._run({})]
        if self.first == 1:
            self._require_passive_surroundings()
        fixed = Fixed(self.found.background)
        return [self._run({}), self._run({}, fixed), self._run({}, fixed, is_held=True)]

    def _run(self, factors: Mapping[str, float], elsewhere: Fixed | None = None, is_held: bool = False) -> Run:
        found = self.found
        operator, walls = with_factors(self.operator, self.walls, factors)
        if self._is_open:
            walls = walls | {OPEN_BOUNDARY: elsewhere or Insulated()}
        start, end = found.start + found.settings["window"] * np.array([self.first, self.last])
        body = replace(self._body, operator=operator, duration=end - start).over(start, end)
        release = Release.of(found.settings.get("release"), found.start)
        return Run(
            self._space,
            body,
            walls,
            found.background,
            self._initial,
            _PACE / (self.last - self.first),
            (found.f, release) if release and release.times[-1] > start else None,
            len(walls) - 1 if is_held else None,
        )

    def _require_passive_surroundings(self) -> None:
        """Try the three runs on the second half of the window, where the sensors show what did happen."""
        found = self.found
        probes = found.space.probes(found.frame.scaled(found.sensors))[0]
        seen = probes @ found.coefficients @ found.basis(np.array([0.5, 1.0])).T
        bounds = replace(self, first=0.5, last=1.0)._bounds(np.ones(1))
        low, high = (probes @ bound[:, 0] for bound in bounds)
        miss = np.maximum(low - seen[:, 1], seen[:, 1] - high).max()
        if miss > _MATTERS * np.abs(seen).max() + 3 * found.noise.get("value", 0.0):
            raise InputError(
                "Something outside kept driving the body until the end of the window, through boundary that has no "
                "wall, so its future is not known. Give walls= for that boundary, to get a forecast."
            )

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
        return np.asarray(self.found.coefficients @ self.found.basis(self.first))

    @cached_property
    def _is_open(self) -> bool:
        return bool((wall_owners(self._body, self.walls) < 0).any())
