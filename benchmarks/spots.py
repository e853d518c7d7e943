"""Does prior="spots" count, place and weigh compact sources rightly, on random insulated bodies in closed form?"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import reduce

import numpy as np
import skfem
from cases import print_row
from scipy import fft, special

import fem_qrm as qrm

ROOM = 20.0
# Each is a function of the distance r and of the first coordinate, in about its own standard deviations.
PROFILES = {
    "Gaussian": lambda r, x: np.exp(-(r**2) / 2),
    "cosine": lambda r, x: np.cos(np.pi / 2 * np.minimum(r / 2.9, 1)) ** 2,
    "cone": lambda r, x: np.maximum(1 - r / 2.6, 0),
    "flat": lambda r, x: special.erfc((r - 1.9) / 0.4) / 2,
    "tailed": lambda r, x: (1 + r**2 / 6) ** -5.0,
    "skewed": lambda r, x: np.exp(-(r**2) / 2.4) * special.erfc(-x) / 1.3,
}
POINTS = {1: 1024, 2: 160, 3: 48}
CELLS = {1: 60, 2: 24, 3: 10}


@dataclass(frozen=True)
class Source:
    """`width` is the standard deviation along its longest axis."""

    position: np.ndarray
    width: float
    amount: float


class Problem:
    """One to four sources in a rod, a plate or a block of width 1, with A = 1. The record is a cosine series."""

    def __init__(self, rng):
        dim = rng.choice([1, 2, 3], p=[0.15, 0.7, 0.15])
        self.sides = np.r_[rng.uniform(1, 1.8), np.ones(dim - 1)]
        axes = [(np.arange(POINTS[dim]) + 0.5) / POINTS[dim] * side for side in self.sides]
        self.grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
        self.sources, self.f, has_both_signs = [], 0.0, rng.random() < 0.3
        for _ in range(rng.integers(1, 5)):
            self._add(rng, rng.choice([-1, 1]) if has_both_signs else 1)
        points, times = self._sensors(rng), np.linspace(0, rng.uniform(0.1, 0.3), rng.integers(100, 300))
        clean = self._state(points, times)
        noise = np.exp(rng.uniform(np.log(0.003), np.log(0.03))) * np.abs(clean).max()
        self.data = qrm.CauchyData(points, times, ROOM + clean + noise * rng.standard_normal(clean.shape))
        kind = (skfem.MeshLine1, skfem.MeshTri, skfem.MeshTet)[dim - 1]
        self.mesh = kind.init_tensor(*(np.linspace(0, side, round(side * CELLS[dim]) + 1) for side in self.sides))

    def _add(self, rng, sign):
        dim = len(self.sides)
        widths = rng.uniform(0.03, 0.08) * (0.6, 1, 1.3)[dim - 1] * np.exp(rng.choice([0, 0.25]) * rng.normal(size=dim))
        turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        z = (self.grid - rng.uniform(0.17, 0.83, dim) * self.sides) @ turn / widths
        name = "Gaussian" if rng.random() < 0.3 else rng.choice(list(PROFILES)[1:])
        f = sign * rng.uniform(20, 60) * PROFILES[name](np.linalg.norm(z, axis=-1), z[..., 0])
        points = self.grid.reshape(-1, dim)
        spread = np.atleast_2d(np.cov(points.T, aweights=np.abs(f).ravel()))
        width = np.sqrt(np.linalg.eigvalsh(spread).max())
        self.sources.append(Source(f.ravel() @ points / f.sum(), width, f.mean() * self.sides.prod()))
        self.f = self.f + f

    def _sensors(self, rng):
        dim = len(self.sides)
        points = rng.uniform(0.02, 0.98, (rng.integers(*((8, 20), (16, 48), (40, 90))[dim - 1]), dim))
        if dim > 1 and rng.random() < 0.6:
            points[np.arange(len(points)), rng.integers(0, dim, len(points))] = rng.integers(0, 2, len(points))
        return points * self.sides

    def _state(self, points, times):
        coefficients, count = fft.dctn(self.f, norm="ortho"), len(self.f)
        waves = [np.pi * np.arange(count) / side for side in self.sides]
        modes = [np.cos(np.outer(x, k)) * np.sqrt((1 + (k > 0)) / count) for x, k in zip(points.T, waves, strict=True)]
        at_sensors = np.array([reduce(np.multiply.outer, sensor).ravel() for sensor in zip(*modes, strict=True)])
        rates = reduce(np.add.outer, [k**2 for k in waves]).ravel()
        return at_sensors * coefficients.ravel() @ np.exp(-np.outer(rates, times))

    @property
    def separation(self):
        """The least distance between two sources, in widths of the wider."""
        pairs = [(one, other) for index, one in enumerate(self.sources) for other in self.sources[:index]]
        return min((np.linalg.norm(a.position - b.position) / max(a.width, b.width) for a, b in pairs), default=np.inf)

    def error(self, result):
        points, f = self.grid.reshape(-1, len(self.sides))[::7], self.f.ravel()[::7]
        return float(np.linalg.norm(result.initial(points) - ROOM - f) / np.linalg.norm(f))

    def cover(self, result):
        """The share of the source that lies within two standard deviations of the picture."""
        on = np.abs(self.f) > 0.1 * np.abs(self.f).max()
        points = self.grid[on]
        return float(np.mean(np.abs(result.initial(points) - ROOM - self.f[on]) <= 2 * result.std(points)))


def trial(problem):
    """Solve under both priors. Each source is compared with the nearest spot, whether or not the count is right."""
    row = {"dim": len(problem.sides), "sources": len(problem.sources), "separation": float(problem.separation)}
    for prior in ("smooth", "spots"):
        began = time.process_time()
        result = qrm.reconstruct(problem.mesh, qrm.Operator(), problem.data, walls="insulated", prior=prior)
        row |= {f"{prior} error": problem.error(result), f"{prior} seconds": time.process_time() - began}
    positions, amounts = [], []
    for source in problem.sources if result.spots else []:
        spot = min(result.spots, key=lambda spot: np.linalg.norm(spot.position.value - source.position))
        positions += list(np.abs(spot.position.value - source.position) <= 2 * spot.position.std)
        amounts.append(abs(spot.amount.value - source.amount) <= 2 * spot.amount.std)
    row |= {"found": len(result.spots), "verdict": result.verdict, "cover": problem.cover(result)}
    return row, positions, amounts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--count", type=int, default=60)
    arguments, trials = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for number in range(arguments.count):
        trials.append(trial(Problem(np.random.default_rng([arguments.seed, number]))))
        if not number:
            print_row("problem", *trials[0][0])
        print_row(number, *trials[-1][0].values())
    rows = {name: np.array([row[name] for row, _, _ in trials]) for name in trials[0][0]}
    apart = rows["separation"] >= 3
    print(
        f"count right: {(rows['found'] == rows['sources'])[apart].sum()} of {apart.sum()} with sources 3 widths apart"
    )
    counted = apart & (rows["found"] == rows["sources"])
    for name, chosen in (("those counted rightly", counted), ("those apart", apart), ("all", np.ones_like(apart))):
        positions, amounts = (np.concatenate([trials[one][part] for one in np.flatnonzero(chosen)]) for part in (1, 2))
        print(f"within 2 std, in {name}: {positions.mean():.0%} of coordinates, {amounts.mean():.0%} of amounts")
    print(f"f within 2 std: {rows['cover'].mean():.0%} of the source")
    for name in ("error", "seconds"):
        ratios = rows[f"spots {name}"] / rows[f"smooth {name}"]
        print(f"{name} over the smooth prior's: median {np.median(ratios):.2f}, largest {ratios.max():.2f}")


if __name__ == "__main__":
    main()
