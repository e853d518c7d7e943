"""Measurement noise: stating it, estimating it and simulating it."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..base.errors import InputError
from ..base.validation import Array, positive_number
from .time_basis import sampling_patterns

# An error of gain is linearised, and a larger one would pass the signal itself off as error.
_LARGEST_GAIN = 0.1
_STENCIL = 7
# Squared, and in medians of the square.
_FOUR_DEVIATIONS = 35.0
_MOST_STENCILS = 20_000


@dataclass(frozen=True)
class Noise:
    """Standard deviations of the noise on one sample. Those left as None are estimated from the record.

    Parameters
    ----------
    value, flux : float, optional
        Additive noise, in the units of the data.
    relative : float, optional
        Multiplicative noise, as a fraction of the flux and of the value above its background.
        Uniform noise of +-10% has ``relative=0.058``.
    offset : float, optional
        A constant error of each value sensor's own.
    correlated, correlation_time : float, optional
        Noise on each value that wanders, and the time over which its correlation falls by a factor of e.
    shared : float, optional
        An error that all the values of one instant have in common, such as a flickering lamp's.
    resolution : float, optional
        The step to which values are rounded. It is the step itself, not a standard deviation.
    gain : float, optional
        A constant error of each sensor's scale, as a fraction of its reading above the background: 0.015 for 1.5%.
    position : float, optional
        How far each value sensor may be from its stated place along each axis, in the unit of the mesh. It is never
        estimated.

    Notes
    -----
    Zero rules a kind of error out. Only the corrected model uses `offset`, `correlated`, `shared`, `gain` and
    `position`.
    """

    value: float | None = None
    flux: float | None = None
    relative: float | None = None
    offset: float | None = None
    correlated: float | None = None
    correlation_time: float | None = None
    shared: float | None = None
    resolution: float | None = None
    gain: float | None = None
    position: float | None = None

    def __post_init__(self) -> None:
        for name in (entry.name for entry in fields(self)):
            if (level := getattr(self, name)) is not None:
                object.__setattr__(
                    self, name, positive_number(f"Noise.{name}", level, allow_zero=name != "correlation_time")
                )
        if self.gain is not None and self.gain > _LARGEST_GAIN:
            raise InputError(
                f"Noise.gain is {self.gain:g}, but it is a fraction: 0.015 for 1.5%. Give at most {_LARGEST_GAIN:g}."
            )


@dataclass(frozen=True)
class NoiseLevel:
    """The noise on one quantity, with variance additive^2 + (relative signal)^2."""

    additive: float
    relative: float

    def variance(self, signal: Array) -> Array:
        return self.additive**2 + (self.relative * signal) ** 2


def noise_level(
    times: Array, signal: Array, additive: float | None = None, relative: float | None = None, has_events: bool = False
) -> NoiseLevel:
    """Complete the stated levels for `signal`, shape (m, k), from its roughness in time.

    Sixth differences cancel a smooth signal and leave the noise. Their squares are regressed on the signal's.
    If it `has_events`, such as steps, those that stand far above their neighbours are no noise.
    """
    if additive is not None and relative is not None:
        return NoiseLevel(additive, relative)
    roughness, power = _differences(times, signal, has_events)
    if not len(roughness) or not roughness.any():
        return NoiseLevel(additive or 0.0, relative or 0.0)
    design = np.array([np.ones_like(power), power / power.max()])
    roughness = roughness / power.max()
    stated = np.array(
        [np.nan if additive is None else additive**2 / power.max(), np.nan if relative is None else relative**2]
    )
    free = np.isnan(stated)
    levels = np.where(free, roughness.mean() / design.mean(axis=1) / 2, stated)
    for _ in range(60):
        # Levels under 1e-5 of the peak do not matter, and quantised or exactly zero samples would dominate them.
        variance = levels @ design + 1e-10
        # This step raises the likelihood and keeps levels positive. The cap disarms spikes and sharp fronts.
        shares = design / variance
        ratio = shares @ np.minimum((roughness + 1e-10) / variance, 12) / shares.sum(axis=1)
        levels = np.where(free, levels * ratio, levels)
    return NoiseLevel(float(np.sqrt(levels[0] * power.max())), float(np.sqrt(levels[1])))


def _differences(times: Array, signal: Array, has_events: bool) -> tuple[Array, Array]:
    """Return squared differences, scaled to a sample's variance, and the squared signal that each spans."""
    roughness, power = [np.empty(0)], [np.empty(0)]
    step = 1 + signal.size // _MOST_STENCILS
    for rows, kept in sampling_patterns(~np.isnan(signal)):
        size = min(_STENCIL, kept.sum())
        if size < 4:
            continue
        spans = sliding_window_view(times[kept], size)
        stride = min(step, 1 + len(spans) // 12)
        spans = (spans[::stride] - spans[::stride, :1]) / np.ptp(spans[::stride], axis=1, keepdims=True)
        weights = 1 / (spans[:, :, None] - spans[:, None] + np.eye(size)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        samples = sliding_window_view(signal[np.ix_(rows, kept)], size, axis=1)[:, ::stride]
        squares = np.einsum("mks,ks->mk", samples, weights) ** 2
        is_noise = _is_usual(squares) if has_events else np.ones(squares.shape, dtype=bool)
        roughness.append(squares[is_noise])
        power.append((samples.mean(axis=2) ** 2 + np.ptp(samples, axis=2) ** 2 * 1e-6)[is_noise])
    return np.concatenate(roughness), np.concatenate(power)


def _is_usual(squares: Array) -> Array:
    """Tell which squares, shape (m, k), are within four deviations, by the median round them or their row's."""
    near = ndimage.median_filter(squares, (1, 5 * _STENCIL))
    return np.asarray(squares <= _FOUR_DEVIATIONS * np.maximum(near, np.median(squares, axis=1, keepdims=True)))


def peak(signal: Array) -> float:
    """Return the largest magnitude, ignoring NaN; 0 if there is none."""
    return float(np.fmax.reduce(np.abs(signal), axis=None, initial=0.0))


def rms(signal: Array) -> float:
    """Return the root mean square, ignoring NaN; 0 if there is nothing else."""
    present = signal[~np.isnan(signal)]
    return float(np.sqrt(np.mean(present**2))) if present.size else 0.0


def relative_misfit(model: Array, samples: Array) -> float:
    """Return the root mean square of model - samples over that of the samples."""
    size = rms(samples)
    return rms(model - samples) / size if size else 0.0


def rounding_step(samples: Array) -> float:
    """Return the step to which samples were rounded, or 0. Each sensor, shape (m, k), may have its own zero."""
    steps = np.abs(np.diff(samples[:: 1 + len(samples) // 200, :5000], axis=1))
    steps = steps[steps > 1e-9 * peak(samples)]
    if len(steps) < 10:
        return 0.0
    # A logger's steps of 1/16 or 1/32 may themselves be written with too few digits.
    step = float(steps[steps < 1.3 * steps.min()].mean())
    small = steps[steps < 4.5 * step] / step
    is_rounded = len(small) >= 10 and np.abs(small - small.round()).max() < 0.15
    return step if is_rounded and len(np.unique(small.round(6))) <= 12 else 0.0
