"""The waves that a solve in time must follow."""

import numpy as np

from ...base.validation import Array

# Without noise to hide in, the error in time should stay under that of any usual mesh.
CLOSE_TOLERANCE = 1e-5


def wavenumbers(spacing: float) -> tuple[Array, Array]:
    """Return those of the waves longer than `spacing`, and how much each matters."""
    waves = np.pi / spacing * np.r_[0, np.geomspace(1e-2, 1.2, 30)]
    # Short waves are faint in any source that the data can show.
    return waves, np.exp(-((1.5 * waves * spacing) ** 2) / 2) + 0.01
