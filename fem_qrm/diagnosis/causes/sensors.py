"""Two sensors that are swapped, or one that drifts, is dead or is misplaced."""

import math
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
from .hypothesis import Candidate, Explanation, column_for, refit, score_test
from .symptoms import Symptoms

# The sensors that are missed most are screened, each against as many partners.
_SUSPECTS = 8
# A fault gets the name of a pattern that leaves less than this share of its variance.
_LEFT_OVER = 0.1
# Detail that the splines lack has faded once heat has crossed this many of them.
_FEW_SPLINES = 2

_DROP = "Leave it out of the record."


def one_faulty(symptoms: Symptoms) -> Iterator[Candidate]:
    posterior = symptoms.posterior
    misses = _filled_values(posterior) - posterior.mean_run[1].value
    scores = {}
    # Neighbours may share their observations. The one that is missed most then answers for them.
    for sensor in sorted(_suspects(posterior), key=lambda sensor: (misses[sensor] ** 2).sum()):
        columns = _fault_columns(posterior, sensor)
        scores[columns.tobytes()] = score_test(posterior, columns)[0], int(sensor)
    for score, sensor in sorted(scores.values())[-2:]:
        yield Candidate(score, partial(_faulty, sensor), picked_among=len(_tested(posterior)))


def two_swapped(symptoms: Symptoms) -> Iterator[Candidate]:
    posterior = symptoms.posterior
    read = posterior.record.value
    pairs = _likely_pairs(read, _filled_values(posterior), posterior.mean_run[1].value, _suspects(posterior))
    if not pairs:
        return
    swapped = [replace(posterior.record, value=read[_order(pair, len(read))]) for pair in pairs]
    columns = np.hstack([column_for(posterior, record) for record in swapped])
    linear = posterior.score(columns)
    scores = linear.gradient - linear.information.diagonal() / 2
    count = max(math.comb(len(_tested(posterior)), 2), 1)
    yield Candidate(float(scores.max()), partial(_swapped, pairs[scores.argmax()]), picked_among=count)


def _tested(posterior: Posterior) -> Array:
    return np.unique(posterior.observations.value.groups.averaging.indices)


def _filled_values(posterior: Posterior) -> Array:
    """Return the values, shape (m, k), with the prediction in their gaps."""
    read = posterior.record.value
    return np.where(np.isnan(read), posterior.mean_run[1].value, read)


def _suspects(posterior: Posterior) -> Array:
    """Return the sensors that are missed most. A lone one has no others to be judged by."""
    tested = _tested(posterior)
    if len(tested) < 2:
        return tested[:0]
    misses = (_filled_values(posterior) - posterior.mean_run[1].value)[tested]
    # Offsets would hide a drift from the first ranking, and a dead sensor's level is hidden from the second.
    rankings = [np.argsort(-size)[:_SUSPECTS] for size in ((misses**2).mean(axis=1), misses.var(axis=1))]
    return np.asarray(tested[np.unique(rankings)])


def _fault_columns(posterior: Posterior, sensor: int) -> Array:
    """Return a few smooth errors of one sensor."""
    observations = posterior.observations
    is_own = observations.of_sensor(sensor)
    times = 2 * observations.bin / max(observations.bin.max(), 1) - 1
    return np.asarray(is_own[:, None] * legendre.legvander(times, int(np.clip(is_own.sum() - 1, 0, 3))))


def _likely_pairs(read: Array, filled: Array, predicted: Array, suspects: Array) -> list[tuple[int, int]]:
    gaps = np.isnan(read)
    own = ((filled - predicted) ** 2).sum(axis=1)
    pairs = set()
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
    trials = [refit(start, start.model.adapted(one, start.factors), one) for one in records]
    names = " and ".join(sensor_label(record.data, sensor) for sensor in pair)
    best = max(trials, key=lambda trial: trial.log_evidence)
    return Explanation(f"with sensors {names} swapped", "Check their wiring and positions.", best)


def _faulty(sensor: int, start: Posterior) -> Explanation:
    """The sensor keeps its observations, with large errors of its own, so that the evidence can be compared."""
    record = start.record
    is_input = start.model.readout.is_open & (np.arange(len(record.flux)) == sensor)
    record = replace(record, suspect=sensor, flux=np.where(is_input[:, None], np.nan, record.flux))
    trial = refit(start, start.model.adapted(record, start.factors), record)
    return Explanation(*_fault(trial, sensor), trial)


def _fault(trial: Posterior, sensor: int) -> tuple[str, str]:
    """Return the finding and the remedy, from how a sensor differs from what the others predict for it."""
    record = trial.record
    setup = trial.setup
    present = ~np.isnan(record.value[sensor])
    name = sensor_label(record.data, sensor)
    s = setup.window.s[present]
    read = record.value[sensor, present]
    miss = read - trial.mean_run[1].value[sensor, present]
    noise = noise_level(s, read[None], relative=0.0).additive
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
    state = trial.mean_run[0]
    setup = trial.setup
    design = trial.model.basis.grid.interpolation(s) @ state.histories
    energies = ((state.coefficients @ (design.T @ design)) * state.coefficients).sum(axis=1)
    distances = energies - 2 * state.coefficients @ (design.T @ read) + read @ read
    place = setup.body.frame.physical(setup.space.points[distances.argmin()])
    return place.round(3 - int(np.log10(setup.body.frame.length))), float(distances.min() / len(s))
