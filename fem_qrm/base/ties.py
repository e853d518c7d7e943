"""One tolerance for ties.

Round inputs land exactly on round thresholds, where rounding error would tip a choice one way in metres and the
other in millimetres. Every such comparison goes through here, and counts a near tie as equality.
"""

from typing import Any

import numpy as np

TIE = 1e-6


def exceeds(value: Any, threshold: Any) -> Any:
    """Tell whether `value` is above a positive `threshold` by more than a tie."""
    return value > threshold * (1 + TIE)


def round_up(value: Any) -> Any:
    """Return the least whole numbers that positive values do not exceed."""
    return np.ceil(value / (1 + TIE)).astype(int)


def nearest_whole(value: float) -> int:
    """Round a positive value, with halves going up."""
    return int(value * (1 + TIE) + 0.5)
