"""Nonlinear terms, as a correction to the linear equation that is taken off the record until f settles."""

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
from .histories.prior import natural_sizes
from .histories.tangent import extra_derivative
from .posterior import Posterior


def settled(
    posterior: Posterior,
    refit: Callable[[Posterior], Posterior] | None,
    earlier: Iteration,
    advance: Callable[[float], None],
) -> Posterior:
    """Return the posterior whose own f causes the correction that was taken off its record.

    The errors and the prior are held for a few steps at a time, and then chosen again by `refit`, if there is one.
    """
    changes = list(earlier.changes)
    best = None
    if refit is not None and posterior.record.correction is None:
        # Fitted closely, a record that still holds its correction gives a wild f, whose own correction is wilder.
        rounds = tuning.MOST_REFITS if posterior.unknowns.histories else 1
        for share in tuning.TEMPERINGS:
            for _ in range(rounds):
                steps = _Steps(tempered(best.outcome if best else posterior, share), share / 4)
                first = steps.first() if best is None else steps.resumed(best)
                best, latest = iterate(steps.take, first, share, tuning.STEPS_BETWEEN_REFITS)
                changes += latest.changes
                best = steps.relinearised(best)
                if best.change <= share:
                    break
        assert best is not None
        posterior = refit(best.outcome)
    elif posterior.unknowns.histories and posterior.discretisation.extra_derivative is None:
        steps = _Steps(posterior)
        best = steps.relinearised(steps.first())
        posterior = best.outcome
    is_stuck = False
    for number in range(tuning.MOST_REFITS + 1):
        is_last = refit is None or number == tuning.MOST_REFITS
        steps = _Steps(posterior)
        first = steps.first() if best is None else steps.resumed(best)
        # The weights suit the record once choosing them again changes next to nothing.
        is_last = is_last or (posterior.prior.locates_f and first.change <= tuning.SUITED_WEIGHTS)
        if is_last:
            best, latest = iterate(
                steps.take, first, tuning.SETTLED_STATE, tuning.MOST_ITERATIONS, tuning.NEARLY_SETTLED_STATE
            )
        else:
            best, latest = iterate(steps.take, first, tuning.SUITED_WEIGHTS, tuning.STEPS_BETWEEN_REFITS)
        changes += latest.changes
        advance((number + 1) / (tuning.MOST_REFITS + 1))
        # New weights may free an iteration that is stuck, but not twice over.
        was_stuck = is_stuck
        is_stuck = best is first
        if refit is None or is_last or (was_stuck and is_stuck):
            break
        best = steps.relinearised(best)
        posterior = refit(best.outcome)
    assert best is not None
    return replace(best.outcome, iteration=Iteration(tuple(changes), latest.trouble))


