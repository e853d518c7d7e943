"""Have time stepping confirm an answer that fits by the model's own account, where that is cheap or in doubt.

The fit is only as good as its basis in time, whose error grows with f and not with the readings.
"""

import numpy as np

from ..base.errors import InputError, collected_warnings
from ..base.progress import Progress
from ..models.corrected.posterior import Posterior
from ..models.reconstruction import Origin, Reconstruction
from ..problem.noise import peak, rms
from .findings import AMPLIFIED, SMALL_RECORD
from .forward_check import ALLOWANCE, run_check, tolerated_misfit, with_found_errors


def needs_confirming(posterior: Posterior, result: Reconstruction) -> bool:
    """That is so for a small record, an f far larger than its readings, or a misfit near the forward check's limit."""
    record = posterior.record
    setup = posterior.setup
    if (~np.isnan(record.value)).sum() + (~np.isnan(record.flux)).sum() <= SMALL_RECORD[setup.body.dim]:
        return True
    measured = record.value + record.background - result.background
    if not (signal := rms(measured)):
        return False
    if np.average(np.abs(result.f), weights=np.abs(setup.space.lumped_mass)) > AMPLIFIED * peak(measured):
        return True
    variance = with_found_errors(setup.noise(record)[0].variance(record.value), measured, result.noise)
    misfit = result.misfits["value"] * rms(record.value) / signal
    return misfit > tolerated_misfit(rms(np.sqrt(variance)) / signal, ALLOWANCE["corrected"] / 2)


def unconfirmed(result: Reconstruction, origin: Origin) -> str:
    """Return the doubt that a forward check raises, if it can be run and does."""
    try:
        with collected_warnings(silent=True):
            check = run_check(result, origin, "", True, Progress())
    except InputError:
        return ""
    if check.passed:
        return ""
    missed = f"{check.misfit:.1%} of" if check.misfit < 2 else "more than"
    return (
        f"Run forward in small steps, the answer misses the record by {missed} its signal, which is more than the "
        "noise explains, so the picture may be wrong. Look at check().plot(), and check the start, the walls and the "
        "operator."
    )
