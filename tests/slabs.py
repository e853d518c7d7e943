"""Slabs and cylinders with one active wall, by series and by finite volumes. They use nothing of the package."""

import numpy as np
from scipy import integrate, interpolate, sparse

_MODES = np.arange(1, 400) * np.pi


def after_ramp(x, t):
    """Return u in a unit slab that is insulated at x = 1, and takes in the flux max(t, 0) at x = 0. Shape (m, k)."""
    x = np.reshape(x, (-1, 1))
    t = np.maximum(t, 0)
    transient = 2 * np.cos(x * _MODES) / _MODES**4 @ -np.expm1(-np.outer(_MODES**2, t))
    return t**2 / 2 + t * (1 / 3 - x + x**2 / 2) - transient


def after_step(x, t):
    """The same for a flux of 1 from t = 0 on."""
    x = np.reshape(x, (-1, 1))
    late = np.maximum(t, 0)
    transient = 2 * np.cos(x * _MODES) / _MODES**2 @ np.exp(-np.outer(_MODES**2, late))
    return (late + 1 / 3 - x + x**2 / 2 - transient) * (t > 0)


def triangle(t):
    """The flux of Beck's test: it rises to 0.6 at t = 0.6, and is gone at t = 1.2."""
    return np.maximum(0.6 - np.abs(t - 0.6), 0)


def after_triangle(x, t):
    return after_ramp(x, t) - 2 * after_ramp(x, t - 0.6) + after_ramp(x, t - 1.2)


def by_volumes(k, capacity, radius, power, initial, flux, points, times):
    """Return u at `points`, shape (m, k), and the value and the flux at the surface, shapes (k,).

    `k` and `capacity` are functions of u, and the `flux` is one of t and of the surface's value. The `power` is 0 for a
    slab that is insulated at 0, and 1 for a cylinder.
    """
    nodes = np.linspace(0, radius, 161)
    faces = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, radius]
    volumes = np.diff(faces ** (power + 1)) / (power + 1)

    def rate(t, u):
        inward = np.r_[0, k((u[1:] + u[:-1]) / 2) * np.diff(u) / nodes[1], flux(t, u[-1])]
        return np.diff(inward * faces**power) / (volumes * capacity(u))

    pattern = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(len(nodes),) * 2)
    options = {"t_eval": times, "rtol": 1e-7, "atol": 1e-6, "jac_sparsity": pattern, "max_step": times[-1] / 200}
    u = integrate.solve_ivp(rate, (0, times[-1]), initial + 0 * nodes, "BDF", **options).y
    return interpolate.CubicSpline(nodes, u)(points), u[-1], flux(times, u[-1])


def after_dip(x, t):
    """Return u in that slab if its face is held at 1 from t = 0 on, and the flux there: shapes (m, k) and (k,)."""
    waves = _MODES - np.pi / 2
    fading = np.exp(-np.outer(waves**2, np.maximum(t, 0)))
    u = 1 - 2 * np.sin(np.reshape(x, (-1, 1)) * waves) / waves @ fading
    return u * (t > 0), 2 * fading.sum(axis=0) * (t > 0)


def after_step_with_loss(x, t, loss):
    """As `after_step`, for u_t = u_xx - loss u. That is also the mode cos(k y) of a plate, with loss = k^2."""
    x = np.reshape(x, (-1, 1))
    waves = np.r_[0, _MODES]
    rates = waves**2 + loss
    steady = np.cosh(loss**0.5 * (1 - x)) / (loss**0.5 * np.sinh(loss**0.5))
    fading = np.where(waves, 2, 1) * np.cos(x * waves) / rates @ np.exp(-np.outer(rates, np.maximum(t, 0)))
    return (steady - fading) * (t > 0)


def under_waves(x, t, frequencies, amplitudes):
    """Return u in that slab if its face has always been held at the real part of some waves. Shape (m, k)."""
    k = np.sqrt(1j * np.asarray(frequencies))
    shapes = np.cosh(np.outer(1 - np.ravel(x), k)) / np.cosh(k)
    return (shapes * amplitudes @ np.exp(1j * np.outer(frequencies, t))).real
