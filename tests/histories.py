"""What the tests of unknown histories share."""

import numpy as np
import slabs

import fem_qrm as qrm

SLAB, OPERATOR, UNKNOWN = qrm.domains.interval(0, 1), qrm.Operator(), qrm.Unknown()
TIMES = np.linspace(0, 1.6, 121)
FLUX = {"left": qrm.Neumann(UNKNOWN), "right": "insulated"}


def logged(points, value, noise=1e-3, times=TIMES, seed=0):
    return qrm.CauchyData(points, times, value + noise * np.random.default_rng(seed).standard_normal(np.shape(value)))


def triangle_log(depths=(0.2, 0.6), level=0.0):
    return logged(depths, level + slabs.after_triangle(depths, TIMES))


def scores(history, truth, times=TIMES, *points):
    """Return the relative error, and the share of the truth within two deviations."""
    miss = history(times, *points) - truth
    return np.linalg.norm(miss) / np.linalg.norm(truth), np.mean(np.abs(miss) < 2 * history.std(times, *points))


def assert_found(history, truth, most, times=TIMES, *points):
    error, cover = scores(history, truth, times, *points)
    assert error < most
    assert cover > 0.85
