"""Nonlinear terms, as an excess over the linear equation that is taken off the record until f settles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from ...forward.nonlinear import excess
from ...forward.remainder import Remainder
from ...problem.dependence import OutOfRange
from ..iteration import Iteration, iterate
from . import tuning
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
    changes = list(earlier.changes)
    for number in range(tuning.MOST_REFITS + 1):
        is_last = refit is None or number == tuning.MOST_REFITS
        steps = _Steps(posterior)
        latest = steps.take(tuning.MOST_ITERATIONS if is_last else tuning.STEPS_BETWEEN_REFITS)
        posterior, changes = steps.posterior, [*changes, *latest.changes]
        advance((number + 1) / (tuning.MOST_REFITS + 1))
        # The weights suit the record once the first step under them changes next to nothing.
        if refit is None or is_last or (latest.changes[0] <= tuning.SUITED_WEIGHTS and not latest.trouble):
            break
        posterior = refit(posterior)
    return replace(posterior, iteration=Iteration(tuple(changes), steps.trouble or latest.trouble))


class _Steps:
    """Steps under one set of weights. `posterior` is the latest, and `trouble` says why its f could not be run."""

    def __init__(self, posterior: Posterior) -> None:
        equation, setup, errors = posterior.response.equation, posterior.layout.setup, posterior.likelihood.errors
        self.posterior = posterior
        self.trouble = ""
        self._remainder = Remainder(
            setup.space,
            equation.body,
            equation.walls,
            equation.system.walls,
            posterior.record.background,
            setup.window.start,
        )
        # In these units a change of the excess counts by how much it shows in the rows.
        self._units = np.array([errors.size, errors.flux_size])[:, None, None]
        self._is_read = ~np.isnan([posterior.record.value, posterior.record.flux])
        self._doubt = float(np.sqrt(posterior.layout.sources.shares @ posterior.gain.variances(with_last=True)))

    def take(self, most: int) -> Iteration:
        known = self.posterior.record.excess
        start = np.zeros(self._is_read.shape) if known is None else known / self._units
        return iterate(self._step, start, tuning.SETTLED_STATE, most, tuning.STEP_SHARE)

    def _step(self, scaled: Array) -> tuple[Array, float]:
        before = self._given(scaled * self._units, None)
        state = self._excess_state(before)
        self.posterior = self._given(self._readings(before, state), state)
        assert self.posterior.record.excess is not None
        shares = before.layout.sources.shares
        f, change = (one[:-1] + one[-1] for one in (self.posterior.mean, self.posterior.mean - before.mean))
        size = max(float(np.sqrt(shares @ f**2)), self._doubt, 1e-300)
        return self.posterior.record.excess / self._units, float(np.sqrt(shares @ change**2)) / size

    def _given(self, samples: Array, state: State | None) -> Posterior:
        return replace(self.posterior, record=replace(self.posterior.record, excess=samples), excess=state)

    def _excess_state(self, posterior: Posterior) -> State:
        """An early f may overshoot the range of a law. A fainter one then leads the iteration back."""
        response, setup, source = posterior.response, posterior.layout.setup, posterior.mean
        s, self.trouble = setup.window.s, ""
        for share in 0.5 ** np.arange(tuning.MOST_HALVINGS):
            self._linear = response.evolution.state(
                share * source, share * posterior.input(source), posterior.record.background
            )
            first = min(s[s > 0][0], setup.window.quickest)
            try:
                return excess(
                    response.equation.system,
                    self._remainder,
                    setup.space.points,
                    self._linear,
                    response.basis.grid,
                    first,
                )
            except OutOfRange as refusal:
                self.trouble = self.trouble or str(refusal)
        raise OutOfRange(self.trouble)

    def _readings(self, posterior: Posterior, state: State) -> Array:
        """Return the value and the flux that the excess adds at each sensor, shape (2, m, k)."""
        layout, equation, grid = posterior.layout, posterior.response.equation, posterior.response.basis.grid
        setup = layout.setup
        value = grid.lagged(layout.at_sensors @ state.coefficients @ state.histories.T, setup.lags)
        at_feet, linear = (layout.at_feet @ one.coefficients @ one.histories.T for one in (state, self._linear))
        flux = -equation.exchange[:, None] * at_feet
        if self._is_read[1].any():
            places = equation.system.walls.position(setup.sensors.facets)
            flux += np.transpose(
                [self._remainder.radiation(t, places, u) for t, u in zip(grid.nodes, (linear + at_feet).T, strict=True)]
            )
        sampling = grid.interpolation(setup.window.s).T
        return np.array([value @ sampling, flux @ sampling])
