"""A rod of unit length with a hot spot, by finite volumes. It uses nothing of the package but its record."""

import numpy as np
from scipy import integrate, interpolate, sparse

import fem_qrm as qrm

CELLS = (np.arange(300) + 0.5) / 300
SENSORS = np.linspace(0.03, 0.97, 8)
TIMES = np.linspace(0, 0.08, 150)
ROOM = 20.0
MESH = qrm.domains.interval().with_subdomains({"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5})


def spot(x, width=0.1):
    return 30 * np.exp(-((x - 0.42) ** 2) / (2 * width**2))


def rise(source=lambda u, t: 0, k=1.0, capacity=1.0, leak=0.0, f=None, sensors=SENSORS):
    """Return what the sensors read above the room, shape (m, k). `k` and `capacity` are numbers or by cell."""
    count, k = len(CELLS), np.broadcast_to(k, CELLS.shape)

    def rate(t, u):
        flux = np.r_[leak * u[0], np.diff(u) * count * 2 / (1 / k[1:] + 1 / k[:-1]), -leak * u[-1]]
        return (np.diff(flux) * count + source(u, t)) / capacity

    pattern = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(count, count))
    run = integrate.solve_ivp(
        rate, TIMES[[0, -1]], spot(CELLS) if f is None else f, "BDF", TIMES, rtol=1e-6, atol=1e-6, jac_sparsity=pattern
    )
    return interpolate.CubicSpline(CELLS, run.y)(sensors)


def record(rise, sensors=SENSORS, noise=0.1):
    return qrm.CauchyData(sensors, TIMES, ROOM + rise + noise * np.random.default_rng(0).standard_normal(rise.shape))


def solve(data, operator=None, **settings):
    return qrm.reconstruct(MESH, operator or qrm.Operator(), data, **{"walls": "insulated"} | settings)


def error(result):
    return np.linalg.norm(result.initial(CELLS) - ROOM - spot(CELLS)) / np.linalg.norm(spot(CELLS))
