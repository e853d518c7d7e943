"""Two sensors that are swapped, or one that drifts, is dead or is misplaced."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial, legendre

from ...base.errors import format_point
from ...base.validation import Array
from ...models.corrected.posterior import Posterior
from ...planning.setup import CorrectedSetup
from ...problem.data import sensor_label
from ...problem.noise import noise_level
from ..findings import SLIGHT_MISFIT
from .explanation import Explanation, Suspicion, linear_gain, refit

# The sensors that are missed most are screened, each against as many partners.
_SUSPECTS = 8
# A fault gets the name of a pattern that leaves less than this share of its variance.
_LEFT_OVER = 0.1
# Detail that the splines lack has faded once heat has crossed this many of them.
_FEW_SPLINES = 2

_DROP = "Leave it out of the record."


def suspicions(posterior: Posterior) -> Iterator[Suspicion]:
    record, predicted = posterior.record, posterior.mean_run[1].value
    value = np.where(np.isnan(record.value), predicted, record.value)
    tested = np.unique(posterior.layout.value.channels.averaging.indices)
    if len(tested) < 2:
        return
    misses = (value - predicted)[tested]
    # Offsets would hide a drift from the first ranking, and a dead sensor's level is hidden from the second.
    rankings = [np.argsort(-size)[:_SUSPECTS] for size in ((misses**2).mean(axis=1), misses.var(axis=1))]
    suspects = tested[np.unique(rankings)]
    # The worst of many sensors stands out by chance.
    chance = float(np.log(len(tested)))
    gains = {}
    # Neighbours may share their rows. The one that is missed most then answers for them.
    for sensor in sorted(suspects, key=lambda sensor: ((value - predicted)[sensor] ** 2).sum()):
        columns = _fault_columns(posterior, sensor)
        gains[columns.tobytes()] = linear_gain(posterior, columns)[0] - chance, int(sensor)
    yield from (Suspicion(gain, partial(_faulty, sensor)) for gain, sensor in sorted(gains.values())[-2:])
    if pairs := _likely_pairs(record.value, value, predicted, suspects):
        rows = posterior.layout.value
        changes = [rows.means(record.value) - rows.means(record.value[_order(pair, len(value))]) for pair in pairs]
        score = posterior.score(np.pad(np.transpose(changes), ((0, len(posterior.layout.wall_flux)), (0, 0))))
        swaps = score.gradient - score.information.diagonal() / 2
        yield Suspicion(float(swaps.max()) - chance, partial(_swapped, pairs[swaps.argmax()]))


def _fault_columns(posterior: Posterior, sensor: int) -> Array:
    """Return a few smooth errors of one sensor."""
    rows = posterior.likelihood.rows
    is_own = rows.of_sensor(sensor)
    spans = 2 * rows.span / max(rows.span.max(), 1) - 1
    return np.asarray(is_own[:, None] * legendre.legvander(spans, int(np.clip(is_own.sum() - 1, 0, 3))))


def _likely_pairs(read: Array, filled: Array, predicted: Array, suspects: Array) -> list[tuple[int, int]]:
    gaps, own, pairs = np.isnan(read), ((filled - predicted) ** 2).sum(axis=1), set()
    for one in suspects:
        swapped = ((filled[one] - predicted) ** 2).sum(axis=1) + ((filled - predicted[one]) ** 2).sum(axis=1)
        # Only sensors that record at the same times can stand in for each other.
        others = np.flatnonzero(((gaps[one] != gaps).mean(axis=1) < 0.2) & (np.arange(len(read)) != one))
        pairs |= {
            (min(one, other), max(one, other)) for other in others[np.argsort((swapped - own)[others])[:_SUSPECTS]]
        }
    return sorted(pairs)


def _order(pair: tuple[int, int], count: int) -> Array:
    order = np.arange(count)
    order[list(pair)] = pair[::-1]
    return order


def _swapped(pair: tuple[int, int], start: Posterior) -> Explanation:
    record = start.record
    order = _order(pair, len(record.value))
    records = [replace(record, value=record.value[order])]
    if record.live["flux"][list(pair)].all():
        records.append(replace(record, value=record.value[order], flux=record.flux[order]))
    trials = [refit(start, start.response.adapted(one, start.factors), one) for one in records]
    names = " and ".join(sensor_label(record.data, sensor) for sensor in pair)
    best = min(trials, key=lambda trial: trial.cost)
    return Explanation(f"with sensors {names} swapped", "Check their wiring and positions.", best)


def _faulty(sensor: int, start: Posterior) -> Explanation:
    """The sensor keeps its rows, with large errors of its own, so that the evidence can be compared."""
    record = start.record
    is_input = start.response.equation.is_open & (np.arange(len(record.flux)) == sensor)
    record = replace(record, suspect=sensor, flux=np.where(is_input[:, None], np.nan, record.flux))
    trial = refit(start, start.response.adapted(record, start.factors), record)
    return Explanation(*_fault(trial, sensor), trial)


def _fault(trial: Posterior, sensor: int) -> tuple[str, str]:
    """Return the finding and the remedy, from how a sensor differs from what the others predict for it."""
    record, setup = trial.record, trial.layout.setup
    present, name = ~np.isnan(record.value[sensor]), sensor_label(record.data, sensor)
    s, read = setup.window.s[present], record.value[sensor, present]
    miss, noise = read - trial.mean_run[1].value[sensor, present], noise_level(s, read[None], relative=0.0).additive
    place, left_there = _likeliest_place(trial, s, read)
    tolerated = noise**2 + _LEFT_OVER * (miss.var() - noise**2)
    is_history = len(s) > 3 and miss.var() > noise**2
    if is_history and read.var() < tolerated:
        return f"without sensor {name}, which is dead: it hardly moves while its surroundings do", _DROP
    if _is_fine_detail(setup, s, read, miss, noise):
        return (
            f"apart from detail near sensor {name} that is too fine for the splines or the mesh",
            "The sensor is probably sound. Grade the mesh towards any heater there, and give support= round the "
            "sources, so that the splines are spent on them.",
        )
    if is_history and (miss - (line := Polynomial.fit(s, miss, 1))(s)).var() < min(tolerated, left_there):
        return f"without sensor {name}, which drifts by {line(s[-1]) - line(s[0]):.2g} over the record", _DROP
    if np.linalg.norm(place - record.data.points[sensor]) < setup.spacing * setup.body.frame.length / 2:
        return f"without sensor {name}, which is faulty", _DROP
    return (
        f"without sensor {name}, which is faulty or misplaced: it is listed at "
        f"{format_point(record.data.points[sensor])}, and reads most like {format_point(place)}",
        "Correct its position, or leave it out of the record.",
    )


def _is_fine_detail(setup: CorrectedSetup, s: Array, read: Array, miss: Array, noise: float) -> bool:
    """Tell whether a miss is slight, or fades in the time that heat takes to cross a few splines."""
    is_late = s * setup.window.length * setup.scales.diffusivities[0] > (_FEW_SPLINES * setup.spacing) ** 2
    if np.mean(miss**2) - noise**2 < SLIGHT_MISFIT**2 * np.mean(read**2):
        return True
    early, late = (np.mean(miss[part] ** 2) - noise**2 if part.any() else np.nan for part in (~is_late, is_late))
    return bool(late < _LEFT_OVER**2 * early)


def _likeliest_place(trial: Posterior, s: Array, read: Array) -> tuple[Array, float]:
    """Return the node whose history is most like some readings, and the mean square of the difference."""
    state, setup = trial.mean_run[0], trial.layout.setup
    design = trial.response.basis.grid.interpolation(s) @ state.histories
    energies = ((state.coefficients @ (design.T @ design)) * state.coefficients).sum(axis=1)
    distances = energies - 2 * state.coefficients @ (design.T @ read) + read @ read
    place = setup.body.frame.physical(setup.space.points[distances.argmin()])
    return place.round(3 - int(np.log10(setup.body.frame.length))), float(distances.min() / len(s))
