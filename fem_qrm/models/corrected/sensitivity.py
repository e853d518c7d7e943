"""How the rows change with the logarithm of a coefficient, or of the flux's scale."""

from collections.abc import Sequence

import numpy as np

from ...base.validation import Array
from . import tuning
from .forward_map.observations import input_samples
from .forward_map.response import Response
from .posterior import Posterior

# The relative change of a coefficient by which the equation is differentiated.
_NUDGE = 1e-3


def sensitivities(posterior: Posterior, names: Sequence[str]) -> tuple[Array, Array]:
    """Differentiate by the logarithm of each named coefficient. Returns the rows, (p, d), and U, (N, n, d)."""
    response, record, likelihood = posterior.response, posterior.record, posterior.likelihood
    equation, basis, system = response.equation, response.basis, response.equation.system
    outside = equation.histories(basis.grid, record.background)
    levels = np.array([basis.projected(history) for history in outside])
    U = posterior.mean_run[0].coefficients[:, : basis.size]
    if system.varies:
        driven = system.loads @ (levels - np.outer(outside[:, 0], basis.constant))
        U = U + response.sweep.forward(None, driven.T[..., None])[..., 0].T
    others = [equation.scaled(name, 1 + _NUDGE) for name in names]
    loads = [(other.system.loads - system.loads) @ levels - (other.system.K - system.K) @ U for other in others]
    changes = response.sweep.forward(None, np.transpose(loads) / _NUDGE)
    columns = []
    for other, change in zip(others, changes.T, strict=True):
        through_probes = (other.probes - equation.probes) @ U + (other.direct - equation.direct) @ levels
        histories = (equation.probes @ change + through_probes / _NUDGE) @ basis.values.T
        histories[:, 0] = 0
        # What a current brings in is worked out from the coefficients too.
        brought = likelihood.errors.inputs.mean(input_samples(record, other) - input_samples(record, equation))
        columns.append(likelihood.rows.of_histories(histories) + likelihood.rows.of_input(brought / _NUDGE))
    return np.column_stack(columns), changes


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
