"""How the rows change with the logarithm of a coefficient, or of the flux's scale."""

from collections.abc import Sequence

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from . import tuning
from .forward_map.equation import Equation
from .forward_map.observations import input_samples
from .forward_map.response import Response
from .posterior import Posterior

# The change of a parameter by which the equation is differentiated.
NUDGE = 1e-5


def sensitivities(posterior: Posterior, names: Sequence[str]) -> tuple[Array, list[State]]:
    """Differentiate by the logarithm of each named coefficient. Returns the rows, shape (p, d), and the states."""
    return derivatives(posterior, [posterior.response.equation.scaled(name, 1 + NUDGE) for name in names])


def derivatives(posterior: Posterior, nudged: Sequence[Equation]) -> tuple[Array, list[State]]:
    """The same for any parameters, given the equation with each of them raised by `NUDGE`."""
    response, record, rows = posterior.response, posterior.record, posterior.likelihood.rows
    state, flux = posterior.mean_run[0], posterior.input(posterior.mean)
    channels, samples = response.evolution.channels(state, record.background), input_samples(record, response.equation)
    columns, states = [], []
    for equation in nudged:
        evolution = response.nudged(equation)
        other = evolution.state(posterior.mean, flux, record.background, near=state)
        change = rows.of_histories(evolution.channels(other, record.background) - channels)
        # What a current brings in is worked out from the coefficients too.
        brought = posterior.likelihood.errors.inputs.mean(input_samples(record, evolution.equation) - samples)
        columns.append((change + rows.of_input(brought)) / NUDGE)
        states.append(
            State.sum(
                *(State(sign / NUDGE * one.coefficients, one.histories) for sign, one in ((1, other), (-1, state)))
            )
        )
    return np.column_stack(columns), states


def flux_sensitivity(posterior: Posterior) -> Array:
    """Return how the rows' fit would change if all flux readings were doubled, shape (p, 1)."""
    rows, record = posterior.likelihood.rows, posterior.record
    through_input = rows.of_input(posterior.likelihood.errors.inputs.mean(record.flux))
    return np.asarray(through_input - ~rows.is_value * rows.means(record))[:, None]


def determinant_gradient(posterior: Posterior, name: str) -> float:
    """Return the part of the log evidence's gradient, in the logarithm of a factor, that the misfit does not show."""
    response, step = posterior.response, tuning.SETTLED
    nudged = Response(response.equation.scaled(name, float(np.exp(step))), response.basis)
    return (posterior.log_determinant - posterior.under(nudged).log_determinant) / (2 * step)
