"""The errors of the state after the start, and all else that a forecast needs, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...problem.operator import Operator

# Directions with less than this share of the largest deviation are dropped. Slow modes outlast far larger errors.
_NEGLIGIBLE = 1e-4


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
class FinalErrors:
    """The errors at the window's end. Each is a matrix times the same c standard normal numbers.

    Attributes
    ----------
    state : that of u, shape (n, c)
    factors : that of the logarithm of each estimated factor, shape (c,)
    source : that of f if its release goes on, shape (n, c), and otherwise None
    """

    state: Array
    factors: Mapping[str, Array]
    source: Array | None = None

    @classmethod
    def of_pieces(cls, parts: Sequence[tuple[Array, "FinalErrors"]]) -> "FinalErrors":
        """Join those of pieces, each with the mask of its points. Shifting the draws makes the pieces independent."""
        is_own, first = parts[0]
        state = np.zeros((len(is_own), first.state.shape[1]))
        source = np.zeros(state.shape)
        for number, (is_own, part) in enumerate(parts):
            state[is_own] = np.roll(part.state, number, axis=1)
            source[is_own] = 0.0 if part.source is None else np.roll(part.source, number, axis=1)
        return cls(state, {}, None if first.source is None else source)

    def compressed(self) -> "FinalErrors":
        """Return nearly the same errors for fewer numbers."""
        parts = [self.state, *(row[None] for row in self.factors.values())]
        parts += [] if self.source is None else [self.source]
        grams = [part.T @ part for part in parts]
        eigenvalues, V = np.linalg.eigh(sum(gram / (gram.trace() or 1.0) for gram in grams))
        V = V[:, eigenvalues >= _NEGLIGIBLE**2 * eigenvalues[-1]]
        factors = {name: row @ V for name, row in self.factors.items()}
        return FinalErrors(self.state @ V, factors, None if self.source is None else self.source @ V)


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a saved result has in place of its problem.

    Attributes
    ----------
    deviations : those within the window
    operator, final : the fitted operator, and the errors that a forecast starts with
    refusal : why no forecast can be made, if those two are None
    """

    deviations: DeviationTable
    operator: Operator | None = None
    final: FinalErrors | None = None
    refusal: str = ""
