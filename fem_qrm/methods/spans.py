"""The corrected model on a record that is too long for one solve, span after span."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import InputError, collected_warnings
from ..base.progress import Progress
from ..base.validation import Array
from ..diagnosis.screening.saturation import screened_record
from ..diagnosis.spans import first_few, joint_findings, placed_in_time
from ..models.corrected.outcome import state_deviation, state_errors
from ..models.corrected.posterior import Inference, Posterior
from ..models.spans import joined, trimmed
from ..planning.histories.initial import HandedOn
from ..planning.histories.spans import Span
from ..planning.record import Record
from ..planning.settings import Settings, lags_for, without_settings_about_f
from ..planning.setup import CorrectedSetup, prepare_corrected
from ..problem.data import Readings
from ..problem.scaling import with_factors
from .corrected import CorrectedMethod
from .method import Answer

# Draws of the error in the state that is handed on.
_DRAWS = 50


@dataclass(frozen=True)
class _Solved:
    """One span, with the warnings about its part of the record."""

    span: Span
    method: CorrectedMethod
    inference: Inference
    heard: Sequence[str] = ()


class SpannedMethod(CorrectedMethod):
    """Its own set-up is that of the first span. Each later one keeps that mesh, and starts from the state before."""

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Answer]:
        return [self._joint_answer(record, progress) for record in records]

    def state_deviation(self, probes: sparse.csr_array, s: Array, members: int) -> Array:
        """As `state_deviation` for the first record, with `s` scaled by all the spans together."""
        start = self.setup.window.start
        times = start + s * (self.setup.spans[-1].end - start)
        deviation = np.full((probes.shape[0], len(s)), np.nan)
        for part in self._chain(self._first, Progress()):
            span = part.span
            window = part.inference.posterior.setup.window
            is_own = np.isnan(deviation[0]) & (times <= span.own_end + 1e-7 * window.length)
            if is_own.any():
                own = ((times[is_own] - window.start) / window.length).clip(0, 1)
                deviation[:, is_own] = state_deviation(part.inference.posterior, probes, own, members)
            if span.own_end >= times.max():
                break
        return deviation

    def _joint_answer(self, record: Record, progress: Progress) -> Answer:
        parts, findings, warnings = [], [], []
        notes: list[str] = []
        for part in self._chain(record, progress):
            found, tested = part.method.answer(part.inference, progress)
            parts.append((part.span, trimmed(found)))
            findings.append(tested)
            notes += part.inference.posterior.record.notes if len(parts) > 1 else ()
            warnings.append([*part.heard, *found.warnings])
        spans = self.setup.spans
        times = record.data.times
        whole = joined(parts, int(((times >= spans[0].start) & (times <= spans[-1].end)).sum()))
        cut = f"The record was too long for one solve, so it was solved in {len(spans)} spans."
        end = spans[0].start + (self.setup.settings.window or np.inf)
        if (~np.isnan(record.data.value[:, (times > spans[-1].end) & (times <= end)])).any():
            notes.insert(0, f"The samples after t = {spans[-1].end:.10g} follow a long gap, and are too few to use.")
        whole = replace(
            whole,
            warnings=tuple(placed_in_time(spans, warnings)),
            notes=(cut, *whole.notes, *first_few(list(dict.fromkeys(notes)))),
        )
        return whole, joint_findings(spans, findings)

    def _chain(self, record: Record, progress: Progress) -> Iterator[_Solved]:
        first, *later = self.setup.spans
        last = _Solved(first, self, self.infer(record, progress))
        behind = offsets = np.zeros(len(record.value))
        yield last
        for number, span in enumerate(later, 1):
            with progress.stage("spans"), collected_warnings(silent=True) as heard:
                progress.advance(number / len(self.setup.spans))
                behind = _behind_at(last.inference.posterior, span.start, behind) * span.follows
                offsets = offsets + _found_offsets(last.inference.posterior)
                data = _cut(record.data, span, first.start)
                elapsed = data.times - span.start
                errors = np.outer(offsets, elapsed >= 0) + _fading(behind, self.setup.settings, elapsed)
                data = replace(data, value=data.value - errors)
                setup = _following(last.inference.posterior, span, data)
                own = screened_record(setup, data)
                method = CorrectedMethod(setup, data, own, Progress(), 0.0)
                inference = method.infer(method.prepared(data), Progress())
            last = _Solved(span, method, inference, heard)
            yield last


def _cut(data: Readings, span: Span, first_start: float) -> Readings:
    """Keep a span's samples, and any from before the record's start. An empty one marks the span's end."""
    is_kept = (data.times < first_start) | ((data.times >= span.start) & (data.times <= span.end))
    changes: dict[str, Any] = {name: getattr(data, name)[..., is_kept] for name in ("times", "value", "flux")}
    if not len(changes["times"]) or changes["times"][-1] < span.end:
        empty = np.full(len(data.points), np.nan)
        changes = {name: np.column_stack([changes[name], empty]) for name in ("value", "flux")} | {
            "times": np.append(changes["times"], span.end)
        }
    return replace(data, **changes, notes=())


