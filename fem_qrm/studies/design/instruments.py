"""Give a simulated record the errors of real instruments."""

from dataclasses import replace

import numpy as np

from ...api.record import CauchyData
from ...base.validation import Array
from ...problem.noise import Noise


def as_read(exact: CauchyData, noise: Noise, background: float, seed: int) -> CauchyData:
    """Draw each error that `noise` states, but for `position`. The flux is read only if it has noise of its own."""
    rng = np.random.default_rng(seed)
    sensors, samples = shape = exact.value.shape

    def draw(std: float | None, size: tuple[int, ...]) -> Array:
        return (std or 0.0) * rng.standard_normal(size)

    gains = draw(noise.gain, (sensors, 1))
    value = exact.value + draw(noise.value, shape)
    value += (exact.value - background) * (gains + draw(noise.relative, shape))
    value += draw(noise.offset, (sensors, 1))
    value += draw(noise.shared, (1, samples))
    if noise.correlated and noise.correlation_time:
        value += _correlated(draw(noise.correlated, shape), exact.times, noise.correlation_time)
    if noise.resolution:
        value = noise.resolution * np.round(value / noise.resolution)
    flux = exact.flux * (1 + gains + draw(noise.relative, shape)) + draw(noise.flux, shape)
    return replace(exact, value=value, flux=flux if noise.flux else np.full(shape, np.nan))


def _correlated(white: Array, times: Array, correlation_time: float) -> Array:
    """Turn white noise, shape (m, k), into an Ornstein-Uhlenbeck process of the same variance."""
    process = white.copy()
    for step, kept in enumerate(np.exp(-np.diff(times) / correlation_time), 1):
        process[:, step] = kept * process[:, step - 1] + np.sqrt(1 - kept**2) * white[:, step]
    return process
