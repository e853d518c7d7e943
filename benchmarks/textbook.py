"""The corrected model's time and error over those of Gaussian-process regression, on random insulated boxes."""

import argparse
import time
import warnings

import numpy as np
import skfem
from cases import print_row
from scipy import linalg
from threadpoolctl import threadpool_limits

import fem_qrm as qrm

# The baseline keeps this many of the box's modes, and the truth all that it needs.
MODES = 900
BODIES = {"plate": [1.8, 1], "strip": [10, 1], "block": [1.3, 1, 0.8], "slab": [1.3, 1, 0.05]}
LAYOUTS = ("walls", "inside", "camera")


class Box:
    """Gaussian spots in a box with A = 1. Mirror images make the record exact."""

    def __init__(self, body, layout, rng):
        self.sides = np.array(BODIES[body]) * np.r_[rng.uniform(0.7, 1.3), np.ones(len(BODIES[body]) - 1)]
        dim = len(self.sides)
        self.width = rng.uniform(0.07, 0.2) * (1.3 if dim == 3 else 1)
        self.centres = rng.uniform(0.2, 0.8, (rng.integers(1, 4), dim)) * self.sides
        if layout == "camera":
            rows = int(np.sqrt(rng.uniform(300, 1400) / self.sides[0]))
            pixels = np.indices((int(rows * self.sides[0]), rows)).reshape(2, -1).T
            points = np.column_stack([(pixels + 0.5) / (pixels.max(axis=0) + 1), np.ones((len(pixels), dim - 2))])
            times = self.width**2 * np.linspace(0.7, 6, rng.integers(4, 25))
        else:
            points = rng.uniform(0.05, 0.95, (int(rng.uniform(15, 50) * self.sides[0] ** 0.5), dim))
            times = np.linspace(0, rng.uniform(0.08, 0.3), rng.integers(50, 200))
        if layout == "walls":
            points[:, -1] = rng.integers(0, 2, len(points))
        clean = self.state(points * self.sides, times)
        self.noise = rng.choice([0.005, 0.01, 0.03]) * clean.max()
        self.data = qrm.CauchyData(points * self.sides, times, rng.normal(clean, self.noise))
        self.probes = rng.random((4000, dim)) * self.sides
        ticks = [np.linspace(0, side, 1 + max(2, round(side * (20, 12)[dim - 2]))) for side in self.sides]
        self.mesh = (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*ticks)

    def state(self, points, times):
        """Return u, shape (points, times)."""
        variances, u = self.width**2 + 2 * np.asarray(times), 0.0
        for centre in self.centres:
            product = 1.0
            for x, middle, side in zip(points.T, centre, self.sides, strict=True):
                reach = 1 + int(3 * variances.max() ** 0.5 / side)
                images = np.add.outer(2 * side * np.arange(-reach, reach + 1), [middle, -middle]).ravel()
                bells = sum(np.exp(-np.outer((x - image) ** 2, 0.5 / variances)) for image in images)
                product = product * bells * self.width / np.sqrt(variances)
            u = u + product
        return u

    def error(self, found):
        f = self.state(self.probes, [0])[:, 0]
        return float(np.linalg.norm(found - f) / np.linalg.norm(f))


def regression(box):
    """Return f at the probes under a Matern 5/2 prior, whose length and size have the most evidence.

    It is told the modes, the background and the noise, and needs no mesh.
    """
    counts = np.ceil(box.sides * 40).astype(int)
    waves = np.pi * np.indices(counts).reshape(len(counts), -1).T / box.sides
    waves = waves[np.argsort((waves**2).sum(axis=1))[:MODES]]
    rates, norms = (waves**2).sum(axis=1), np.sqrt(np.where(waves > 0, 2, 1).prod(axis=1))

    def modes(points):
        return norms * np.prod([np.cos(np.outer(x, k)) for x, k in zip(points.T, waves.T, strict=True)], axis=0)

    in_space, in_time = modes(box.data.points) / box.noise, np.exp(-np.outer(box.data.times, rates))
    information = (in_space.T @ in_space) * (in_time.T @ in_time)
    pull = np.einsum("mj,mj->j", in_space, box.data.value @ in_time) / box.noise
    sizes, candidates = np.geomspace(1e-9, 1e1, 41)[:, None], []
    for length in np.geomspace(0.1, 6.4, 7):
        std = (1 + length**2 / 5 * rates) ** (-(5 + len(counts)) / 4)
        eigenvalues, vectors = linalg.eigh(information * np.outer(std, std), driver="evd")
        scores, gains = (std * pull) @ vectors, 1 + sizes * eigenvalues.clip(0)
        costs = (np.log(gains) - sizes * scores**2 / gains).sum(axis=1)
        candidates.append((costs.min(), std * (vectors @ (scores * sizes / gains)[costs.argmin()])))
    return modes(box.probes) @ min(candidates, key=lambda candidate: candidate[0])[1]


def ours(box):
    return qrm.reconstruct(box.mesh, qrm.Operator(), box.data, walls="insulated", start=0).initial(box.probes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=3, help="problems for each body and layout")
    arguments, rows = parser.parse_args(), []
    rng = np.random.default_rng(arguments.seed)
    warnings.simplefilter("ignore")
    # Idle threads spin, which would count against the baseline alone.
    threadpool_limits(1)
    print_row("body", "sensors", "its seconds", "its error", "our seconds", "our error")
    for body, layout in [(body, layout) for body in BODIES for layout in LAYOUTS] * arguments.each:
        box, row = Box(body, layout, rng), []
        for method in (regression, ours):
            began = time.process_time()
            found = method(box)
            row += [time.process_time() - began, box.error(found)]
        print_row(body, layout, *row)
        rows.append(row)
    its_seconds, its_errors, seconds, errors = np.transpose(rows)
    times = seconds / np.median(its_seconds)
    print(f"Processor time over its median: median {np.median(times):.1f}, longest {times.max():.1f}")
    print(
        f"Error over its error: median {np.median(errors / its_errors):.2f}, largest {(errors / its_errors).max():.2f}"
    )


if __name__ == "__main__":
    main()
