"""The errors of the state after the start, and all else that a forecast needs, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...problem.operator import Operator


@dataclass(frozen=True, eq=False)
class DeviationTable:
    """The standard deviation of u at the unknowns of a space, shape (n, J), at the scaled times `s`, shape (J,)."""

    s: Array
    std: Array

    def __call__(self, probes: sparse.csr_array, s: Array) -> Array:
        """Interpolate to points and times, shape (p, k)."""
        before = (np.searchsorted(self.s, s) - 1).clip(0, len(self.s) - 2)
        share = ((s - self.s[before]) / np.diff(self.s)[before]).clip(0, 1)
        std = (1 - share) * (probes @ self.std[:, before]) + share * (probes @ self.std[:, before + 1])
        # Quadratic elements may undershoot.
        return np.asarray(np.abs(std))


@dataclass(frozen=True, eq=False)
class ErrorDraws:
    """The errors that a forecast starts with. Each is a matrix times the same c standard normal numbers.

    Attributes
    ----------
    of_f, at_end : those of f, and of u at the window's end, shapes (n, c)
    factors : that of the logarithm of each estimated factor, shape (c,)
    """

    of_f: Array
    at_end: Array
    factors: Mapping[str, Array]

    @classmethod
    def of_pieces(cls, parts: Sequence[tuple[Array, "ErrorDraws"]]) -> "ErrorDraws":
        """Join those of pieces, each with the mask of its points. Shifting the draws makes the pieces independent."""
        whole = np.zeros((2, len(parts[0][0]), parts[0][1].of_f.shape[1]))
        for number, (is_own, part) in enumerate(parts):
            whole[:, is_own] = np.roll([part.of_f, part.at_end], number, axis=2)
        return cls(whole[0], whole[1], {})


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a saved result has in place of its problem.

    Attributes
    ----------
    deviations : those within the window
    operator, draws : the fitted operator, and the errors that a forecast starts with
    refusal : why no forecast can be made, if those two are None
    """

    deviations: DeviationTable
    operator: Operator | None = None
    draws: ErrorDraws | None = None
    refusal: str = ""
