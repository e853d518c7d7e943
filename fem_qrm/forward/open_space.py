"""The equation in the whole space, by Fourier collocation on a padded and stretched periodic box."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..base.validation import Array
from ..meshing.frame import Frame

Field = Callable[[Array], Array]

# Rank-one lattices by dimension and size: points that are even in the cell and along each of its axes.
_LATTICES: dict[int, dict[int, tuple[int, ...]]] = {
    1: {1: (0,), 34: (1,)},
    2: {1: (0, 0), 13: (1, 8), 34: (1, 21), 89: (1, 55), 233: (1, 144)},
    3: {1: (0, 0, 0), 7: (1, 2, 4), 19: (1, 7, 11), 38: (1, 7, 11)},
}
_MOST_SAMPLES = 5e6


@dataclass(frozen=True)
class _Axis:
    """Points x(i) = centre + h (i + stretch sinh(i / efold)), for an odd number of whole i about zero."""

    centre: float
    spacing: float
    efold: float
    stretch: float
    half: int

    @classmethod
    def covering(cls, low: float, high: float, spacing: float, efold: float, padding: float) -> "_Axis":
        core = (high - low) / 2 / spacing
        # The spacing has grown by a third at the edge of the core.
        stretch = efold / 3 / np.cosh(core / efold)
        outer = efold * np.log1p(3 * padding / spacing / efold)
        return cls((low + high) / 2, spacing, efold, stretch, int(core + outer) + 5)

    def position(self, index: Array) -> Array:
        return self.centre + self.spacing * (index + self.stretch * np.sinh(index / self.efold))

    def width(self, index: Array) -> Array:
        return self.spacing * (1 + self.stretch / self.efold * np.cosh(index / self.efold))

    def indices(self) -> Array:
        return np.arange(-self.half, self.half + 1.0)

    def index_of(self, x: Array) -> Array:
        index = (x - self.centre) / self.spacing
        for _ in range(30):
            index = index - (self.position(index) - x) / self.width(index)
        return index

    def interpolation(self, index: Array, derivative: bool = False, smooth: bool = False) -> Array:
        """Return the matrix from grid values to the trigonometric interpolant, or its slope, at `index`.

        `smooth` tapers the shortest waves. A jump's ringing would otherwise reach the padding's wide cells,
        and decay there too slowly.
        """
        count, orders = 2 * self.half + 1, np.arange(self.half + 1)
        waves = 2j * np.pi * orders / count
        rows = np.exp(np.outer(index + self.half, waves) - smooth * 12 * (orders / self.half) ** 12)
        if derivative:
            rows *= waves / self.width(index)[:, None]
        return np.fft.irfft(rows.conj(), count)


class OpenSpace:
    """A grid of `spacing` over the box from `lower` to `upper`, with `padding` beyond it.

    The padding's spacing grows by a factor of e over `efold` points. If the `frame` has a symmetry, the box is mirrored
    in its axis, and u is even.
    """

    def __init__(self, lower: Array, upper: Array, frame: Frame, spacing: float, efold: float, padding: float) -> None:
        self._frame = frame
        if frame.power:
            lower = np.r_[2 * frame.axis - upper[0], lower[1:]]
        self._axes = [
            _Axis.covering(low, high, spacing, efold, padding) for low, high in zip(lower, upper, strict=True)
        ]
        self.size = int(np.prod([2 * axis.half + 1 for axis in self._axes]))

    def evolve(
        self,
        A: Field,
        b: Field,
        c: Field,
        capacity: Field,
        f: Field,
        points: Array,
        times: Array,
        advance: Callable[[float], None],
    ) -> Array:
        """Return u and its gradient at `points`, shape (m, d), for positive `times`: shape (1 + d, m, k).

        exp(t L / capacity) is summed as a Chebyshev series, which is exact in time.
        """
        x = self.folded_points
        diffusivity, drift, growth, inertia = A(x), b(x), c(x), capacity(x)
        transport = self.transport(diffusivity, drift)

        def L(u: Array) -> Array:
            return self.even((transport(u) + growth * u) / inertia)

        top = max(float((growth / inertia).max()), 0.0)
        radius = 0.53 * (self.fastest_rate(diffusivity, drift, growth, inertia) + top)
        # Drift moves the spectrum off the real axis, which the series tolerates only over short spans.
        slowest = np.linalg.eigvalsh(np.moveaxis(diffusivity, (0, 1), (-2, -1)))[..., 0]
        spans = 1 + int(times[-1] * (((drift**2).sum(axis=0) / slowest / inertia).max() / 8 + top / 4))
        span = times[-1] / spans
        orders = np.arange(int(np.sqrt(48 * radius * span)) + 16)[:, None]
        observe, u = self.observer(points), self.sampled(f)
        owner = np.minimum((times / span).astype(int), spans - 1)
        record = np.empty((1 + len(x), len(points), len(times)))
        for number in range(spans):
            elapsed = np.r_[times[owner == number] - number * span, span].clip(0)
            weights = np.where(orders, 2, 1) * special.ive(orders, radius * elapsed) * np.exp(top * elapsed)
            seen, previous, current, u = [], None, u, np.zeros_like(u)
            for order, weight in enumerate(weights[:, -1]):
                u += weight * current
                seen.append(observe(current))
                mapped = L(current) / radius + (1 - top / radius) * current
                previous, current = current, (mapped if previous is None else 2 * mapped - previous)
                advance((number + order / len(orders)) / spans)
            record[:, :, owner == number] = np.tensordot(seen, weights[:, :-1], (0, 0))
        return record

    @cached_property
    def folded_points(self) -> Array:
        """Where the coefficients of the grid's points are found, shape (d, ...)."""
        return self._folded(self._grid())[0]

    def transport(self, A: Array, b: Array) -> Field:
        """Return u -> div(A grad u) + b . grad u, given the coefficients at `folded_points`."""
        power, axes = self._frame.power, range(len(self._axes))
        if power:
            x = self._grid()
            signs, radii = self._folded(x)[1], x[0] - self._frame.axis
            A, b = A * signs * signs[:, None], b * signs
        pairs = [[j for j in axes if A[i, j].any()] for i in axes]
        drifting = [i for i in axes if b[i].any()]

        def apply(u: Array) -> Array:
            gradient = [_along(slope, u, i) for i, slope in enumerate(self._slopes)]
            total = np.zeros(u.shape)
            for i, slope in enumerate(self._slopes):
                flux = np.sum([A[i, j] * gradient[j] for j in pairs[i]], axis=0)
                divergence = _along(slope, flux, i)
                total += divergence
                if power and not i:
                    # On the axis, flux / radius is the flux's slope.
                    total += power * np.divide(flux, radii, out=divergence, where=np.abs(radii) > 1e-9)
            for i in drifting:
                total += b[i] * gradient[i]
            return total

        return apply

    def even(self, u: Array) -> Array:
        """Keep rounding from breaking a symmetry."""
        return (u + u[::-1]) / 2 if self._frame.power else u

    def fastest_rate(self, A: Array, b: Array, c: Array, capacity: Array) -> float:
        """Return a bound on the rate at which any wave on the grid decays."""
        waves = np.pi / np.array(np.meshgrid(*(axis.width(axis.indices()) for axis in self._axes), indexing="ij"))
        stiffest = (1 + self._frame.power) * np.einsum("i...,ij...,j...->...", waves, np.abs(A), waves)
        # The fastest wave may have its flux in one material and its inertia in the next.
        lightest = ndimage.minimum_filter(capacity, 7)
        return float(((stiffest + (np.abs(b) * waves).sum(axis=0) - c) / lightest).max())

    @cached_property
    def _slopes(self) -> list[Array]:
        return [axis.interpolation(axis.indices(), derivative=True) for axis in self._axes]

    def _grid(self, shift: Any = (0, 0, 0)) -> Array:
        lines = [axis.position(axis.indices() + part) for axis, part in zip(self._axes, shift, strict=False)]
        return np.array(np.meshgrid(*lines, indexing="ij"))

    def _folded(self, x: Array) -> tuple[Array, Array]:
        """Return points with their radius made positive, and the sign that this gives each component of a vector."""
        signs = np.ones_like(x)
        if not self._frame.power:
            return x, signs
        radius = x[0] - self._frame.axis
        signs[0] = np.where(radius < -1e-9, -1, 1)
        return np.array([self._frame.axis + np.abs(radius), *x[1:]]), signs

    def sampled(self, f: Field) -> Array:
        """Project f onto the grid, and fade it out before the box wraps.

        Averaging over shifted grids lets a sharp edge keep its mass, even one that runs along an axis.
        """
        lattices = _LATTICES[len(self._axes)]
        count = max(count for count in lattices if count == 1 or count * self.size <= _MOST_SAMPLES)
        total = np.zeros(())
        for shift in (np.outer(np.arange(count), lattices[count]) % count + 0.5) / count - 0.5:
            u = f(self._folded(self._grid(shift))[0])
            for i, axis in enumerate(self._axes):
                index = axis.indices() + shift[i]
                fade = special.erfc((np.abs(index) - axis.half + 3) / 1.2) / 2
                u = _along(axis.interpolation(index, smooth=True).T * fade, u, i)
            total = total + u
        return total / count

    def observer(self, points: Array) -> Field:
        indices = [axis.index_of(column) for axis, column in zip(self._axes, points.T, strict=True)]
        matrices = [
            [axis.interpolation(index, slope) for slope in (False, True)]
            for axis, index in zip(self._axes, indices, strict=True)
        ]

        def observe(u: Array) -> Array:
            parts = [np.tensordot(matrix, u, 1) for matrix in matrices[0]]
            for value, slope in matrices[1:]:
                parts = [np.einsum("mi,mi...->m...", value, part) for part in parts] + [
                    np.einsum("mi,mi...->m...", slope, parts[0])
                ]
            return np.array(parts)

        return observe


def _along(matrix: Array, u: Array, axis: int) -> Array:
    if axis == u.ndim - 1:
        return u @ matrix.T
    return (matrix @ u.reshape(len(u), -1)).reshape(-1, *u.shape[1:]) if axis == 0 else matrix @ u
