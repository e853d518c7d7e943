"""Klibanov's basis on the unit window: orthonormal polynomials times an exponential."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..base.ties import exceeds, round_up
from ..base.validation import Array

# A fit to samples that amplifies noise no more than this is stable.
STABLE_GAIN = 4.0
# The most that a change of modes may have: its square multiplies the rounding error of the normal equations.
_BANDING_CONDITION = 1e3
# Shares of the window: a gap in which a polynomial fit would swing, and the steps that bridge it.
_WIDE_GAP = 0.03
_BRIDGE_STEP = 0.02


class UnitBasis:
    """Psi_n(s) = P_{n-1}(s) exp(rate (s - 1/2)), orthonormal on 0 <= s <= 1.

    The polynomials come from a three-term recurrence, which stays accurate for any N.
    `rate` = T gives the paper's basis for a window of length T.
    """

    def __init__(self, size: int, rate: float = 1.0) -> None:
        self.size, self.rate = size, rate
        nodes, weights = legendre.leggauss(size + 16 + int(2 * abs(rate)))
        self.nodes, self.weights = (nodes + 1) / 2, weights / 2
        current = np.sqrt(self.weights) * self._exponential(self.nodes)
        self._norm = np.linalg.norm(current)
        current, previous = current / self._norm, np.zeros_like(current)
        self._centres, self._steps = np.zeros(size), np.zeros(size + 1)
        for n in range(size):
            self._centres[n] = current @ (self.nodes * current)
            following = (self.nodes - self._centres[n]) * current - self._steps[n] * previous
            self._steps[n + 1] = np.linalg.norm(following)
            current, previous = following / self._steps[n + 1], current

    def __call__(self, s: Any) -> Array:
        """Return Psi at scaled times `s`, shape (..., N)."""
        s = np.asarray(s, dtype=float)
        values = [np.zeros_like(s), self._exponential(s) / self._norm]
        for n in range(self.size - 1):
            following = (s - self._centres[n]) * values[-1] - self._steps[n] * values[-2]
            values.append(following / self._steps[n + 1])
        return np.stack(values[1:], axis=-1)

    @cached_property
    def start(self) -> Array:
        """Psi(0), shape (N,)."""
        return self(0.0)

    @cached_property
    def constant(self) -> Array:
        """The coefficients of the function 1, shape (N,)."""
        return self.weights @ self(self.nodes)

    @cached_property
    def S(self) -> Array:
        """s_mn = integral of Psi_m Psi_n', shape (N, N).

        It is upper triangular, so integration by parts gives it whole from the end values.
        """
        end = self(1.0)
        return np.triu(np.outer(end, end) - np.outer(self.start, self.start), 1) + self.rate * np.eye(self.size)

    @cached_property
    def banding(self) -> tuple[Array, int]:
        """Coefficients of N new modes, shape (N, N), and the bandwidth of that matrix and of S times it.

        From the third on, each is Psi_n and the two before it, combined to vanish at both ends. Integrating by parts,
        its derivative is then orthogonal to all earlier Psi_m, as it is itself. Under a steep exponential such modes
        are nearly dependent, so the Psi_n stay.
        """
        ends, change = self([0.0, 1.0]), np.eye(self.size)
        for n in range(2, self.size):
            change[n - 2 : n, n] = np.linalg.solve(ends[:, n - 2 : n], -ends[:, n])
        return (change, 2) if np.linalg.cond(change) < _BANDING_CONDITION else (np.eye(self.size), self.size - 1)

    def _exponential(self, s: Array) -> Array:
        return np.exp(self.rate * (s - 0.5))


def _bridged(s: Array) -> tuple[Array, sparse.csr_array]:
    """Add times in the wide, late gaps of uneven samples. Returns all times, and the map from samples to them.

    Diffusion is smooth in log t, so loggers that slow down lose nothing. Polynomials would swing in those gaps.
    """
    gaps = np.diff(s)
    wide = exceeds(gaps, max(_WIDE_GAP, 1.5 * gaps.mean())) & ~exceeds(gaps, s[:-1] / 2)
    pieces = np.where(wide, round_up(gaps / _BRIDGE_STEP), 1)
    left = np.repeat(np.arange(len(gaps)), pieces)
    share = (np.arange(len(left)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) / pieces[left]
    left, share = np.r_[left, len(gaps) - 1], np.r_[share, 1.0]
    rows = np.tile(np.arange(len(left)), 2)
    bridge = sparse.csr_array((np.r_[1 - share, share], (rows, np.r_[left, left + 1])))
    return bridge @ s, bridge


def _fitting_times(basis: UnitBasis, s: Array) -> tuple[float, Array, Any]:
    """Return the fit's condition number, its times, and the map from samples to them. Bridges only if it must."""

    def gain(times: Array) -> float:
        singular = np.linalg.svd(basis(times) * np.sqrt(np.gradient(times))[:, None], compute_uv=False)
        return float(singular[0] / max(singular[-1], 1e-300))

    plain = gain(s) if len(s) >= basis.size else np.inf
    if plain <= STABLE_GAIN or plain == np.inf:
        return plain, s, sparse.eye_array(len(s))
    times, bridge = _bridged(s)
    return plain if len(times) == len(s) else gain(times), times, bridge


def noise_gain(basis: UnitBasis, s: Array) -> float:
    """Return the condition number of the least-squares fit of a basis to samples at the scaled times `s`."""
    return _fitting_times(basis, s)[0]


def sampling_patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Group the rows of a mask, shape (m, k). Yields (row numbers, their common mask)."""
    groups: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(packed.tobytes(), []).append(row)
    for rows in groups.values():
        yield np.array(rows), present[rows[0]]


class Projector:
    """Least-squares projection of samples at the scaled times `s` onto a basis."""

    def __init__(self, basis: UnitBasis, s: Array) -> None:
        self._basis, self.s, self.design = basis, s, basis(s)
        self._complete = self._fit(*_fitting_times(basis, s)[1:])

    def __call__(self, samples: Array, largest_gain: float = np.inf) -> Array:
        """Map samples, shape (m, k), to coefficients, shape (m, N).

        NaN samples are skipped. A row is NaN if the rest amplify noise more than `largest_gain`.
        """
        present = ~np.isnan(samples)
        if present.all():
            return samples @ self._complete
        coefficients = np.full((len(samples), self.design.shape[1]), np.nan)
        for rows, kept in sampling_patterns(present):
            gain, times, bridge = _fitting_times(self._basis, self.s[kept])
            if gain < largest_gain:
                coefficients[rows] = samples[np.ix_(rows, kept)] @ self._fit(times, bridge)
        return coefficients

    def _fit(self, s: Array, bridge: Any) -> Array:
        root = np.sqrt(np.gradient(s))[:, None]
        return np.asarray(bridge.T @ (root * np.linalg.pinv(self._basis(s) * root).T))
