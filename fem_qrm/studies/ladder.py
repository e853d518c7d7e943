"""Measure the runs of a convergence study against their reference."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..api.record import CauchyData
from ..api.solver import reconstruct
from ..base.errors import collected_warnings, warn
from ..base.validation import Array
from ..elements.families.lagrange import P2
from ..elements.families.registry import FAMILIES
from ..elements.sampling import Sample
from ..meshing.body import Body
from ..meshing.simplices import Mesh
from ..planning.settings import parse_settings
from ..planning.window import columns_within, initial_time
from ..problem.data import live_sensors
from ..problem.operator import Operator
from .fields import Fields, Instants
from .orders import fitted_order, order_from_changes
from .running import Outcome
from .stalls import Flaw, flaws_of, likely_cause, stalled_count
from .table import Row

# A run sends back about this many numbers at most, and is sampled at this many points at most.
_MOST_NUMBERS = 3_000_000
_MOST_POINTS = 120_000


@dataclass(frozen=True)
class Run:
    """The little of a result that travels back from a worker. The seconds are those of the solve alone."""

    fields: Fields
    background: float
    unknowns: int
    seconds: float


@dataclass(frozen=True)
class Gauge:
    """Where and when one element's runs are sampled."""

    sample: Sample
    instants: Instants

    def run(self, mesh: Mesh, operator: Operator, data: CauchyData, settings: dict[str, Any]) -> Run:
        began = time.perf_counter()
        result = reconstruct(mesh, operator, data, **settings)
        seconds = time.perf_counter() - began
        fields = Fields.of_result(result, self.sample, result.start + result.settings["window"] * self.instants.shares)
        return Run(fields, result.settings["background"], result.sizes["unknowns"], seconds)


@dataclass(frozen=True)
class Errors:
    """One kind of error on each level, with NaN where there is none.

    Attributes
    ----------
    orders : from the next coarser level
    levels : those that have an error, from coarse to fine
    """

    values: Array
    orders: Array
    levels: list[int]


@dataclass(frozen=True)
class Convergence:
    """One element's rows, its fitted order, the levels that have stalled, and a note on those if there are any."""

    rows: list[Row]
    order: float
    stalled: list[int]
    notes: list[str]


