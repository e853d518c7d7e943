"""The likelihood of a, with the unknown flux, the unknown histories and the shared error integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.errors import InputError
from ...base.validation import Array
from ...linalg.dense import cholesky, forward_substitute, gram, low_rank_root, product
from ...planning.record import Record
from . import tuning
from .errors.model import ErrorModel
from .forward_map.linear_model import LinearModel
from .histories.prior import HELD_AT_ZERO, HistoryPrior
from .priors.flux import FluxPrior


@dataclass(frozen=True)
class Reduced:
    """Columns y of residuals, as the likelihood sees them: `projected`, shape (k, c), and y^T C^-1 y, shape (c, c)."""

    projected: Array
    gram: Array


class Likelihood:
    """chi^2(a) = |root a - projected|^2 + a constant.

    Whitened, the observations are G a + nuisance @ (standard normal) + (standard normal), with covariance C given a.

    Attributes
    ----------
    root : shape (k, size), with a row for each direction in a that the data can see
    dispersion : what C was multiplied by, because of a misfit that no f could explain
    log_determinant : of C
    load_root : maps the first nuisance variables to g
    """

    def __init__(
        self,
        model: LinearModel,
        errors: ErrorModel,
        flux_prior: FluxPrior,
        record: Record,
        largest: float,
        dispersion: float | None = None,
        history_prior: HistoryPrior = HELD_AT_ZERO,
    ) -> None:
        """No entry of a is above `largest`. Without a `dispersion`, the record sets it."""
        self.model = model
        self.errors = errors
        self.flux_prior = flux_prior
        self.history_prior = history_prior
        self._largest = largest
        self._whitening = errors.whitening()
        self._white_G = self._whitening @ model.G
        flux_columns, flux_root = self._uncertain_flux()
        history_root = sparse.csc_array(history_prior.root(model.unknowns.history_size))
        self.load_root = sparse.csc_array(sparse.block_diag([flux_root, history_root]))
        others = np.hstack([*history_prior.columns(model), errors.shared_columns()])
        self._nuisance = np.hstack([flux_columns, self._whitening @ others])
        self.nuisances = self._nuisance.shape[1]
        self._factor = cholesky(np.eye(self.nuisances) + gram(self._nuisance))
        self._coupling = forward_substitute(self._factor, product(self._nuisance.T, self._white_G))
        normal = gram(self._white_G)
        rounding = 1e-13 * normal.diagonal().max()
        faintest = max(largest**-2, rounding)
        root, self._pivots = low_rank_root(normal - gram(self._coupling), faintest)
        if not len(self._pivots) and model.unknowns.histories:
            # A record may show histories and nothing of f. One direction too faint to matter stands for none.
            root, self._pivots = faintest**0.5 * np.eye(1, len(normal)), np.zeros(1, dtype=int)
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
        self.log_determinant = float(2 * log_roots + len(model.observations) * np.log(self.dispersion))

    @property
    def needs_more_than_white_noise(self) -> bool:
        doubts_flux = np.log(self.flux_prior.scale) > tuning.INPUT_LOG_STD
        return bool(self.errors.found or self.dispersion > 1 or doubts_flux)

    def under(self, model: LinearModel, record: Record) -> "Likelihood":
        """Return the likelihood for another operator in the same time basis, with the same errors."""
        return Likelihood(
            model, self.errors, self.flux_prior, record, self._largest, self.dispersion, self.history_prior
        )

    def tempered(self, record: Record, share: float) -> "Likelihood":
        """Return the likelihood with errors raised to at least some `share` of the signal."""
        power = float(np.mean((self._whitening @ self.model.observations.means(record)) ** 2))
        dispersion = max(share**2 * power, self.dispersion)
        return Likelihood(
            self.model, self.errors, self.flux_prior, record, self._largest, dispersion, self.history_prior
        )

    def residual(self, record: Record) -> Array:
        """Return the observations less all that is known, shape (p,)."""
        return self.model.residual(record, self.measured_flux(record))

    def measured_flux(self, record: Record) -> Array:
        """Return the flux as its sensors alone give it, shape (q, N)."""
        return self.flux_prior.mean(self.model.readout.measured_flux(record))

    def within_bounds(self, a: Array) -> Array:
        """Return coefficients that `root` cannot tell from a, and for which the directions that it drops are faint.

        That holds for any possible f. But the mean of a prior that is linearised far from its centre is no such thing.
        """
        if np.abs(a).max() <= self._largest:
            return a
        alike = np.zeros(len(a))
        target = np.sqrt(self.dispersion) * self.root @ a
        alike[self._pivots] = forward_substitute(self._triangle, target, transposed=True)
        return alike

    def reduce(self, residuals: Array) -> Reduced:
        """Reduce columns of residuals, shape (p, c)."""
        white = self._whitening @ residuals / np.sqrt(self.dispersion)
        explained = forward_substitute(self._factor, self._nuisance.T @ white)
        right_hand_side = self._white_G.T @ white - self._coupling.T @ explained
        projected = forward_substitute(self._triangle, right_hand_side[self._pivots])
        return Reduced(projected, white.T @ white - explained.T @ explained)

    def load_correction(self, residuals: Array, a: Array, draws: Array | float = 0.0) -> Array:
        """Return the likeliest g beyond the measured one, shape (load_size, ...), given a, shape (size, ...).

        With standard normal `draws`, shape (nuisances, ...), return a sample of it.
        """
        explained = forward_substitute(self._factor, self._nuisance.T @ (self._whitening @ residuals))
        nuisance = forward_substitute(self._factor, explained - self._coupling @ a + draws, transposed=True)
        return np.asarray(self.load_root @ nuisance[: self.load_root.shape[1]])

    def _dispersion(self, record: Record) -> float:
        """Judge the errors' size from the directions that no f reaches, less three deviations of chance."""
        reduced = self.reduce(self.residual(record)[:, None])
        unexplained = float(reduced.gram[0, 0] - np.sum(reduced.projected**2))
        spare = len(self.model.observations) - len(self._pivots)
        return max(unexplained / (spare + 3 * np.sqrt(2 * spare)), 1.0) if spare > 0 else 1.0

    def _uncertain_flux(self) -> tuple[Array, sparse.csc_array]:
        """Return the flux's whitened columns, shape (p, c), and the map from their variables to g."""
        B = self.model.B
        count, splines, modes = B.shape
        roots = self.flux_prior.scale * self.flux_prior.roots
        white = (self._whitening @ B.reshape(count, -1)).reshape(B.shape).swapaxes(0, 1) @ roots
        # Much of what is uncertain in a measured flux is too faint to be observed, and would only cost time.
        eigenvalues, V = np.linalg.eigh(white.swapaxes(1, 2) @ white)
        kept = eigenvalues > tuning.NEGLIGIBLE_INPUT
        columns = (V.swapaxes(1, 2) @ white.swapaxes(1, 2))[kept].T
        blocks = sparse.bsr_array((roots @ V, np.arange(splines), np.arange(splines + 1)), shape=(splines * modes,) * 2)
        return columns, blocks.tocsc()[:, kept.ravel()]
