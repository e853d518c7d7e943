"""Join the reconstructions of a long record's spans. Each speaks for its own times, and the first for f."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.validation import Array
from ..forward.driven import State
from ..forward.time_grid import Tabulated, TimeGrid
from ..planning.histories.spans import Span
from .estimates import Estimate
from .fit.residuals import Residuals
from .histories import Course, FoundHistory
from .reconstruction import Reconstruction
from .stitching import largest_of, least_settled

# Each quantity keeps no more draws of its errors than make this many numbers, unless they would be too few.
_MOST_NUMBERS = 4_000_000
_FEWEST_DRAWS = 50
_MOMENTS = np.linspace(0, 1, 33)


def trimmed(found: Reconstruction) -> Reconstruction:
    """Keep no more of a span's state than the whole will need."""
    assert isinstance(found.basis, Tabulated)
    state = State(found.coefficients, found.basis.values).compressed()
    return replace(found, coefficients=state.coefficients, basis=Tabulated(found.basis.grid, state.histories))


def joined(parts: Sequence[tuple[Span, Reconstruction]], samples: int) -> Reconstruction:
    """They all have one space. Each span's factors multiply the coefficients that the one before has found."""
    spans, founds = zip(*parts, strict=True)
    first = founds[0]
    length = spans[-1].end - first.start
    basis, coefficients = _state(parts, length)
    factors = {name: float(np.prod([found.factors[name] for found in founds])) for name in first.factors}
    # In a quiet span, any share of the signal is large and means nothing.
    strongest = max(founds, key=lambda found: float(np.ptp(found.coefficients @ found.basis(_MOMENTS).T)))
    return replace(
        first,
        basis=basis,
        coefficients=coefficients,
        histories={name: _history(spans, [found.histories[name] for found in founds]) for name in first.histories},
        settings=first.settings | {"window": length},
        sizes=first.sizes
        | {"samples": samples, "unknowns": sum(found.sizes["unknowns"] for found in founds), "spans": len(spans)},
        misfits=strongest.misfits,
        residuals=_residuals(spans, founds),
        noise=largest_of([found.noise for found in founds]) | strongest.noise,
        factors=factors,
        estimates=first.estimates | {name: _estimate(founds, name, factor) for name, factor in factors.items()},
        iteration=least_settled(founds),
        log_evidence=None,
        lcurve=None,
    )


def _estimate(founds: Sequence[Reconstruction], name: str, factor: float) -> Estimate:
    """The last span's doubt is that of them all, unless even that is too large to report."""
    last = founds[-1].estimates[name]
    factor = np.nan if np.isnan(last.factor) else factor
    return replace(founds[0].estimates[name], factor=factor, std=factor * last.std / last.factor)


def _residuals(spans: Sequence[Span], founds: Sequence[Reconstruction]) -> Residuals:
    sensors = np.arange(len(founds[0].sensors))
    parts = []
    for span, found, is_followed in zip(spans, founds, _are_followed(spans), strict=True):
        assert found.residuals is not None
        times = found.residuals.times
        # The sample that marks a span's end may be no time of the record.
        is_sampled = ~np.isnan(np.vstack(list(found.residuals.by_quantity.values()))).all(axis=0)
        parts.append((sensors, found.residuals.only(sensors, is_sampled & _is_own(span, times, is_followed))))
    return Residuals.joined(len(sensors), parts)


def _is_own(span: Span, times: Array, is_followed: bool) -> Array:
    slack = 1e-9 * (span.end - span.start)
    return np.asarray((times >= span.own_start - slack) & (times < span.own_end + (-slack if is_followed else slack)))


def _are_followed(spans: Sequence[Span]) -> list[bool]:
    return [span.follows for span in spans[1:]] + [False]


def _state(parts: Sequence[tuple[Span, Reconstruction]], length: float) -> tuple[Tabulated, Array]:
    """Return functions of time over all the spans, and the fields that they multiply."""
    first = parts[0][1]
    nodes: list[Array] = []
    states = []
    for (span, found), is_followed in zip(parts, _are_followed([span for span, _ in parts]), strict=True):
        assert isinstance(found.basis, Tabulated)
        times = found.start + found.settings["window"] * found.basis.grid.nodes
        # An estimate may have moved the first start.
        is_own = _is_own(span if nodes else replace(span, own_start=found.start), times, is_followed)
        nodes.append((times[is_own] - first.start) / length)
        level = State(np.full(len(first.f), found.background - first.background), np.ones(is_own.sum()))
        states.append(State.sum(State(found.coefficients, found.basis.values[is_own]), level).compressed())
    # Here the fields stand in the place of the functions of time, so that it is they that become few.
    all_fields = np.hstack([state.coefficients for state in states])
    fields = State(np.ones((1, all_fields.shape[1])), all_fields).compressed().histories
    functions = np.vstack([state.histories @ (state.coefficients.T @ fields) for state in states])
    return Tabulated(TimeGrid(np.concatenate(nodes)), functions), fields


def _history(spans: Sequence[Span], parts: Sequence[FoundHistory]) -> FoundHistory:
    """A long gap between spans holds one knot, at which all is NaN."""
    followed = _are_followed(spans)
    spans = [replace(spans[0], own_start=parts[0].times[0]), *spans[1:]]
    kept = [_is_own(span, part.times, is_on) for span, part, is_on in zip(spans, parts, followed, strict=True)]
    times = np.concatenate([part.times[is_own] for part, is_own in zip(parts, kept, strict=True)])
    gaps = np.cumsum([is_own.sum() for is_own in kept])[:-1][~np.array(followed[:-1], dtype=bool)]

    def side_by_side(tables: Sequence[Array]) -> Array:
        whole = np.hstack([table[:, is_own] for table, is_own in zip(tables, kept, strict=True)])
        return np.insert(whole, gaps, np.nan, axis=1)

    draws = max(_MOST_NUMBERS // len(times), _FEWEST_DRAWS)
    courses = {}
    for quantity in parts[0].courses:
        own = [part.courses[quantity] for part in parts]
        courses[quantity] = Course(
            side_by_side([course.mean for course in own]),
            side_by_side([course.std for course in own]),
            side_by_side([_by_their_sums(course.errors[:draws]) for course in own]),
        )
    covariances = [part.covariance for part in parts if part.covariance is not None]
    return replace(
        parts[0],
        times=np.insert(times, gaps, (times[gaps - 1] + times[gaps]) / 2),
        courses=courses,
        covariance=side_by_side(covariances) if covariances else None,
    )


def _by_their_sums(errors: Array) -> Array:
    """Sort draws, shape (c, J). An offset or a factor errs alike in all spans, so their sums must not cancel."""
    return errors[np.argsort(errors.sum(axis=1))]
