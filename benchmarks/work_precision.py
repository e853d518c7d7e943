"""Seconds against the discretisation's error on Test 1, for the four elements and the finite differences.

All solve one problem, with the default window and N and a negligible epsilon. The reference is Argyris on a far finer
mesh. The differences get their most accurate options, their faster back end, and a bicubic spline between the nodes.
The finest grid takes two minutes and 10 GB.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from cases import options, print_row, timed
from matplotlib.figure import Figure
from scipy.interpolate import RectBivariateSpline

import fem_qrm as qrm

GOAL = 1e-3
# Cells along a side, and for the differences nodes.
LADDERS = {
    "p1": (20, 30, 44, 64, 90, 128, 170),
    "p2": (8, 11, 15, 20, 26, 32, 40),
    "morley": (14, 20, 28, 40, 56, 80),
    "argyris": (8, 10, 13, 16, 18, 20, 24),
    "differences": (21, 31, 41, 61, 81, 121, 161, 241, 321),
}
REFERENCE_CELLS = 40
PROBES = np.random.default_rng(0).uniform(-2, 2, (20_000, 2))


class Test1:
    def __init__(self):
        self.problem = problem = qrm.gallery.paper_test(1)
        automatic = qrm.reconstruct(problem.mesh, problem.operator, problem.data).settings
        self.settings = {name: automatic[name] for name in ("window", "n_modes", "rate", "background")}
        self.settings["epsilon"] = 1e-12
        self.reference = self.run("argyris", REFERENCE_CELLS)[1]

    def run(self, method, size):
        """Return the seconds from the arrays to a result, and f at the probes."""
        if method == "differences":
            return self._by_differences(size)
        mesh = qrm.domains.rectangle((-2, -2), (2, 2), size=4 / size)
        settings = self.settings | {"element": method, "refine": 0, "norm": "l2", "check": False}
        result, seconds = timed(partial(qrm.reconstruct, mesh, self.problem.operator, self.problem.data, **settings))
        return seconds, result.initial(PROBES)

    def error(self, f):
        return float(np.linalg.norm(f - self.reference) / np.linalg.norm(self.reference))

    def _by_differences(self, grid):
        problem, best = self.problem, np.inf
        settings = self.settings | {"grid": grid, "basis": "continuous", "neumann_order": 2}
        solver = partial(qrm.FiniteDifferenceSolver, problem.mesh, problem.operator, problem.data, **settings)
        # CHOLMOD wins only on small grids, and may not be installed.
        for backend in ("scipy", "cholmod")[: 1 + (grid <= 121)]:
            with suppress(qrm.InputError):
                result, seconds = timed(lambda backend=backend: solver(backend=backend).solve())
                best = min(best, seconds)
        axis = np.linspace(-2, 2, grid)
        return best, RectBivariateSpline(axis, axis, result.initial().reshape(grid, grid))(*PROBES.T, grid=False)


def extrapolated(runs):
    """Richardson's extrapolation from three grids, each twice as fine, which removes the terms in h and h^2."""
    for grid, (seconds, fine) in runs.items():
        if (middle := runs.get((grid + 1) // 2)) and (coarse := runs.get((grid + 3) // 4)):
            yield grid, (seconds + middle[0] + coarse[0], (8 * fine - 6 * middle[1] + coarse[1]) / 3)


def seconds_to_goal(seconds, errors):
    """Interpolate between the runs on either side of the goal. NaN if there are none."""
    reached = np.flatnonzero(errors <= GOAL)
    if not len(reached) or not reached[0]:
        return float("nan")
    pair = [reached[0], reached[0] - 1]
    return float(np.exp(np.interp(np.log(GOAL), np.log(errors[pair]), np.log(seconds[pair]))))


def draw(curves, path):
    figure = Figure(figsize=(6.8, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, (seconds, errors) in curves.items():
        style = {"color": "black", "marker": "s"} if "differences" in name else {"marker": "o"}
        axes.loglog(seconds, errors, linestyle=":" if "extrapolated" in name else "-", ms=4, label=name, **style)
    axes.axhline(GOAL, color="0.6", linewidth=0.8)
    axes.set(xlabel="seconds, set-up included", ylabel="discretisation error of f, in L2", title="The paper's Test 1")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    chosen, test = options(__doc__, list(LADDERS)), Test1()
    runs = {name: {size: test.run(name, size) for size in LADDERS[name]} for name in chosen.names}
    if "differences" in runs:
        runs["differences, extrapolated"] = dict(extrapolated(runs["differences"]))
    print_row("method", "size", "seconds", "error")
    curves = {}
    for name, ladder in runs.items():
        curves[name] = np.transpose([(seconds, test.error(f)) for seconds, f in ladder.values()])
        for size, seconds, error in zip(ladder, *curves[name], strict=True):
            print_row(name, size, float(seconds), float(error))
    print_row("method", f"seconds to reach {GOAL:.1%}")
    for name, curve in curves.items():
        print_row(name, seconds_to_goal(*curve))
    draw(curves, chosen.images / "work-precision.png")
