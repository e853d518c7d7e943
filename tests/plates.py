"""A plate whose state is known in closed form: a cosine series for a Gaussian spot."""

import numpy as np

import fem_qrm as qrm

SIZE = np.array([3.0, 2.0])
CENTRE = np.array([1.8, 0.9])
WIDTH = 0.3
HEIGHT = 50.0
ROOM = 20.0
TOTAL = HEIGHT * 2 * np.pi * WIDTH**2
MESH = qrm.domains.rectangle((0, 0), SIZE, size=0.1)
EDGE = qrm.boundary_points(MESH, 24)
PROBES = np.random.default_rng(0).uniform(0.02, 0.98, (1500, 2)) * SIZE
TIMES = np.linspace(0, 0.6, 121)


def spot(points, times, A=1.0, c=0.0, lag=0.0, centre=CENTRE, width=WIDTH):
    """Return the rise above the room in an insulated plate, as sensors with a lag read it: shape (m, k)."""
    kx, ky = (np.pi * np.arange(30) / length for length in SIZE)
    X, Y = (
        np.where(k > 0, 2, 1) / length * np.cos(k * middle) * np.exp(-((k * width) ** 2) / 2) * np.cos(k * x[:, None])
        for k, length, middle, x in zip((kx, ky), SIZE, centre, np.transpose(points), strict=True)
    )
    rates = (A * (kx[:, None] ** 2 + ky**2) - c)[..., None]
    histories = np.exp(-rates * times)
    if lag:
        histories = (histories - rates * lag * np.exp(-np.asarray(times) / lag)) / (1 - rates * lag)
    return HEIGHT * 2 * np.pi * width**2 * np.einsum("mi,mj,ijk->mk", X, Y, histories, optimize=True)


def record(points=EDGE, times=TIMES, added=0.0, noise=0.03, seed=0, **physics):
    value = ROOM + spot(points, times, **physics) + added
    return qrm.CauchyData(points, times, value + noise * np.random.default_rng(seed).standard_normal(value.shape))


def solve(data, operator=None, **settings):
    return qrm.reconstruct(MESH, operator or qrm.Operator(), data, **{"walls": "insulated"} | settings)


def error(result, t=0.0, centre=CENTRE):
    truth = spot(PROBES, [t], centre=centre)[:, 0]
    return np.linalg.norm(result.initial(PROBES) - ROOM - truth) / np.linalg.norm(truth)
