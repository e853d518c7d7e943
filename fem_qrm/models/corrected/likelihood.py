"""The misfit of the corrected model as a quadratic in f, with the unknown flux integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ...base.validation import Array
from ...linalg.dense import cholesky, chunks, gram
from ...planning.setup import Record, Setup
from ...problem.noise import NoiseLevel, peak
from ...problem.time_basis import Projector
from .response import Response

# The model's own error, relative to the local signal and to the peak. Without these floors, clean data would
# be fitted down to the discretisation error, which is not white and would be blown up into f.
RELATIVE_FLOOR = 5e-3
PEAK_FLOOR = 1e-3
# The standard deviation of each sensor's gain, which also stands for slips in its position and its normal.
CALIBRATION = 0.015

# Where nothing measures it, the flux may be this many times its likely size,
# with coefficients that fall off by this power of the mode's number.
_FLUX_FREEDOM = 3.0
_FLUX_DECAY = 2


@dataclass(frozen=True)
class _Whitened:
    """Each sensor's samples, reduced to |root u - target|^2 in the coefficients u: (m, N, N) and (m, N)."""

    root: Array
    target: Array
    count: float


@dataclass(frozen=True)
class Likelihood:
    """chi^2(a) = a . normal a - 2 a . load + at_zero, for f = sum a_k mode_k.

    Attributes
    ----------
    count : the number of independent data behind it
    flipped : (load, at_zero) with the sign of the measured flux flipped
    """

    normal: Array
    load: Array
    at_zero: float
    count: float
    flipped: tuple[Array, float]
    _flux_factor: Array
    _flux_coupling: Array

    def chi_squared(self, initial: Array) -> float:
        return max(float(initial @ (self.normal @ initial - 2 * self.load)) + self.at_zero, 0.0)

    def flux(self, initial: Array) -> Array:
        """Return the most likely coefficients of the flux, shape (q N,), for those of f."""
        pull = self._flux_coupling @ np.r_[-initial, 1.0, 1.0]
        return linalg.solve_triangular(self._flux_factor, pull, lower=True, trans=1, check_finite=False)


