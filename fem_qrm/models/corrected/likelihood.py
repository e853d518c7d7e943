"""The likelihood of f, with the unknown input and the shared error integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.errors import InputError
from ...base.validation import Array
from ...linalg.dense import cholesky, forward_substitute, gram, low_rank_root, product
from ...planning.record import Record
from . import tuning
from .errors.model import ErrorModel
from .forward_map.observations import Observations, input_samples
from .forward_map.response import Response


@dataclass(frozen=True)
class Reduced:
    """Columns y of residuals, as the likelihood sees them: `projected`, shape (k, c), and y^T C^-1 y, shape (c, c)."""

    projected: Array
    gram: Array


class Likelihood:
    """chi^2(a) = |root a - projected|^2 + a constant, for coefficients a of f.

    Whitened, the rows are G a + nuisance @ (standard normal) + (standard normal), with covariance C given a.

    Attributes
    ----------
    root : shape (k, r + 1), with a row for each direction in f that the data can see
    dispersion : what C was multiplied by, because of a misfit that no f could explain
    log_determinant : of C
    """

    def __init__(
        self, rows: Observations, errors: ErrorModel, record: Record, largest: float, dispersion: float | None = None
    ) -> None:
        """No entry of a is above `largest`. Without a `dispersion`, the record sets it."""
        self.rows = rows
        self.errors = errors
        self._largest = largest
        self._whitening = errors.whitening()
        self._source = self._whitening @ rows.to_source
        input_columns, self._to_input = self._uncertain_input()
        self._nuisance = np.hstack([input_columns, self._whitening @ errors.shared_columns()])
        self.nuisances = self._nuisance.shape[1]
        self._factor = cholesky(np.eye(self.nuisances) + gram(self._nuisance))
        self._coupling = forward_substitute(self._factor, product(self._nuisance.T, self._source))
        normal = gram(self._source)
        rounding = 1e-13 * normal.diagonal().max()
        root, self._pivots = low_rank_root(normal - gram(self._coupling), max(largest**-2, rounding))
        if not len(self._pivots):
            raise InputError(
                "The readings hold no trace of f: by the first of them it has died away, or been carried past the "
                "sensors. Give a later start=, or check the units of A, of b and of the times."
            )
        self._triangle = root[:, self._pivots].T
        self.dispersion = 1.0
        self.dispersion = dispersion or self._dispersion(record)
        self.root = root / np.sqrt(self.dispersion)
        log_roots = np.log(self._factor.diagonal()).sum() - np.log(self._whitening.diagonal()).sum()
        self.log_determinant = float(2 * log_roots + len(rows) * np.log(self.dispersion))

    @property
    def needs_more_than_white_noise(self) -> bool:
        return bool(self.errors.found) or self.dispersion > 1 or np.log(self.errors.input_scale) > tuning.INPUT_LOG_STD

    def under(self, response: Response, record: Record) -> "Likelihood":
        """Return the likelihood for another operator in the same time basis, with the same errors."""
        return Likelihood(Observations(response), self.errors, record, self._largest, self.dispersion)

    def tempered(self, record: Record, share: float) -> "Likelihood":
        """Return the likelihood with errors raised to at least some `share` of the signal."""
        power = float(np.mean((self._whitening @ self.rows.means(record)) ** 2))
        return Likelihood(self.rows, self.errors, record, self._largest, max(share**2 * power, self.dispersion))

    def residual(self, record: Record) -> Array:
        """Return the rows less all that is known, shape (p,)."""
        return self.rows.residual(record, self.measured_input(record))

    def measured_input(self, record: Record) -> Array:
        """Return the input's coefficients as the flux sensors alone give them, shape (q, N)."""
        return self.errors.inputs.mean(input_samples(record, self.rows.response.equation))

    def reduce(self, residuals: Array) -> Reduced:
        """Reduce columns of residuals, shape (p, c)."""
        white = self._whitening @ residuals / np.sqrt(self.dispersion)
        explained = forward_substitute(self._factor, self._nuisance.T @ white)
        right_hand_side = self._source.T @ white - self._coupling.T @ explained
        projected = forward_substitute(self._triangle, right_hand_side[self._pivots])
        return Reduced(projected, white.T @ white - explained.T @ explained)

    def input_correction(self, residuals: Array, sources: Array, draws: Array | float = 0.0) -> Array:
        """Return the likeliest input beyond the measured one, shape (q, N, ...), given coefficients of f.

        With standard normal `draws`, shape (nuisances, ...), return a sample of it.
        """
        explained = forward_substitute(self._factor, self._nuisance.T @ (self._whitening @ residuals))
        nuisance = forward_substitute(self._factor, explained - self._coupling @ sources + draws, transposed=True)
        coefficients = self._to_input @ nuisance[: self._to_input.shape[1]]
        return np.asarray(coefficients).reshape(*self.rows.to_flux.shape[1:], *sources.shape[1:])

    def _dispersion(self, record: Record) -> float:
        """Judge the errors' size from the directions that no f reaches, less three deviations of chance."""
        reduced = self.reduce(self.residual(record)[:, None])
        unexplained = float(reduced.gram[0, 0] - np.sum(reduced.projected**2))
        spare = len(self.rows) - len(self._pivots)
        return max(unexplained / (spare + 3 * np.sqrt(2 * spare)), 1.0) if spare > 0 else 1.0

    def _uncertain_input(self) -> tuple[Array, sparse.csc_array]:
        """Return the input's whitened columns, shape (p, c), and the map from their variables to its coefficients."""
        to_flux = self.rows.to_flux
        count, knots, size = to_flux.shape
        roots = self.errors.input_scale * self.errors.inputs.roots
        white = (self._whitening @ to_flux.reshape(count, -1)).reshape(to_flux.shape).swapaxes(0, 1) @ roots
        # Much of what is uncertain in a measured input is too faint to reach the rows, and would only cost time.
        strengths, directions = np.linalg.eigh(white.swapaxes(1, 2) @ white)
        kept = strengths > tuning.NEGLIGIBLE_INPUT
        columns = (directions.swapaxes(1, 2) @ white.swapaxes(1, 2))[kept].T
        blocks = sparse.bsr_array(
            (roots @ directions, np.arange(knots), np.arange(knots + 1)), shape=(knots * size,) * 2
        )
        return columns, blocks.tocsc()[:, kept.ravel()]
