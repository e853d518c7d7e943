"""The initial states and the coefficient of the paper's tests."""

import numpy as np

from ..base.validation import Array


def peaks(x: Array, y: Array) -> Array:
    """The paper's coefficient c: a tenth of MATLAB's peaks function. Arrays in, an array of their shape out."""
    hills = 3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2) - np.exp(-((x + 1) ** 2) - y**2) / 3
    return (hills - 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)) / 10


def bump(x: Array, y: Array) -> Array:
    """Test 1: a smooth bump of height 1 on the unit disk. Arrays in, an array of their shape out."""
    return np.exp(1 - 1 / np.maximum(1 - x**2 - y**2, 1e-3))


def two_bumps(x: Array, y: Array) -> Array:
    """Test 2: bumps of radius 0.8 at (-1, 0) and (1, 0). Arrays in, an array of their shape out."""
    return bump((x + 1) / 0.8, y / 0.8) + bump((x - 1) / 0.8, y / 0.8)


def letter_y(x: Array, y: Array) -> Array:
    """Test 3: 1 on a letter Y, in our own drawing. Arrays in, an array of their shape out."""
    return _strokes(x, y, [(0, 0, 0, -1.2), (0, 0, -0.9, 1.1), (0, 0, 0.9, 1.1)])


def letter_lambda(x: Array, y: Array) -> Array:
    """Test 4: 1 on a letter lambda, in our own drawing. Arrays in, an array of their shape out."""
    return _strokes(x, y, [(-0.9, 1.2, -0.5, 1.1), (-0.5, 1.1, 0.9, -1.2), (0.05, 0.2, -0.9, -1.2)])


def _strokes(x: Array, y: Array, strokes: list[tuple[float, float, float, float]]) -> Array:
    inked = np.zeros(np.shape(x), dtype=bool)
    for x0, y0, x1, y1 in strokes:
        along = np.clip(((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2), 0, 1)
        inked |= np.hypot(x - x0 - along * (x1 - x0), y - y0 - along * (y1 - y0)) < 0.225
    return inked.astype(float)
