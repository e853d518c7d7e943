"""Solutions of the heat equation in closed form. They use nothing of the package."""

import numpy as np
from scipy import optimize, special

# Steel up to the interface and aluminium after it, in a bar with insulated ends.
LENGTH, INTERFACE = 0.2, 0.1
CONDUCTIVITY = {"steel": 45.0, "aluminium": 230.0}
CAPACITY = {"steel": 3.8e6, "aluminium": 2.43e6}


def roots(function, count, step):
    grid = step * (np.arange(100 * count) + 0.5)
    changes = np.flatnonzero(np.diff(np.sign(function(grid))))[:count]
    return np.array([optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-15) for i in changes])


def layer_modes(count):
    """Return the decay rates, and the modes as a function of x: shape (count, ...)."""
    (k1, k2), (c1, c2) = CONDUCTIVITY.values(), CAPACITY.values()
    slow1, slow2, rest = np.sqrt(c1 / k1), np.sqrt(c2 / k2), LENGTH - INTERFACE

    def flux_mismatch(w):
        left, right = w * slow1 * INTERFACE, w * slow2 * rest
        return k1 * slow1 * np.sin(left) * np.cos(right) + k2 * slow2 * np.cos(left) * np.sin(right)

    w = roots(flux_mismatch, count, 0.1 / (slow1 * LENGTH))

    def shapes(x):
        wave = w.reshape(-1, *[1] * np.ndim(x))
        left = np.cos(wave * slow1 * x) * np.cos(wave * slow2 * rest)
        return np.where(x < INTERFACE, left, np.cos(wave * slow2 * (LENGTH - x)) * np.cos(wave * slow1 * INTERFACE))

    return w**2, shapes


def layer_capacity(x):
    return np.where(x < INTERFACE, *CAPACITY.values())


def radial_modes(symmetry, biot, count):
    """The same for a cylinder or a sphere of unit radius and diffusivity, which cools through its surface."""
    bessel = special.jv if symmetry == "cylindrical" else special.spherical_jn
    w = roots(lambda w: w * bessel(1, w) - biot * bessel(0, w), count, 0.1)
    return w**2, lambda r: bessel(0, np.multiply.outer(w, r))


def expansion(modes, f, weight, length, points, times):
    """Return u, shape (m, k), from f by its series in modes that are orthogonal under a weight."""
    (rates, shapes), x = modes, length * (np.arange(20_000) + 0.5) / 20_000
    amplitudes = shapes(x) @ (weight(x) * f(x)) / (shapes(x) ** 2 @ weight(x))
    return (amplitudes * shapes(np.asarray(points)).T) @ np.exp(-np.outer(rates, times))


def heated_face(x, t):
    """The rise in a deep slab of unit conductivity and capacity whose face x = 0 takes a unit flux from t = 0."""
    root = np.sqrt(np.maximum(t, 1e-300))
    z = np.minimum(x[:, None] / (2 * root), 30)
    return 2 * root * (np.exp(-(z**2)) / np.sqrt(np.pi) - z * special.erfc(z))


def steady_gaussian_source(points, centre, width, t):
    """The rise and its gradient, shapes (m, k) and (m, k, 2), from a Gaussian of unit height that heats a plane."""
    offset = points - centre
    half_square = (offset**2).sum(axis=1)[:, None] / 2
    spread = width**2 + 2 * np.maximum(t, 0)
    value = width**2 / 2 * (special.exp1(half_square / spread) - special.exp1(half_square / width**2))
    slope = width**2 / (2 * half_square) * (np.exp(-half_square / width**2) - np.exp(-half_square / spread))
    return value, slope[..., None] * offset[:, None]
