"""Narrow sources on an insulated sheet: the error, the time, the memory, and what pieces cost."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import skfem
from cases import options, print_row, timed
from scaling import alone

import fem_qrm as qrm

SIDES = np.array([1, 0.75])
MESH = skfem.MeshTri.init_tensor(np.linspace(0, 1, 11), np.linspace(0, 0.75, 9))


def state(spots, points, times):
    """Return u, shape (p, k), for spots of (centre, standard deviation). Only the nearest mirror images count."""
    u = np.zeros((len(points), len(times)))
    for centre, width in spots:
        variances = width**2 + 2 * np.asarray(times)
        factors = [
            sum(np.exp(-np.outer((x - image) ** 2, 0.5 / variances)) for image in (middle, -middle, 2 * side - middle))
            for x, middle, side in zip(points.T, centre, SIDES, strict=True)
        ]
        u += np.prod(factors, axis=0) * width**2 / variances
    return u


def record(spots, points, times):
    u = state(spots, points, times)
    return qrm.CauchyData(points, times, np.random.default_rng(0).normal(u, 0.005 * u.max()))


def pixels(columns):
    return qrm.CauchyData.from_frames(np.zeros((columns * 3 // 4, columns)), 1 / columns, 0).points


def solve(data, **settings):
    return qrm.reconstruct(MESH, qrm.Operator(), data, walls="insulated", start=0, **settings)


def report(name, spots, data, **settings):
    result, seconds = timed(partial(solve, data, **settings), 1)
    offsets = np.random.default_rng(0).uniform(-3, 3, (1000, 2))
    points = np.vstack([centre + width * offsets for centre, width in spots]).clip(0, SIDES)
    f = state(spots, points, [0])[:, 0]
    error = float(np.linalg.norm(result.initial(points) - f) / np.linalg.norm(f))
    print_row(name, error, result.sizes["unknowns"], result.sizes.get("pieces", 1), seconds, result.verdict)


def sources():
    rng = np.random.default_rng(0)
    broad = [((0.4, 0.3), 0.1)]
    report("a broad source, 24 sensors", broad, record(broad, rng.random((24, 2)) * SIDES, np.linspace(0, 0.05, 200)))
    weld = [((0.41, 0.37), 0.004)]
    near = weld[0][0] + rng.uniform(-0.03, 0.03, (16, 2))
    report("a weld, 16 sensors", weld, record(weld, near, np.linspace(0, 4e-4, 200)))
    pair = [((0.3, 0.4), 0.01), ((0.7, 0.3), 0.015)]
    report("two spots, 48 x 64 x 20", pair, record(pair, pixels(64), np.linspace(1.5e-4, 1.3e-3, 20)))


def _one_spot():
    data = record([((0.41, 0.37), 0.012)], pixels(160), np.linspace(2e-5, 2e-3, 100))
    return lambda: solve(data).sizes


def memory():
    _, seconds, peak, _ = alone(_one_spot)
    print_row("one spot, 120 x 160 x 100", seconds, f"{peak:.2f} GB", f"{peak * 1e9 / (8 * 120 * 160 * 100):.0f} films")


def pieces():
    places = np.indices((5, 4)).reshape(2, -1).T + np.random.default_rng(0).uniform(0.25, 0.75, (20, 2))
    spots = [(place * SIDES / (5, 4), 0.009) for place in places]
    data = record(spots, pixels(160), np.linspace(2e-5, 2e-4, 10))
    report("20 spots, 120 x 160 x 10", spots, data)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        report("the same on two processes", spots, data, executor=pool)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sources, memory, pieces)}
    print_row("record", "error", "splines", "pieces", "seconds", "verdict")
    for name in options(__doc__, list(parts)).names:
        parts[name]()
