"""Can the peak be quoted? Random potted blocks with a few thermocouples, and what the mixture costs."""

import argparse
import warnings
from functools import partial

import numpy as np
import skfem
from cases import load, print_row, timed
from scipy import linalg

import fem_qrm as qrm

ROOM = 22.0
COPPER = (390.0, 3.45e6)
WAVES = 14
LAYERS = 60


class Block:
    """Resin on a copper base, insulated, with a hot spot. Cosines solve it across, and finite volumes upwards."""

    def __init__(self, rng):
        self.sides = np.array([rng.uniform(0.03, 0.05), 0.03, rng.uniform(0.018, 0.03)])
        self.base = self.sides[2] / 6
        self.resin = (rng.uniform(0.3, 1.5), rng.uniform(1.4e6, 2e6))
        self.centre = self.sides * rng.uniform([0.3, 0.3, 0.45], [0.7, 0.7, 0.75])
        self.widths = rng.uniform(0.003, 0.006) * rng.uniform(0.85, 1.2, 3)
        self.height = rng.uniform(30, 80)
        count = int(rng.integers(6, 13))
        self.points = self.sides * rng.uniform([0.1, 0.1, 0.25], [0.9, 0.9, 0.9], (count, 3))
        # Two in three are glued to the top or a side.
        for point, face in zip(self.points, rng.integers(0, 9, count), strict=True):
            if face < 6:
                axis, end = [(0, 0), (0, 1), (1, 0), (1, 1), (2, 1), (2, 1)][face]
                point[axis] = end * self.sides[axis]
        self.times = np.linspace(0, rng.uniform(0.15, 0.4) * 0.03**2 * self.resin[1] / self.resin[0], 150)
        self.noise = rng.uniform(0.02, 0.1) * rng.standard_normal((count, len(self.times)))

    def rise(self):
        step = self.sides[2] / LAYERS
        z = step * (np.arange(LAYERS) + 0.5)
        k, capacity = (np.where(z < self.base, *pair) for pair in zip(COPPER, self.resin, strict=True))
        differences = np.diff(np.eye(LAYERS), axis=0) / step
        upwards = differences.T * (2 / (1 / k[1:] + 1 / k[:-1])) @ differences
        profile = self.height * np.exp(-(((z - self.centre[2]) / self.widths[2]) ** 2) / 2)
        at_sensors = np.array([np.interp(self.points[:, 2], z, unit) for unit in np.eye(LAYERS)]).T
        across = [self._cosines(axis) for axis in range(2)]
        rise = 0.0
        for kx, X in zip(*across[0], strict=True):
            for ky, Y in zip(*across[1], strict=True):
                rates, modes = linalg.eigh(upwards + np.diag(k * (kx**2 + ky**2)), np.diag(capacity))
                histories = (modes.T @ (capacity * profile))[:, None] * np.exp(-np.outer(rates, self.times))
                rise = rise + (X * Y)[:, None] * (at_sensors @ modes @ histories)
        return rise

    def _cosines(self, axis):
        """Return the wavenumbers along an axis, and each one's share of the spot at the sensors."""
        side = self.sides[axis]
        waves = np.pi * np.arange(WAVES) / side
        x = side * (np.arange(400) + 0.5) / 400
        spot = np.exp(-(((x - self.centre[axis]) / self.widths[axis]) ** 2) / 2)
        amplitudes = np.where(waves > 0, 2, 1) * (np.cos(np.outer(waves, x)) @ spot) / len(x)
        return waves, amplitudes[:, None] * np.cos(np.outer(waves, self.points[:, axis]))

    def solve(self):
        mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, side, 7) for side in self.sides))
        mesh = mesh.with_subdomains({"copper": lambda x: x[2] < self.base, "resin": lambda x: x[2] > self.base})
        A, capacity = ({"copper": copper, "resin": resin} for copper, resin in zip(COPPER, self.resin, strict=True))
        data = qrm.CauchyData(self.points, self.times, ROOM + self.rise() + self.noise)
        return qrm.reconstruct(mesh, qrm.Operator(A=A, capacity=capacity), data, walls="insulated")


def blocks(count, seed):
    misses, held, widths = [], [], []
    print_row("block", "sensors", "true peak", "found", "deviations off", "verdict")
    for number in range(count):
        block = Block(np.random.default_rng([seed, number]))
        result = block.solve()
        peak = result.peak()
        true = ROOM + block.height
        low, high = peak.interval(0.95)
        misses.append((peak.value - true) / peak.std)
        held.append(low <= true <= high)
        widths.append(peak.std / block.height)
        print_row(number, len(block.points), true, str(peak).partition(" at")[0], misses[-1], result.verdict)
    print(
        f"Two deviations hold the peak in {np.mean(np.abs(misses) <= 2):.0%}, and the 95% interval in "
        f"{np.mean(held):.0%}. The median deviation is {np.median(widths):.0%} of the rise."
    )


def cost():
    """A given epsilon fixes the prior, so that solve is the same but for the mixture."""
    solves = {}
    for case in map(load, ("bump", "letter-y", "flower", "ball")):
        solves[case.name] = partial(qrm.reconstruct, case.mesh, case.operator, case.noisy(0.03), model="corrected")
    for name, mesh, source, sensors in (
        ("a plate with 6 sensors", qrm.domains.rectangle((0, 0), (1.5, 1)), "exp(-((x-.9)**2 + (y-.4)**2) / .04)", 6),
        ("a plate with 24 sensors", qrm.domains.rectangle((0, 0), (1.5, 1)), "exp(-((x-.9)**2 + (y-.4)**2) / .04)", 24),
        ("a rod with 2 sensors", qrm.domains.interval(), "exp(-(x - .4)**2 / .02)", 2),
    ):
        exact = qrm.simulate(mesh, qrm.Operator(), source, sensors, np.linspace(0, 0.3, 101), walls="insulated")
        data = qrm.add_noise(qrm.CauchyData(exact.points, exact.times, exact.value), 0.01, "additive")
        solves[name] = partial(qrm.reconstruct, mesh, qrm.Operator(), data, walls="insulated")
    print_row("problem", "seconds with one prior", "with the mixture", "ratio")
    for name, solve in solves.items():
        result, mixed = timed(solve, 5)
        fixed = timed(partial(solve, epsilon=result.settings["epsilon"]), 5)[1]
        print_row(name, fixed, mixed, mixed / fixed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["blocks", "cost"], help="default: %(default)s")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in given.parts:
        {"blocks": partial(blocks, given.count, given.seed), "cost": cost}[part]()
