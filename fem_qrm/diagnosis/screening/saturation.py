"""Leave out the readings that lie at the end of an instrument's range, and then screen the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...base.progress import Progress
from ...base.validation import Array
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.discretisation import Discretisation
from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.model import CorrectedModel
from ...models.corrected.posterior import Posterior
from ...planning.record import Record
from ...planning.settings import second_opinion
from ...planning.setup import CorrectedSetup, Setup, prepare_corrected
from ...problem.data import Readings, sensor_label
from ...problem.linearisation import is_nonlinear
from ...problem.noise import rms, rounding_step
from .faults import cut_to_window
from .glitches import without_glitches
from .piles import Piles, find_piles

# A pile is a limit if the truth seems to go beyond it by this share of the readings' range.
_OVERSHOOT = 0.04


def screened_record(setup: Setup, data: Readings) -> Record:
    """Cut a record to the window, screen it and scale it. Its `data` lack any saturated readings."""
    unsaturated, messages = _without_saturation(setup, data)
    record = cut_to_window(setup, data, unsaturated)
    if isinstance(setup, CorrectedSetup) and setup.sought:
        record = without_glitches(setup, record)
    return replace(record, doubts=(*messages, *record.doubts))


def _without_saturation(setup: Setup, data: Readings) -> tuple[Readings, list[str]]:
    """Return the record with NaN for the readings that are piled at a limit, and the words for that."""
    messages = []
    is_used = data.times >= setup.window.start
    if isinstance(setup, CorrectedSetup) and setup.spans:
        is_used &= data.times <= setup.spans[0].end
    for name in ("value", "flux"):
        samples = getattr(data, name)
        is_free = is_used & ~(setup.on_fixed_wall[:, None] & (name == "value"))
        free = samples if is_free.all() else np.where(is_free, samples, np.nan)
        stated = setup.settings.noise.resolution if name == "value" else None
        resolution = rounding_step(free) if stated is None else stated
        piles = find_piles(free, resolution)
        overshot = _overshot(setup, data, name, piles, resolution) if piles.suspect.any() else []
        is_bound = piles.certain | np.isin(piles.suspect, overshot)
        if piles.floor is not None and not (samples[is_bound] == piles.floor).any():
            messages.append(
                f"The {name} never falls below {piles.floor:.6g}, where its noise stops, so that is probably the "
                "instrument's limit. Those readings were kept. If the true level is well below it, give them as NaN."
            )
        if is_bound.any():
            row, moment = np.argwhere(is_bound)[0]
            messages.append(
                f"Left out {is_bound.sum():,} readings of the {name} that are piled at a limit, as when an instrument "
                f"saturates; sensor {sensor_label(data, row)} reads {samples[row, moment]:.6g} at "
                f"t = {data.times[moment]:.6g}. The truth there lies beyond it, so the peak rests on the other "
                "readings alone."
            )
            data = _without(data, name, is_bound)
    return data, messages


def without_piles(data: Readings, warnings: Sequence[str]) -> Readings:
    """Return a record without its saturated readings, if a result's `warnings` say that there were any."""
    for name in ("value", "flux"):
        if any(f"of the {name} that are piled" in warning for warning in warnings):
            piles = find_piles(getattr(data, name), rounding_step(getattr(data, name)))
            data = _without(data, name, piles.certain | (piles.suspect != 0))
    return data


def _without(data: Readings, name: str, is_out: Array) -> Readings:
    changes: dict[str, Any] = {name: np.where(is_out, np.nan, getattr(data, name))}
    return replace(data, **changes)


def _overshot(setup: Setup, data: Readings, name: str, piles: Piles, resolution: float) -> list[int]:
    """Return the signs of the suspect piles that the corrected model, given the other readings, goes well beyond."""
    # A flux that is left out is an unknown input, which nothing predicts.
    if name == "flux" and not setup.settings.walls:
        return []
    settings = second_opinion(setup.settings, setup.window.start)
    try:
        with collected_warnings(silent=True):
            others = _without(data, name, piles.certain | (piles.suspect != 0))
            trial = prepare_corrected(replace(setup.body, duration=1.0), others, settings)
            record = cut_to_window(trial, data, others)
            predicted = _fitted(trial, record).mean_run[1]
    except InputError:
        return []
    samples = getattr(data, name)[:, trial.window.columns]
    signs = piles.suspect[:, trial.window.columns]
    fitted = predicted.value + record.background if name == "value" else predicted.flux / trial.body.flux_scale
    # Each sensor's own offset is taken off.
    misses = np.ma.masked_invalid(fitted - samples)
    misses -= np.ma.masked_where(signs != 0, misses).mean(axis=1, keepdims=True).filled(0.0)
    scatter = rms(misses[signs == 0].compressed())
    least = max(_OVERSHOOT * (np.nanmax(samples) - np.nanmin(samples)), resolution + 2 * scatter)
    overshoots = {sign: sign * misses[signs == sign].compressed() for sign in (1, -1)}
    return [sign for sign, over in overshoots.items() if len(over) and over.mean() > least / 2 and over.max() > least]


def _fitted(setup: CorrectedSetup, record: Record) -> Posterior:
    """A history must be smooth to say anything of the readings that were left out, so its rough fit will do."""
    if setup.sought and not is_nonlinear(setup.body.operator, setup.settings.walls):
        return fit(LinearModel(Discretisation.of(setup, record), {}), record, roughly=True)
    return CorrectedModel(setup, record, Progress()).first.posterior
