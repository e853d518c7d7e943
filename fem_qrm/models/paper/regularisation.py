"""The choice of epsilon."""

from collections.abc import Callable

import numpy as np

from ...elements.norms import NORMS
from ...planning.record import Record
from ...planning.setup import Setup
from ...problem.noise import rms
from . import tuning
from .functional import Functional, Load
from .lcurve import REACH, STEPS, LCurve


def automatic_epsilon(functional: Functional, record: Record) -> float:
    """With data all round the truncation regularises, so epsilon is only kept from biasing the finest detail."""
    setup = functional.setup
    is_heavy = any(
        rms(np.sqrt(level.variance(signal))) > tuning.HEAVY_NOISE * rms(signal)
        for level, signal in zip(setup.noise(record), (record.value, record.flux), strict=True)
    )
    length = setup.window.length / setup.scales.diffusion_time
    finest = tuning.FINEST_DETAIL * setup.scales.depth
    penalty = tuning.HEAVY_PENALTY if is_heavy else tuning.PENALTY
    return penalty * length**2 * finest ** (2 * NORMS[functional.norm]) * _typical_weight(setup)


def _typical_weight(setup: Setup) -> float:
    """Return the weight's geometric mean, so that a constant factor on it changes nothing."""
    cells = setup.space.cells
    logarithms = np.broadcast_to(np.log(setup.weighting.at(cells)), cells.dx.shape)
    return float(np.exp(np.average(logarithms, weights=np.abs(cells.dx))))


def epsilon_for_part(functional: Functional, load: Load, usual: float, advance: Callable[[float], None]) -> float:
    """Return the geometric mean of the `usual` epsilon and the one at the corner of the L-curve.

    With data on a part, the truncation's own error is continued too, and grows on the way. The corner sees that error
    and the noise, but overrates noise that never reaches f.
    """
    # The corner is needed only roughly.
    curve = LCurve.of(functional, functional.factorised(usual, advance), usual, load, STEPS // 2)
    if not curve.coefficients.any():
        return usual
    epsilons = usual * np.geomspace(1 / REACH, REACH, 201)
    curvature = curve.curvature(epsilons)
    corner = epsilons[curvature.argmax()] if curvature.max() > 0 else usual
    return float(np.sqrt(usual * corner))
