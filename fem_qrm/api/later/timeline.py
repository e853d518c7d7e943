"""The state and its standard deviation at any time from the start on: in the window, or as a forecast."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...base.errors import InputError, collected_warnings, note, warn
from ...base.validation import Array
from ...io.results.inputs import stored_walls
from ...io.results.xdmf import Sampler
from ...linalg.memory import require_room_for
from ...linalg.threads import one_thread
from ...models.corrected.outcome import KEPT_MEMBERS
from ...models.forecast.forecast import Forecast
from ...models.forecast.outlook import DeviationTable, ErrorDraws, Outlook
from ...models.reconstruction import Reconstruction
from ...planning.histories.sought import sought_in
from ...problem.operator import Operator, has_current
from ...problem.walls import Walls
from .replay import Replay

# Rounding may put a time this share of the window outside it.
_SLACK = 1e-7
# No body is followed for more than this many windows, over which the steps would lose their digits.
_LONGEST = 1e6
# A saved deviation falls quickly at first, and follows any histories as closely as this many numbers allow.
_SAVED_TIMES = np.union1d(np.geomspace(1e-4, 0.1, 19), np.linspace(0, 1, 21).round(2))
_MOST_SAVED = 2_000_000
_CLEAN_INFLOW = (
    "A current enters where no wall is known. The record shows nothing coming with it, so after the start it is taken "
    "to bring only the background. Neither the state nor its error bars allow for anything that is yet to arrive."
)


class Timeline:
    """Keeps the latest forecast, since a picture or a table asks for the same times again and again."""

    def __init__(self, found: Reconstruction, replay: Replay) -> None:
        self._found = found
        self._replay = replay
        self._latest: Forecast | None = None
        self._latest_deviations: DeviationTable | None = None

    def state(self, points: Any, t: Any, outside: str) -> Array:
        found = self._found
        t = found.calendar.times("t", t)
        s, is_run = self._scaled(t)
        if not is_run.any():
            return found.state(points, t, outside)
        u = found.state(points, found.start + found.settings["window"] * s.clip(max=1), outside)
        probes, missed = found.probes(points, outside)
        with self._forecast(s) as forecast:
            u[:, is_run] = forecast.state(probes, s[is_run])
        u[missed] = np.nan
        return u.reshape(len(u), *np.shape(t))

    def std(self, points: Any, t: Any, outside: str) -> Array:
        found = self._found
        at_start = found.std(points, outside)[:, None]
        t = found.calendar.times("t", t)
        s, is_run = self._scaled(t)
        # Fifty members of an ensemble are run at once.
        require_room_for(len(at_start), s.size, 4 + len(found.factors), 50 * found.coefficients.shape[1])
        probes = found.probes(points, outside)[0]
        std = np.empty((len(at_start), len(s)))
        if is_run.any():
            with self._forecast(s) as forecast:
                self._latest_deviations = self._latest_deviations or forecast.deviations(self._error_draws)
            std[:, is_run] = self._latest_deviations(probes, s[is_run])
        if not is_run.all():
            std[:, ~is_run] = self._std_in_window(probes, s[~is_run].clip(0, 1))
        is_f = (s <= 0) & ("release" not in found.settings)
        return np.where(is_f | np.isnan(at_start), at_start, std).reshape(len(std), *np.shape(t))

    def prepare(self, last: float, with_std: bool) -> None:
        """Do now what takes long for times up to the `last`."""
        anywhere = self._found.sensors[:1]
        with collected_warnings(silent=True):
            self.state(anywhere, last, "nan")
            if with_std:
                self.std(anywhere, last, "nan")

    @property
    def samplers(self) -> tuple[Sampler, Sampler | None]:
        """The state and any deviation as functions of points and times, with NaN outside the body."""
        return partial(self.state, outside="nan"), partial(self.std, outside="nan") if self.has_std else None

    @property
    def assumptions(self) -> list[str]:
        """Those behind the state after the start, beyond the problem's own."""
        return [_CLEAN_INFLOW] if self._clean_run else []

    @property
    def has_std(self) -> bool:
        """Whether there is one after the start."""
        found = self._found
        return found.f_std is not None and (found.origin is not None or found.outlook is not None)

    def outlook(self) -> Outlook | None:
        """Return what a saved result needs to give the same answers."""
        found = self._found
        if found.origin is None or found.f_std is None:
            return found.outlook
        s = self._times_to_save()
        with one_thread():
            try:
                deviations = DeviationTable(s, self._replay.deviation(self._everywhere, s, KEPT_MEMBERS))
            except (InputError, MemoryError) as problem:
                warn(f"The result is saved without its errors after the start, since solving again failed. {problem}")
                return None
            try:
                return Outlook(deviations, self._equation[0], self._error_draws)
            except InputError as refusal:
                return Outlook(deviations, refusal=str(refusal))

    def _scaled(self, t: Array) -> tuple[Array, Array]:
        """Return the times in windows since the start, shape (k,), and which of them need a run of the equation."""
        found = self._found
        s = (t - found.start) / found.settings["window"]
        if s.ndim > 1 or (s < -_SLACK).any() or (s > _LONGEST).any():
            raise InputError(
                f"t must be a time, or a list of times, on the record's clock: from {found.start:.10g} on, and within "
                f"a million windows of that; got {t.tolist()!r:.80}."
            )
        s = np.atleast_1d(s)
        return s, s > (_SLACK if s.max(initial=0.0) > _SLACK and self._clean_run else 1 + _SLACK)

    def _std_in_window(self, probes: sparse.csr_array, s: Array) -> Array:
        found = self._found
        with one_thread():
            std = self._replay.deviation(probes, s) if found.origin else self._saved.deviations(probes, s)
        return np.where(found.is_in_gap(s), np.nan, std) if found.histories else std

    @contextmanager
    def _forecast(self, s: Array) -> Iterator[Forecast]:
        equation = self._equation
        last = max(float(s.max()), 1.0)
        try:
            with one_thread():
                if self._latest is None or self._latest.last != last:
                    within_window = self._clean_run if last == 1 else None
                    self._latest = within_window or Forecast(self._found, *equation, self._first, last)
                    self._latest_deviations = None
                yield self._latest
        except InputError as problem:
            raise InputError(f"No forecast can be made {self._past_the_window}. {problem}") from None

    @cached_property
    def _first(self) -> float:
        """The scaled time at which forecasts begin."""
        if self._clean_run:
            return 0.0
        Forecast(self._found, *self._equation, 0.5, 1.0).require_passive_surroundings()
        return 1.0

    @cached_property
    def _clean_run(self) -> Forecast | None:
        """The run from f over the window, if it should bound the fit's state. Forecasts then start from f too."""
        with suppress(InputError), one_thread():
            operator, walls = self._equation
            run = Forecast(self._found, operator, walls, 0.0, 1.0)
            if has_current(operator) and run.has_clean_inflow():
                note(_CLEAN_INFLOW)
                return run
        return None

    @cached_property
    def _equation(self) -> tuple[Operator, Walls]:
        found = self._found
        if found.settings["model"] != "corrected":
            raise InputError(
                f"The paper's model holds u only in the window, and not {self._past_the_window}. For a forecast, "
                "reconstruct with model='corrected', and give any walls that you know."
            )
        if found.origin is None:
            if self._saved.operator is None:
                raise InputError(self._saved.refusal)
            return self._saved.operator, stored_walls(found)
        if sought := sought_in(found.origin.operator, found.origin.settings.walls):
            raise InputError(
                f"The history of {sought[0].name!r} is known only from the record, so no forecast can be made "
                f"{self._past_the_window}. To try a future for it, give simulate that wall or heating, with this "
                "result's state at the window's end as initial= and that time as start=."
            )
        fitted = found.fitted_origin()
        return fitted.operator, fitted.settings.walls

    @cached_property
    def _error_draws(self) -> ErrorDraws:
        if self._found.origin:
            return self._replay.error_draws(self._everywhere)
        assert self._saved.draws is not None
        return self._saved.draws

    @property
    def _saved(self) -> Outlook:
        if self._found.outlook is None:
            raise InputError(
                "This result was saved without its equation and its errors after the start, as earlier releases did. "
                "Reconstruct again."
            )
        return self._found.outlook

    @property
    def _everywhere(self) -> sparse.csr_array:
        return sparse.eye_array(self._found.space.size, format="csr")

    @property
    def _past_the_window(self) -> str:
        found = self._found
        return f"past t = {found.start + found.settings['window']:.10g}{found.unit('time')}"

    def _times_to_save(self) -> Array:
        found = self._found
        if not found.histories:
            return _SAVED_TIMES
        knots = next(iter(found.histories.values())).times
        knots = knots[:: 1 + len(knots) * found.space.size // _MOST_SAVED]
        return np.union1d(_SAVED_TIMES, ((knots - found.start) / found.settings["window"]).clip(0, 1))
