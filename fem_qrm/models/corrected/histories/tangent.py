"""What nonlinear terms add to the derivative of the observations by the histories.

A diffusivity that is a fifth off delays a quick change by half a period on its way to a deep sensor. An iteration with
the linear equation's derivative then diverges, and its error bars are those of another body.
"""

import numpy as np

from ....base.validation import Array
from ....forward.driven import State
from ....forward.nonlinear.remainder import Remainder
from ....forward.nonlinear.tangent import extra_responses
from ....forward.time_grid import TimeGrid
from ..forward_map.linear_model import LinearModel


def extra_derivative(model: LinearModel, remainder: Remainder, state: State) -> Array:
    """Return it at a `state` of the nonlinear equation, shape (p, history_size)."""
    blocks = model.unknowns.histories
    knots = blocks[0].knots
    grid = model.basis.grid
    system = model.equation.system
    observations = model.observations
    # The state is singular at time zero itself.
    run = state.coefficients @ (grid.interpolation(knots.clip(knots[1] / 4, 1)) @ state.histories).T
    loads = np.hstack([block.loads(model.setup, system) for block in blocks])
    fields = np.hstack([own for response in model.forward.histories for own in response.fields])
    weights = model.functionals @ TimeGrid(knots).interpolation(grid.nodes)
    responses = extra_responses(system, remainder, run, knots[1], loads, fields, model.readout.probes)
    derivative = np.zeros((len(weights), loads.shape[1], len(knots)))
    for at_knot, response in zip(weights.T[1:], responses, strict=True):
        rows = np.flatnonzero(at_knot)
        derivative[rows] += at_knot[rows, None, None] * response[observations.group[rows]]
    gains = [np.tile(block.gain(model.setup, system, knots.clip(max=1)), (block.shape[0], 1)) for block in blocks]
    return np.asarray(derivative * np.vstack(gains)).reshape(len(weights), -1)
