"""What is known of the flux where there is no wall, before the observations are looked at.

Each boundary spline has a history of its own. If it belongs to a group of flux sensors, their readings fix that
history up to their noise.
"""

from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from ....forward.exponentials import Exponentials
from ....planning.record import Record
from ....planning.setup import CorrectedSetup
from ....problem.noise import peak
from .. import tuning
from ..errors.model import ErrorModel, model_error
from ..forward_map.linear_model import LinearModel
from ..observations.groups import BinnedMeans

# The derivative of a history that the prior penalises.
_SMOOTHNESS = 4


@dataclass(frozen=True)
class FluxPrior:
    """g = mean(samples) + scale * roots @ (standard normal), with `roots` of shape (q, N, N).

    `weighted` is the design matrix of the `means` of the flux sensors over their variance, shape (means, N).
    """

    means: BinnedMeans
    weighted: Array
    roots: Array
    scale: float = 1.0

    @classmethod
    def of(cls, model: LinearModel, errors: ErrorModel, record: Record, predicted: Record) -> "FluxPrior":
        means = model.observations.open_flux
        basis = model.basis
        readings = means.means(model.readout.measured_flux(record))
        variance = _variance_of_means(model, errors, record, predicted)
        sizes = _largest_sizes(model, errors, readings, variance)
        design = means.on_grid(basis.grid) @ basis.values
        weighted = design / variance[:, None]
        information = np.zeros((len(sizes), basis.size, basis.size))
        for spline, own in enumerate(means.by_group):
            information[spline] = design[own].T @ weighted[own]
        load = _load(means, weighted, readings, len(sizes))
        # The readings say how smooth the histories are, and so how well they are known between the means.
        memories = tuning.FLUX_MEMORIES if len(means) else tuning.FLUX_MEMORIES[:1]
        fits = [_conditioned(_prior_precision(model.setup, basis, one), information, load, sizes) for one in memories]
        roots, _ = min(fits, key=lambda fit: fit[1])
        return cls(means, weighted, roots)

    def mean(self, samples: Array) -> Array:
        """Return the likeliest g, shape (q, N), given samples of the flux, shape (m, k)."""
        load = _load(self.means, self.weighted, self.means.means(samples), len(self.roots))
        return np.asarray(np.einsum("qab,qb->qa", self.roots, np.einsum("qab,qa->qb", self.roots, load)))


def _load(means: BinnedMeans, weighted: Array, readings: Array, count: int) -> Array:
    load = np.zeros((count, weighted.shape[1]))
    np.add.at(load, means.group, weighted * readings[:, None])
    return load


def _variance_of_means(model: LinearModel, errors: ErrorModel, record: Record, predicted: Record) -> Array:
    means = model.observations.open_flux
    readout = model.readout
    exchange = (means.groups.averaging @ readout.exchange)[means.group]
    variance = model_error(means.means(readout.measured_flux(predicted)), errors.flux_size + exchange * errors.size)
    variance += means.sampling_variance(readout.measured_flux(record))
    parts = (1, errors.flux_noise, predicted.flux), (exchange, errors.value_noise, predicted.value)
    for share, noise, signal in parts:
        variance += share**2 * (noise.additive**2 * means.additive + noise.relative**2 * means.relative(signal))
    return variance


def _largest_sizes(model: LinearModel, errors: ErrorModel, readings: Array, variance: Array) -> Array:
    """Return how large each spline's flux may be, shape (q,)."""
    walls = model.equation.system.walls
    largest = errors.flux_size + walls.exchange[~walls.known].max(initial=0.0) * errors.size
    sizes = np.full(model.unknowns.flux.size, tuning.FLUX_FREEDOM * largest)
    for spline, own in enumerate(model.observations.open_flux.by_group):
        sizes[spline] = peak(readings[own]) + np.sqrt(variance[own].max(initial=0.0)) or largest
    return sizes


def _conditioned(precision: Array, information: Array, load: Array, sizes: Array) -> tuple[Array, float]:
    """Return R with R R^T = (information + precision / variance)^-1 for each spline, and -2 log evidence.

    Each spline gets the variance that suits its readings, which is small where they are only noise.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(precision))
    eigenvalues, V = np.linalg.eigh(whitening @ information @ whitening.T)
    eigenvalues = eigenvalues.clip(0)
    squared_projections = (V.swapaxes(1, 2) @ whitening @ load[..., None])[..., 0] ** 2
    variances = (np.array(tuning.FLUX_SHARES)[:, None] * sizes)[..., None] ** 2
    inflation = 1 + variances * eigenvalues
    deviances = (np.log(inflation) - variances * squared_projections / inflation).sum(axis=2)
    # Where the readings cannot tell, and where there are none, the largest size stands.
    penalties = np.arange(len(deviances))[:, None] * tuning.FLUX_SHARE_PENALTY
    best = (deviances + penalties).argmin(axis=0)
    variance = variances[best, np.arange(len(sizes))]
    roots = whitening.T @ V / np.sqrt(eigenvalues + 1 / variance)[:, None]
    return roots, float(deviances.min(axis=0).sum())


def _prior_precision(setup: CorrectedSetup, basis: Exponentials, memory: float) -> Array:
    """A history is of unit size, and smooth over `memory` bins. The identity bounds it after the window."""
    warped = setup.window.warp(basis.grid.nodes)
    # A window in which next to nothing diffuses still counts as a bin.
    warped = warped / min(warped[-1], 1.0)
    even = np.linspace(0, warped[-1], 3 * int(warped[-1] + 2))
    values = basis.grid.interpolation(np.interp(even, warped, basis.grid.nodes)) @ basis.values
    bends = np.diff(values, _SMOOTHNESS, axis=0) * (memory / even[1]) ** _SMOOTHNESS
    return np.asarray((values.T @ values + bends.T @ bends) * even[1] / (3 * memory) + 0.1 * np.eye(basis.size))
