"""Gaussian spots in insulated boxes with A = 1. Mirror images make their records exact."""

import numpy as np
import skfem

import fem_qrm as qrm

ROOM = 20.0


class Box:
    """`spots` are (centre, standard deviation, height). They stand on a cosine of some height along x."""

    def __init__(self, sides, spots, slope=0.0, cells=10):
        self.sides, self.spots, self.slope = np.array(sides, dtype=float), spots, slope
        ticks = [np.linspace(0, side, 1 + max(2, round(side * cells))) for side in sides]
        kind = (None, skfem.MeshTri, skfem.MeshTet)[len(sides) - 1]
        self.mesh = kind.init_tensor(*ticks) if kind else qrm.domains.interval(0, sides[0])

    def state(self, points, times):
        times, wave = np.asarray(times, dtype=float), np.pi / self.sides[0]
        u = ROOM + self.slope * np.cos(wave * points[:, :1]) * np.exp(-(wave**2) * times)
        for centre, width, height in self.spots:
            variances, product = width**2 + 2 * times, height
            for x, middle, side in zip(points.T, centre, self.sides, strict=True):
                images = np.add.outer(2 * side * np.arange(-2, 3), [middle, -middle]).ravel()
                bells = sum(np.exp(-np.outer((x - image) ** 2, 0.5 / variances)) for image in images)
                product = product * bells * width / np.sqrt(variances)
            u = u + product
        return u

    def record(self, points, times, noise=0.005, seed=0):
        u = self.state(points, times)
        return qrm.CauchyData(points, times, np.random.default_rng(seed).normal(u, noise * np.abs(u - ROOM).max()))

    def solve(self, data, **settings):
        return qrm.reconstruct(self.mesh, qrm.Operator(), data, walls="insulated", start=0, **settings)

    def around(self, spot, widths, count, seed=0):
        """Return random points within some widths of a spot, along each axis."""
        centre, width, _ = self.spots[spot]
        offsets = np.random.default_rng(seed).uniform(-widths, widths, (count, len(centre)))
        return np.abs(centre + width * offsets)

    def error(self, result, spot=0):
        """Return the relative error round a spot, and the share of f there that two deviations hold."""
        points = self.around(spot, 3, 1500)
        f = self.state(points, [0])[:, 0]
        misses = result.initial(points) - f
        own = Box(self.sides, [self.spots[spot]]).state(points, [0]) - ROOM
        return np.linalg.norm(misses) / np.linalg.norm(own), np.mean(np.abs(misses) < 2 * result.std(points))
