"""Closed forms of nonlinear equations."""

import numpy as np

import fem_qrm as qrm


def fisher_wave(x, t, rate):
    """Ablowitz and Zeppetella's front for u_t = u_xx + rate u (1 - u). Returns u and u_x."""
    steepness = np.sqrt(rate / 6)
    rise = np.exp(steepness * x - 5 * rate * t / 6)
    return (1 + rise) ** -2, -2 * steepness * rise * (1 + rise) ** -3


def fisher_record(points, normals, times, rate):
    value, slope = fisher_wave(points[:, :1], times, rate)
    return qrm.CauchyData(points, times, value, normals[:, :1] * slope)


def kirchhoff_operator(slope, level=0.0):
    """The conductivity and the capacity change alike, so that their integral over u obeys the heat equation."""
    law = f"1 + {slope} * (u - {level})"
    return qrm.Operator(A=law, capacity=law)


def from_potential(potential, slope):
    """Invert potential = u + slope u^2 / 2."""
    return (np.sqrt(1 + 2 * slope * potential) - 1) / slope


def gaussian(points, times, centre, width):
    """The heat equation's, of unit height. Returns it, shape (m, k), and its gradient, shape (m, k, d)."""
    spread, offsets = width**2 + 2 * np.asarray(times, dtype=float), points - centre
    value = (width**2 / spread) ** (points.shape[1] / 2) * np.exp(-(offsets**2).sum(axis=1)[:, None] / (2 * spread))
    return value, -offsets[:, None] * (value / spread)[..., None]


def circle(count):
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])