def _following(before: Posterior, span: Span, data: Readings) -> CorrectedSetup:
    """Set a span up with what the one before has found of the state, and of any estimated coefficients."""
    setup = before.setup
    operator, walls = with_factors(setup.body.operator, setup.settings.walls, before.factors)
    doubts = np.sqrt(before.factor_covariance.diagonal()).tolist()
    settings = replace(
        without_settings_about_f(setup.settings),
        start=span.start,
        window=span.end - span.start,
        walls=walls,
        element=setup.space.name,
        refine=0,
        estimate=dict(zip(before.factors, doubts, strict=True)),
        initial=_state_at(before, span.start) if span.follows else None,
    )
    try:
        own = prepare_corrected(replace(setup.body, operator=operator, duration=1.0), data, settings, is_span=True)
    except InputError as problem:
        raise InputError(f"From t = {span.start:.10g} to {span.end:.10g}: {problem}") from None
    return replace(own, whole_signal=setup.whole_signal)


def _found_offsets(posterior: Posterior) -> Array:
    """Return the sensors' offsets, shape (m,), if they have any. A later span could not tell them from its history."""
    misses = np.ma.masked_invalid(posterior.record.value - posterior.mean_run[1].value)
    return np.asarray(misses.mean(axis=1).filled(0.0) * ("offset" in posterior.likelihood.errors.variances))


def _behind_at(posterior: Posterior, time: float, at_its_start: Array) -> Array:
    """Return what each slow sensor reads above u at a time, shape (m,). A span's model has them start at u."""
    setup = posterior.setup
    grid = posterior.model.basis.grid
    state = posterior.corrected(posterior.mean_run[0])
    u = posterior.observations.at_sensors @ state.coefficients @ state.histories.T
    elapsed = np.array([time - setup.window.start])
    behind = (grid.lagged(u, setup.lags) - u) @ grid.interpolation((elapsed / setup.window.length).clip(max=1)).T
    return np.asarray((behind + _fading(at_its_start, setup.settings, elapsed))[:, 0])


def _fading(behind: Array, settings: Settings, elapsed: Array) -> Array:
    """Return what is left of that after some times, shape (m, k)."""
    lags = lags_for(settings, len(behind))[:, None].clip(1e-200)
    return np.asarray(behind[:, None] * np.exp(-elapsed.clip(0) / lags) * (elapsed >= 0))


def _state_at(posterior: Posterior, time: float) -> HandedOn:
    window = posterior.setup.window
    s = np.array([(time - window.start) / window.length])
    sampling = posterior.model.basis.grid.interpolation(s)
    state = posterior.corrected(posterior.mean_run[0])
    nodal = state.coefficients @ (sampling @ state.histories)[0] + posterior.record.background
    everywhere = sparse.eye_array(posterior.setup.space.size, format="csr")
    errors = [draws[:, 0] for _, draws, *_ in state_errors(posterior, everywhere, s, _DRAWS)]
    return HandedOn(posterior.setup.space, np.asarray(nodal), np.hstack(errors))
