"""The paper's time basis, in the user's units."""

from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.validation import Array, finite_number, positive_number, real_array, whole_number
from ..planning.settings import checked_rate
from ..problem.data import increasing_times
from ..problem.time_basis import Projector, UnitBasis


class TimeBasis:
    """Psi_1 ... Psi_N: polynomials times exp(rate (t - start) / window), orthonormal on the window.

    Parameters
    ----------
    n_modes : int
    window : float
        The length of the interval of time.
    start : float
        Where it begins.
    rate : float
        The paper's basis has ``rate=window``.

    Examples
    --------
    >>> basis = qrm.TimeBasis(3, window=2.0)
    >>> basis([0.0, 1.0]).shape
    (2, 3)
    >>> basis.S.diagonal().tolist()
    [0.5, 0.5, 0.5]
    """

    def __init__(self, n_modes: int, window: float = 1.0, *, start: float = 0.0, rate: float = 1.0) -> None:
        self.n_modes = whole_number("n_modes", n_modes, 1, limits.MODES + 1)
        self.window = positive_number("window", window)
        self.start = finite_number("start", start)
        self.rate = checked_rate("rate", rate)
        self._unit = UnitBasis(self.n_modes, self.rate)

    def __repr__(self) -> str:
        return f"TimeBasis({self.n_modes}, window={self.window:g}, start={self.start:g}, rate={self.rate:g})"

    def __call__(self, t: Any) -> Array:
        """Evaluate Psi.

        Parameters
        ----------
        t : array_like, shape (...)

        Returns
        -------
        ndarray, shape (..., N)
        """
        return np.asarray(self._unit((real_array("t", t) - self.start) / self.window) / self.window**0.5)

    def derivative(self, t: Any) -> Array:
        """Evaluate Psi'.

        Parameters
        ----------
        t : array_like, shape (...)

        Returns
        -------
        ndarray, shape (..., N)
        """
        return self(t) @ self.S

    @property
    def S(self) -> Array:
        """S[m, n] is the integral of Psi_m Psi_n' over the window. Shape (N, N)."""
        return self._unit.S / self.window

    def project(self, times: Any, samples: Any) -> Array:
        """Fit the basis to samples by least squares, skipping NaN and times outside the window.

        Parameters
        ----------
        times : array_like, shape (k,)
        samples : array_like, shape (m, k)

        Returns
        -------
        ndarray, shape (m, N)
            NaN for a row with too few samples.
        """
        s = (increasing_times(times) - self.start) / self.window
        samples = real_array("samples", samples, allow_nan=True)
        if samples.ndim != 2 or samples.shape[1] != len(s):
            raise InputError(f"samples must have shape (m, {len(s)}), one column for each time; got {samples.shape}.")
        inside = (s >= -1e-9) & (s <= 1 + 1e-7)
        if inside.sum() < max(self.n_modes, 2):
            raise InputError(f"The window holds {inside.sum()} samples, too few for n_modes={self.n_modes}. Lower it.")
        return np.asarray(Projector(self._unit, s[inside])(samples[:, inside]) * self.window**0.5)
