"""How the observations change with the logarithm of a coefficient, or of the flux's scale."""

from collections.abc import Sequence

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from . import tuning
from .forward_map.equation import Equation
from .forward_map.linear_model import LinearModel
from .observations.readout import Readout
from .posterior import Posterior

# The change of a parameter by which the equation is differentiated.
PERTURBATION = 1e-5


def sensitivities(posterior: Posterior, names: Sequence[str]) -> tuple[Array, list[State]]:
    """Differentiate by the logarithm of each named coefficient. Returns columns, shape (p, d), and the states."""
    return derivatives(posterior, [posterior.model.equation.scaled(name, 1 + PERTURBATION) for name in names])


def derivatives(posterior: Posterior, perturbed: Sequence[Equation]) -> tuple[Array, list[State]]:
    """The same for any parameters, given the equation with each of them raised by `PERTURBATION`."""
    model = posterior.model
    record = posterior.record
    background = record.background
    state = posterior.mean_run[0]
    g = posterior.flux(posterior.mean)
    histories = model.readout.histories(state, model.forward.evolution.inputs(background))
    measured = model.readout.measured_flux(record)
    columns = []
    states = []
    for equation in perturbed:
        forward = model.forward.perturbed(equation)
        readout = Readout(model.observations, equation)
        other = forward.state(posterior.mean, g, background, near=state)
        change = model.of_histories(readout.histories(other, forward.evolution.inputs(background)) - histories)
        # What a current brings in is worked out from the coefficients too.
        brought = posterior.likelihood.flux_prior.mean(readout.measured_flux(record) - measured)
        columns.append((change + model.of_flux(brought)) / PERTURBATION)
        states.append(State.sum(other.times(1 / PERTURBATION), state.times(-1 / PERTURBATION)))
    return np.column_stack(columns), states


def flux_sensitivity(posterior: Posterior) -> Array:
    """Return how the fit would change if all flux readings were doubled, shape (p, 1)."""
    observations = posterior.observations
    record = posterior.record
    through_open_boundary = posterior.model.of_flux(posterior.likelihood.flux_prior.mean(record.flux))
    return np.asarray(through_open_boundary - ~observations.is_value * observations.means(record))[:, None]


def determinant_gradient(posterior: Posterior, name: str) -> float:
    """Return the part of the log evidence's gradient, in the logarithm of a factor, that the misfit does not show."""
    step = tuning.SETTLED
    factors = posterior.factors | {name: float(np.exp(step)) * posterior.factors.get(name, 1.0)}
    moved = posterior.under(LinearModel(posterior.discretisation, factors, posterior.model.basis))
    return (posterior.log_determinant - moved.log_determinant) / (2 * step)
