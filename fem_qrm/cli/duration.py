"""Foresee how long a solve will take."""

import time

import numpy as np

from ..base.errors import collected_warnings
from ..linalg.dense import product
from ..linalg.threads import one_thread
from ..models.corrected.adequacy import relative_std
from ..models.corrected.fitting import fit
from ..models.corrected.forward_map.discretisation import Discretisation
from ..models.corrected.forward_map.linear_model import LinearModel
from ..models.corrected.posterior import Posterior
from ..models.corrected.refinement.blur import Blur
from ..models.corrected.refinement.choice import next_grading
from ..planning.record import Record
from ..planning.setup import CorrectedSetup, Setup
from ..problem.linearisation import is_nonlinear

# The share of a dense product's rate that a whole solve reaches.
_EFFICIENCY = 0.4
# What is spent in Python, whatever the size, as the operations that the machine would do meanwhile.
_OVERHEAD = 4e9
# A first fit is timed unless the count of operations puts it over these seconds.
_LONGEST_TRIAL = 300
# In first fits: one is followed by the mixture and the test, or else by further and larger fits too.
_PLAIN = 2.5
_FURTHER = 6.0
# Most of the work for a history is in the first fit.
_WITH_HISTORIES = 1.3


def expected_seconds(setup: Setup, record: Record) -> float:
    """The corrected model's work depends on what the record shows, so its first fit is made and timed."""
    with one_thread(), collected_warnings(silent=True):
        rate = _EFFICIENCY * _dense_rate()
        by_count = setup.sizing.cost.operations / rate
        if not isinstance(setup, CorrectedSetup) or by_count > _LONGEST_TRIAL:
            return _OVERHEAD / rate + by_count
        start = time.perf_counter()
        first = fit(LinearModel(Discretisation.of(setup, record), {}), record)
        seconds = time.perf_counter() - start
        fits = _FURTHER if _takes_further_fits(first) else _WITH_HISTORIES if setup.sought else _PLAIN
        return _OVERHEAD / rate + seconds * fits * max(len(setup.spans), 1)


def _takes_further_fits(first: Posterior) -> bool:
    """They are for estimates, for nonlinear terms, for finer splines, or to find a mistake."""
    settings = first.setup.settings
    if settings.estimate or is_nonlinear(first.setup.body.operator, settings.walls):
        return True
    if settings.check and first.likelihood.needs_more_than_white_noise:
        return True
    tolerance = first.prior.truncation_tolerance(relative_std(first))
    return next_grading(first, Blur.of(first, may_refine_mesh=True), tolerance, may_refine_mesh=True) is not None


def _dense_rate() -> float:
    """Return this machine's floating-point operations per second in a matrix product."""
    matrix, seconds = np.ones((700, 700)), []
    for _ in range(3):
        start = time.perf_counter()
        product(matrix, matrix)
        seconds.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(seconds)
