"""Nonlinear terms, as an excess over the linear equation that is taken off the record until f settles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from ...forward.nonlinear.remainder import Remainder
from ...forward.nonlinear.runs import TOLERANCE, excess
from ...problem.dependence import OutOfRange
from ..iteration import Iteration, Trial, iterate
from . import tuning
from .fitting import tempered
from .posterior import Posterior


def settled(
    posterior: Posterior,
    refit: Callable[[Posterior], Posterior] | None,
    earlier: Iteration,
    advance: Callable[[float], None],
) -> Posterior:
    """Return the posterior whose own f causes the excess that was taken off its record.

    The errors and the prior are held for a few steps at a time, and then chosen again by `refit`, if there is one.
    """
    changes, best = list(earlier.changes), None
    if refit is not None and posterior.record.excess is None:
        # Fitted closely, a record that still holds its excess gives a wild f, whose own excess is wilder.
        for share in tuning.TEMPERINGS:
            steps = _Steps(tempered(best.outcome if best else posterior, share), share / 4)
            first = steps.first() if best is None else steps.resumed(best)
            best, latest = iterate(steps.take, first, share, tuning.STEPS_BETWEEN_REFITS)
            changes += latest.changes
        assert best is not None
        posterior = refit(best.outcome)
    is_stuck = False
    for number in range(tuning.MOST_REFITS + 1):
        is_last, steps = refit is None or number == tuning.MOST_REFITS, _Steps(posterior)
        first = steps.first() if best is None else steps.resumed(best)
        # The weights suit the record once choosing them again changes next to nothing.
        is_last = is_last or (posterior.prior.is_final and first.change <= tuning.SUITED_WEIGHTS)
        if is_last:
            best, latest = iterate(
                steps.take, first, tuning.SETTLED_STATE, tuning.MOST_ITERATIONS, tuning.NEARLY_SETTLED_STATE
            )
        else:
            best, latest = iterate(steps.take, first, tuning.SUITED_WEIGHTS, tuning.STEPS_BETWEEN_REFITS)
        changes += latest.changes
        advance((number + 1) / (tuning.MOST_REFITS + 1))
        # New weights may free an iteration that is stuck, but not twice over.
        was_stuck, is_stuck = is_stuck, best is first
        if refit is None or is_last or (was_stuck and is_stuck):
            break
        posterior = refit(best.outcome)
    assert best is not None
    return replace(best.outcome, iteration=Iteration(tuple(changes), latest.trouble))


class _Steps:
    """Maps the coefficients of f and of the unknown input to those that the record gives, less their excess.

    That excess is stepped to a `tolerance`.
    """

    def __init__(self, posterior: Posterior, tolerance: float = TOLERANCE) -> None:
        equation, setup, errors = posterior.response.equation, posterior.layout.setup, posterior.likelihood.errors
        self._posterior = posterior
        self._tolerance = tolerance
        self._remainder = Remainder(
            setup.space,
            equation.body,
            equation.walls,
            equation.system.walls,
            posterior.record.background,
            setup.window.start,
        )
        self._input_shape = posterior.likelihood.rows.to_flux.shape[1:]
        self._input_weight = errors.size / errors.flux_size / max(self._input_shape[0], 1) ** 0.5
        self._roots = np.sqrt(posterior.layout.sources.shares)
        self._doubt = float(np.linalg.norm(self._roots * posterior.gain.variances(with_last=True) ** 0.5))

    def first(self) -> Trial[Posterior]:
        """An answer that ignores the nonlinear terms may overshoot wildly, so start from the plainest f."""
        posterior = self._posterior
        if posterior.record.excess is None:
            with suppress(OutOfRange):
                return self.take(np.r_[posterior.prior.mean, np.zeros(self._input_shape).ravel()])
        return self._nearest_to(self._answer(posterior))

    def resumed(self, best: Trial[Posterior]) -> Trial[Posterior]:
        """Return the trial that new weights make of the best one under the old."""
        posterior, count = self._posterior, len(self._posterior.mean)
        if posterior.response is best.outcome.response:
            return self._trial(best.x, replace(posterior, excess=best.outcome.excess))
        return self._nearest_to(np.r_[best.x[:count], posterior.input(best.x[:count]).ravel()])

    def take(self, x: Array) -> Trial[Posterior]:
        posterior, count = self._posterior, len(self._posterior.mean)
        response, setup, record = posterior.response, posterior.layout.setup, posterior.record
        linear = response.evolution.state(x[:count], x[count:].reshape(self._input_shape), record.background)
        first = min(setup.window.s[setup.window.s > 0][0], setup.window.quickest)
        added = excess(
            response.equation.system,
            self._remainder,
            setup.space.points,
            linear,
            response.basis.grid,
            first,
            self._tolerance,
        )
        record = replace(record, excess=self._readings(linear, added))
        return self._trial(x, replace(posterior, record=record, excess=added))

    def _nearest_to(self, x: Array) -> Trial[Posterior]:
        """Take `x`, or a fainter state if it cannot be run."""
        for share in tuning.FAINTER_STARTS:
            with suppress(OutOfRange):
                return self.take(share * x)
        return self.take(x)

    def _trial(self, x: Array, posterior: Posterior) -> Trial[Posterior]:
        defect, count = self._answer(posterior) - x, len(posterior.mean)
        f, moved = (self._roots * (one[: count - 1] + one[count - 1]) for one in (x, defect))
        measured = np.r_[moved, self._input_weight * defect[count:]]
        size = max(float(np.linalg.norm(f)), float(np.linalg.norm(f + moved)), self._doubt, 1e-300)
        return Trial(x, defect, measured, float(np.linalg.norm(measured)) / size, posterior)

    @staticmethod
    def _answer(posterior: Posterior) -> Array:
        return np.r_[posterior.mean, posterior.input(posterior.mean).ravel()]

    def _readings(self, linear: State, added: State) -> Array:
        """Return the value and the flux that the excess adds at each sensor, shape (2, m, k)."""
        response, layout = self._posterior.response, self._posterior.layout
        setup, equation, grid = layout.setup, response.equation, response.basis.grid
        value = grid.lagged(layout.at_sensors @ added.coefficients @ added.histories.T, setup.lags)
        extra, base = (layout.at_feet @ one.coefficients @ one.histories.T for one in (added, linear))
        flux = -equation.exchange[:, None] * extra
        if len(layout.wall_flux):
            places = equation.system.walls.position(setup.sensors.facets)
            flux += np.transpose(
                [self._remainder.radiation(t, places, u) for t, u in zip(grid.nodes, (base + extra).T, strict=True)]
            )
        sampling = grid.interpolation(setup.window.s).T
        return np.array([value @ sampling, flux @ sampling])
