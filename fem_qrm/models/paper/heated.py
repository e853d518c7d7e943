"""What a known heating alone does, which the paper's model takes off the record."""

from dataclasses import replace

import numpy as np

from ...base.errors import warn
from ...base.validation import Array
from ...elements.families.lagrange import P2
from ...elements.space import Space
from ...planning.cost import Cost, inputs_cost
from ...planning.record import Record
from ...planning.refusals import require_room_for_inputs
from ...planning.setup import Setup
from ...planning.tuning import MOST_REFINED_CELLS
from ...problem.noise import rms
from ...sensors.boundary import Sensors
from . import tuning
from .stepper import Run, Stepper


def heated_run(setup: Setup, space: Space, s: Array, record: Record) -> Run:
    """Return the run at the scaled times `s`, with U in `space`.

    Its error goes into f, of which a strong heater may be many times the size. So its mesh is refined until the run
    is accurate beside what it leaves of the record.
    """
    body, operator = setup.body, replace(setup.body.operator, ambient=None)
    run, count = Stepper(setup, operator, space, None, s).insulated_run(), record.value.shape[1]
    error = 0.0
    while body.mesh.nelements * 2**body.dim <= MOST_REFINED_CELLS[body.dim]:
        body = body.refined(1)
        family = P2 if body.dim < 3 else space.family
        fitted = family.fitted(body)
        finer = Space(fitted.mesh, family, body.frame, margin=body.margin)
        inputs = inputs_cost(finer, [history for _, history in body.heating])
        require_room_for_inputs(inputs, Cost(0.0, 0.0), inputs, setup.settings)
        sensors = Sensors(fitted, record.data.points, setup.sensors.on_boundary)
        there = replace(setup, sizing=replace(setup.sizing, body=fitted, space=finer), sensors=sensors)
        last, run = run, Stepper(there, operator, finer, None, s).insulated_run()
        run = replace(run, U=finer.probes(space.points)[0] @ run.U)
        signal = max(rms(record.value - run.value[:, :count]), tuning.HEATING_TOLERANCE * rms(record.value), 1e-300)
        # Halving the cells leaves no more than about a third of the change that it made.
        error = rms(np.asarray(run.value - last.value)[:, :count]) / 3 / signal
        if error < tuning.HEATING_TOLERANCE:
            return run
    if error:
        warn(
            f"The heating is too narrow or too strong for the mesh, and its run is wrong by about {error:.0%} of the "
            "rest of the signal. Grade the mesh towards the heater."
        )
    return run