class Ladder:
    """The levels of a study. Each of `meshes` is a mesh, and how often it is halved."""

    def __init__(
        self, meshes: list[tuple[Mesh, int]], operator: Operator, data: CauchyData, held: dict[str, Any], exact: Any
    ) -> None:
        self._data, self._exact = data, exact
        shape = Operator(symmetry=operator.symmetry)
        bodies = [Body.unoutlined(mesh, shape) for mesh, _ in meshes]
        halvings = np.array([refine for _, refine in meshes])
        self._h = np.array([body.cell_size * body.frame.length for body in bodies]) / 2**halvings
        self._mesh, self._refine = meshes[self._h.argmin()]
        self.body = Body.of(self._mesh, shape, sensors=data.points[live_sensors(data)])
        settings = parse_settings({name: held.get(name) for name in ("start", "window", "n_modes")})
        assert settings.window and settings.n_modes
        with collected_warnings(silent=True):
            self._start, self._window = initial_time(data, settings), settings.window
        self._instants = Instants.for_modes(settings.n_modes)

    def gauge(self, element: Any) -> Gauge:
        """Return the finest mesh's quadrature for the square of an element's error, as far as that is affordable."""
        most = min(_MOST_POINTS, _MOST_NUMBERS // len(self._instants.shares))
        order = 2 * FAMILIES.get(element, P2).degree + 2
        return Gauge(Sample.within(self.body, self._refine, order, most), self._instants)

    def reference(self, gauge: Gauge) -> Fields | None:
        if self._exact is None:
            return None
        times = self._start + self._window * gauge.instants.shares
        return Fields.of_exact(self._exact, self._mesh, gauge.sample, self._start, times)

    def measure(self, element: Any, runs: list[Outcome], gauge: Gauge, exact: Fields | None) -> Convergence:
        """Measure one element's runs. Warns if its error stalls."""
        exact_state = exact if exact and exact.state is not None else None
        errors = {
            "": self._errors(runs, Fields.error, gauge, exact),
            "h1_": self._errors(runs, Fields.h1_error, gauge, exact),
            "u_": self._errors(runs, partial(Fields.state_error, instants=gauge.instants), gauge, exact_state),
        }
        rows: list[Row] = []
        for level, run in enumerate(runs):
            row = {"element": element, "level": level, "h": float(self._h[level])}
            row["unknowns"] = run.value and run.value.unknowns
            for prefix, kind in errors.items():
                row |= {f"{prefix}error": float(kind.values[level]), f"{prefix}order": float(kind.orders[level])}
            rows.append(row | run.notes() | ({"seconds": run.value.seconds} if run.value else {}))
        of_f, levels = errors[""], errors[""].levels
        # While the errors themselves fall, coarse meshes are only short of their limit.
        falls = np.array([fitted_order(self._h[pair], of_f.values[pair]) for pair in map(list, pairwise(levels))])
        count = stalled_count(falls, FAMILIES[element].order) if element in FAMILIES else 0
        if not count:
            return Convergence(rows, self._fitted(of_f, levels), [], [])
        sound, stalled = levels[:-count], levels[-count:]
        message = self._stall(element, of_f)
        for level in stalled:
            rows[level]["warnings"] = f"{rows[level]['warnings']} {message}".strip()
        warn(message)
        which = f"the stalled level{'s' * (count > 1)} {', '.join(map(str, stalled))}"
        if len(sound) < 2:
            note = f"The fitted order of {element} includes {which}, since too few others remain."
            return Convergence(rows, self._fitted(of_f, levels), stalled, [note])
        note = f"The fitted order of {element} leaves out {which}."
        return Convergence(rows, self._fitted(of_f, sound), stalled, [note])

    def _fitted(self, errors: Errors, levels: list[int]) -> float:
        """Return the order of f over some `levels`, from coarse to fine."""
        if self._exact is not None:
            return fitted_order(self._h[levels], errors.values[levels])
        return float(errors.orders[levels[1:]].mean()) if len(levels) > 1 else np.nan

    def _errors(self, runs: list[Outcome], measure: Callable[..., float], gauge: Gauge, exact: Fields | None) -> Errors:
        h, (values, orders) = self._h, np.full((2, len(runs)), np.nan)
        done = [level for level in np.argsort(-h, kind="stable") if runs[level].value]

        def distance(level: int, reference: Fields) -> float:
            return measure(runs[level].value.fields, reference, gauge.sample, runs[level].value.background)

        if exact is not None:
            values[done] = [distance(level, exact) for level in done]
            for pair in map(list, pairwise(done)):
                orders[pair[1]] = fitted_order(h[pair], values[pair])
            return Errors(values, orders, done)
        values[done[:-1]] = [distance(level, runs[done[-1]].value.fields) for level in done[:-1]]
        # The finest solution's own error would bias the ratio of two errors, but not that of two changes.
        changes = np.array([distance(level, runs[finer].value.fields) for level, finer in pairwise(done)])
        for first, level in enumerate(done[1:-1]):
            orders[level] = order_from_changes(h[done[first : first + 3]], changes[first : first + 2])
        return Errors(values, orders, done[:-1])

    def _stall(self, element: str, errors: Errors) -> str:
        last = errors.levels[-1]
        cause = likely_cause(errors.values[errors.levels], self._flaws, self._exact is not None)
        return (
            f"The error of {element} stalls near {errors.values[last]:.1e}: its last order is "
            f"{errors.orders[last]:.1f}, where {FAMILIES[element].order} is due. {cause}"
        )

    @cached_property
    def _flaws(self) -> list[Flaw]:
        return flaws_of(self.body, self._data, columns_within(self._data.times - self._start, self._window))