class _Steps:
    """Maps the coefficients of f and of g to those that the record gives, less their correction.

    That correction is stepped to a `tolerance`.
    """

    def __init__(self, posterior: Posterior, tolerance: float = TOLERANCE) -> None:
        equation = posterior.model.equation
        setup = posterior.setup
        self._posterior = posterior
        self._tolerance = tolerance * (tuning.CLOSER_FOR_HISTORIES if posterior.unknowns.histories else 1)
        self._remainder = Remainder(
            setup.space,
            equation.body,
            equation.walls,
            equation.system.walls,
            posterior.record.background,
            setup.window.start,
        )
        self._load_weights = _load_weights(posterior)
        self._roots = np.sqrt(posterior.splines.shares)
        self._doubt = float(np.linalg.norm(self._roots * posterior.variances_of_f**0.5))

    def first(self) -> Trial[Posterior]:
        """An answer that ignores the nonlinear terms may overshoot wildly, so start from the plainest f."""
        posterior = self._posterior
        if posterior.record.correction is None:
            with suppress(OutOfRange):
                return self.take(np.r_[posterior.prior.mean, np.zeros(len(self._load_weights))])
        return self._nearest_to(self._answer(posterior))

    def resumed(self, best: Trial[Posterior]) -> Trial[Posterior]:
        """Return the trial that new weights make of the best one under the old."""
        posterior = self._posterior
        count = len(self._posterior.mean)
        if posterior.model is best.outcome.model:
            return self._trial(best.x, replace(posterior, correction=best.outcome.correction))
        return self._nearest_to(np.r_[best.x[:count], posterior.loads(best.x[:count])])

    def relinearised(self, trial: Trial[Posterior]) -> Trial[Posterior]:
        """Return a trial under the nonlinear equation's own derivative by any histories."""
        posterior = trial.outcome
        if not posterior.unknowns.histories:
            return trial
        model = posterior.model
        a, g = np.split(trial.x, [len(posterior.mean)])
        linear = model.forward.state(a, g, posterior.record.background)
        try:
            extra = extra_derivative(model, self._remainder, posterior.corrected(linear))
        except OutOfRange:
            return trial
        renewed = posterior.under(model.with_extra_derivative(extra))
        return self._trial(trial.x, replace(posterior, likelihood=renewed.likelihood, gain=renewed.gain))

    def take(self, x: Array) -> Trial[Posterior]:
        posterior = self._posterior
        count = len(self._posterior.mean)
        model = posterior.model
        setup = posterior.setup
        record = posterior.record
        linear = model.forward.state(x[:count], x[count:], record.background)
        first = min(setup.window.s[setup.window.s > 0][0], setup.window.quickest)
        added = excess(
            model.equation.system,
            self._remainder,
            setup.space.points,
            linear,
            model.basis.grid,
            first,
            self._tolerance,
        )
        histories = posterior.unknowns.of_histories(x[count:])
        record = replace(record, correction=self._readings(linear, added), corrected_for=histories)
        return self._trial(x, replace(posterior, record=record, correction=added))

    def _nearest_to(self, x: Array) -> Trial[Posterior]:
        """Take `x`, or a fainter state if it cannot be run."""
        for share in tuning.FAINTER_STARTS:
            with suppress(OutOfRange):
                return self.take(share * x)
        return self.take(x)

    def _trial(self, x: Array, posterior: Posterior) -> Trial[Posterior]:
        defect = self._answer(posterior) - x
        count = len(posterior.mean)
        f, moved = (self._roots * posterior.unknowns.on_splines(one[:count]) for one in (x, defect))
        measured = np.r_[moved, self._load_weights * defect[count:]]
        histories = posterior.unknowns.of_histories(self._load_weights * (x + defect)[count:])
        size = max(
            float(np.linalg.norm(f)),
            float(np.linalg.norm(histories)),
            float(np.linalg.norm(f + moved)),
            self._doubt,
            1e-300,
        )
        return Trial(x, defect, measured, float(np.linalg.norm(measured)) / size, posterior)

    @staticmethod
    def _answer(posterior: Posterior) -> Array:
        return np.r_[posterior.mean, posterior.loads(posterior.mean)]

    def _readings(self, linear: State, added: State) -> Array:
        """Return the value and the flux that the correction adds at each sensor, shape (2, m, k)."""
        model = self._posterior.model
        setup = model.setup
        observations = model.observations
        grid = model.basis.grid
        value = grid.lagged(observations.at_sensors @ added.coefficients @ added.histories.T, setup.lags)
        extra, base = (observations.at_feet @ one.coefficients @ one.histories.T for one in (added, linear))
        sampling = grid.interpolation(setup.window.s).T
        flux = -model.readout.exchange[:, None] * model.readout.gains * (extra @ sampling)
        if len(observations.wall_flux):
            # A law may jump in time, so it is applied at the samples' own.
            places = model.equation.system.walls.position(setup.sensors.facets)
            at_samples = zip(setup.window.s, ((base + extra) @ sampling).T, strict=True)
            flux += np.transpose([self._remainder.through_walls(t, places, u) for t, u in at_samples])
        return np.array([value @ sampling, flux])


def _load_weights(posterior: Posterior) -> Array:
    """Return what makes each entry of g count like one of f."""
    model = posterior.model
    errors = posterior.likelihood.errors
    splines = model.unknowns.flux.size
    weights = [np.full(splines * model.basis.size, errors.size / errors.flux_size / max(splines, 1) ** 0.5)]
    for block, size in zip(model.unknowns.histories, natural_sizes(model, errors.size), strict=True):
        weights.append(np.full(block.size, errors.size / size / len(block.knots) ** 0.5))
    return np.concatenate(weights)
