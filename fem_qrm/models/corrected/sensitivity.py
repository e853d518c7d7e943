"""How the observations change with the logarithm of a coefficient or of the flux's scale, or with the start."""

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


def start_sensitivity(posterior: Posterior) -> Array:
    """Return how a start that is later by its doubt would change the observations, shape (p, 1)."""
    model = posterior.model
    setup = posterior.setup
    rates = model.forward.by_delay(model.readout.probes, posterior.mean, posterior.record.background)
    return model.of_histories(rates)[:, None] * setup.start_doubt / setup.window.length


def derivatives(posterior: Posterior, perturbed: Sequence[Equation]) -> tuple[Array, list[State]]:
    """The same for any parameters, given the equation with each of them raised by `PERTURBATION`."""
    model = posterior.model
    record = posterior.record
    background = record.background
    state = posterior.mean_run[0]
    g = posterior.loads(posterior.mean)
    histories = model.readout.histories(model.forward, state, g, background)
    measured = model.readout.measured_flux(record)
    columns = []
    states = []
    for equation in perturbed:
        forward = model.forward.perturbed(equation)
        readout = Readout(model.observations, equation, model.unknowns.histories)
        other = forward.state(posterior.mean, g, background, near=state)
        change = model.of_histories(readout.histories(forward, other, g, background) - histories)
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
    # A history follows a wall's flux at any scale. All that its readings would then show is that less has less noise.
    on_walls = observations.means(posterior.mean_run[1] if posterior.unknowns.histories else record)
    return np.asarray(through_open_boundary - ~observations.is_value * on_walls)[:, None]


def determinant_gradient(posterior: Posterior, name: str) -> float:
    """Return the part of the log evidence's gradient, in the logarithm of a factor, that the misfit does not show."""
    step = tuning.SETTLED
    factors = posterior.factors | {name: float(np.exp(step)) * posterior.factors.get(name, 1.0)}
    moved = posterior.under(LinearModel(posterior.discretisation, factors, posterior.model.basis))
    return (posterior.log_determinant - moved.log_determinant) / (2 * step)