def build_likelihood(
    setup: Setup, response: Response, record: Record, noise: tuple[NoiseLevel, NoiseLevel], amplitude: float
) -> Likelihood:
    """Weigh every sample by its noise. `amplitude` is the size of the value's signal."""
    basis, sensors = setup.window.basis, setup.sensors
    projector = Projector(basis, setup.window.s)
    likely_flux = max(peak(record.flux), 0.3 * setup.likely_flux(amplitude))
    value = _whiten(projector, record.value, noise[0], amplitude)
    flux = _whiten(projector, np.where(sensors.at_corner[:, None], np.nan, record.flux), noise[1], likely_flux)
    (_, N, r), q = response.to_initial.shape, response.splines.shape[1]
    free = q * N
    # Columns: the flux's coefficients, those of f, the values, and the measured fluxes.
    normal = np.zeros((free + r + 2,) * 2, order="F")
    offset = response.without_source(record.background)

    def add(rows: Array, root: Array, value_target: Array, flux_target: Array) -> None:
        nonlocal normal
        for part in chunks(len(rows), N * len(normal), least=16):
            chosen = rows[part]
            block = np.empty((len(chosen), N, len(normal)))
            histories = (root[chosen][:, None] @ response.convolution).transpose(0, 2, 1, 3)
            driven = response.to_impulse[chosen].swapaxes(1, 2)[:, None] @ histories
            block[:, :, :free] = driven.reshape(len(chosen), N, free)
            block[:, :, free:-2] = root[chosen] @ response.to_initial[chosen]
            block[:, :, -2] = value_target[chosen] - (root[chosen] @ offset[chosen, :, None])[..., 0]
            block[:, :, -1] = flux_target[chosen]
            normal = blas.dsyrk(1.0, block.reshape(-1, len(normal)).T, beta=1.0, c=normal, lower=1, overwrite_c=1)

    add(np.flatnonzero(value.root.any(axis=(1, 2))), value.root, value.target, 0 * value.target)
    # On a wall, a flux sensor sees the value through flux = -exchange (u - level).
    measured = flux.root.any(axis=(1, 2))
    through_wall = -response.exchange[:, None, None] * flux.root
    at_level = (response.level - record.background)[:, None] * (through_wall @ basis.constant)
    add(np.flatnonzero(measured & response.on_wall), through_wall, at_level, flux.target)

    direct = measured & ~response.on_wall
    splines, root, target = response.splines[direct], flux.root[direct], flux.target[direct]
    precision = (root.swapaxes(1, 2) @ root).reshape(len(root), N * N)
    for k in range(q):
        coupled = ((splines[:, k:] * splines[:, k, None]).T @ precision).reshape(-1, N)
        normal[k * N : free, k * N : (k + 1) * N] += coupled
    normal[-1, :free] += (splines.T @ np.einsum("mab,ma->mb", root, target)).ravel()
    normal[-1, -1] += (target**2).sum()
    normal[np.arange(free), np.arange(free)] += (
        np.tile((1 + np.arange(N)) ** _FLUX_DECAY / (_FLUX_FREEDOM * likely_flux), q) ** 2
    )

    factor = cholesky(np.asfortranarray(normal[:free, :free])) if free else np.zeros((0, 0))
    coupling = linalg.solve_triangular(factor, normal[free:, :free].T, lower=True, check_finite=False)
    rest = np.tril(normal[free:, free:])
    rest += np.tril(rest, -1).T - (gram(coupling) if free else 0)
    as_given, flipped = np.array([1.0, 1.0]), np.array([1.0, -1.0])
    return Likelihood(
        normal=rest[:r, :r],
        load=rest[:r, r:] @ as_given,
        at_zero=float(as_given @ rest[r:, r:] @ as_given),
        count=max(value.count + flux.count - min(free, flux.count), value.count, 1.0),
        flipped=(rest[:r, r:] @ flipped, float(flipped @ rest[r:, r:] @ flipped)),
        _flux_factor=factor,
        _flux_coupling=coupling,
    )


def _whiten(projector: Projector, samples: Array, noise: NoiseLevel, size: float) -> _Whitened:
    present = ~np.isnan(samples)
    # Weights taken from the noisy samples themselves would favour the low ones, and bias f down.
    smooth = projector(samples, largest_gain=1e4) @ projector.design.T
    smooth = np.where(np.isnan(smooth), samples, smooth)
    variance = noise.variance(smooth) + (RELATIVE_FLOOR * smooth) ** 2 + (PEAK_FLOOR * size) ** 2
    weights = np.where(present, 1 / variance, 0.0)
    design, N = projector.design, projector.design.shape[1]
    normal = np.zeros((len(samples), N * N))
    for part in chunks(len(design), N * N):
        normal += weights[:, part] @ (design[part, :, None] * design[part, None]).reshape(-1, N * N)
    normal = normal.reshape(-1, N, N)
    weighted = weights * np.where(present, samples, 0.0)
    pull = weighted @ design
    # A sensor's gain errs alike at all times, so more samples do not average it out (Sherman-Morrison).
    gain = CALIBRATION * np.where(present, smooth, 0.0)
    along = (weights * gain) @ design
    share = along / (1 + (weights * gain**2).sum(axis=1, keepdims=True))
    normal -= share[:, :, None] * along[:, None]
    pull -= share * (weighted * gain).sum(axis=1, keepdims=True)
    strengths, directions = np.linalg.eigh(normal)
    kept = strengths > 1e-12 * strengths[:, -1:]
    root = np.sqrt(np.where(kept, strengths, 0.0))
    pull = np.einsum("mab,ma->mb", directions, pull)
    target = np.divide(pull, root, out=np.zeros_like(pull), where=kept)
    return _Whitened(root[:, :, None] * directions.swapaxes(1, 2), target, float(kept.sum()))
