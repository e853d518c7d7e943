"""fem-qrm paper"""

import json
import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from .. import gallery
from ..api.differences import FiniteDifferenceSolver
from ..api.record import add_noise
from ..api.result import Result
from ..base.validation import Array, positive_number, whole_number
from ..io.files import FIGURE_ENDINGS, require_ending, require_writable
from ..studies.table import Row, Table

# Li and Nguyen, arXiv:1902.07637: test -> noise -> (peak, position) of each inclusion, from left to right.
# Tests 1 and 2 are their Tables 1 and 2 as printed; tests 3 and 4 are from their figure captions.
_PUBLISHED: dict[int, dict[float, list[tuple[float, Any]]]] = {
    1: {
        0.0: [(0.99, (0, 0))],
        0.25: [(0.96, (-0.05, 0))],
        0.5: [(1.21, (-0.05, 0.1))],
        0.75: [(1.01, (0.2, -0.1))],
        1.0: [(1.53, (0.25, 0.1))],
    },
    2: {
        0.0: [(0.96, (-0.85, 0)), (0.98, (0.85, 0))],
        0.25: [(1.11, (-0.85, 0)), (0.96, (0.9, 0.1))],
        0.5: [(0.61, (-0.9, 0.25)), (1.01, (0.85, -0.2))],
        0.75: [(0.84, (-1, 0.1)), (1.82, (0.8, 0))],
        1.0: [(1.1, (-0.9, 0.3)), (1.58, (0.05, 0.8))],
    },
    3: {0.1: [(1.09, None)], 0.15: [(1.15, None)]},
    4: {0.1: [(1.16, None)], 0.15: [(1.11, None)]},
}


def run(options: Namespace) -> None:
    output = options.output or (None if options.json else "fem-qrm-paper.png")
    if output:
        require_ending(output, FIGURE_ENDINGS)
        require_writable(output)
    levels = [positive_number("--noise", level, allow_zero=True) for level in options.noise or []]
    whole_number("--seed", options.seed, 0, 2**64)
    problems = {
        test: gallery.paper_test(test, grid=options.grid, steps=options.steps) for test in options.test or _PUBLISHED
    }
    first, start = next(iter(problems.values())), time.perf_counter()
    settings = {
        "grid": options.grid,
        "n_modes": options.modes,
        "epsilon": options.epsilon,
        "derivative": options.derivative,
    }
    solver = FiniteDifferenceSolver(first.mesh, first.operator, first.data, **settings)
    shared = time.perf_counter() - start
    rows, panels = [], []
    for test, problem in problems.items():
        panels.append([(f"Test {test}: truth", partial(_on_points, problem.truth))])
        for noise in levels or _PUBLISHED[test]:
            result = solver.solve(add_noise(problem.data, noise, seed=options.seed))
            rows.append(_row(test, noise, problem, result) | {"factorisation_seconds": shared})
            panels[-1].append((f"noise {noise:.0%}", result.initial))  # type: ignore[arg-type]
    print(json.dumps(rows, indent=1) if options.json else _table(rows, options))
    if output:
        from ..plots.fields import plot_rows

        plot_rows(panels, result.mesh, output)
        if not options.json:
            print(f"Wrote {output}")


def _on_points(function: Any, points: Array) -> Array:
    return np.asarray(function(*points.T))


def _row(test: int, noise: float, problem: gallery.Problem, result: Result) -> Row:
    f, points = result.initial(), result.mesh.p.T
    parts = [points[:, 0] < 0, points[:, 0] > 0] if test == 2 else [np.ones(len(f), dtype=bool)]
    published = _PUBLISHED[test].get(noise, [(None, None)] * len(parts))
    inclusions = []
    for part, (peak, position) in zip(parts, published, strict=True):
        top = np.where(part, f, -np.inf).argmax()
        ours = {"peak": float(f[top]), "position": (points[top].round(6) + 0.0).tolist()}
        inclusions.append(ours | {"paper_peak": peak, "paper_position": position})
    highest = max(inclusions, key=lambda inclusion: inclusion["peak"])  # type: ignore[arg-type, return-value]
    measured = {"error": problem.error(result), "seconds": result.timings["solve"], "inclusions": inclusions}
    return {"test": test, "noise": noise} | highest | measured


def _table(rows: list[Row], options: Namespace) -> Table:
    def place(position: Any) -> str | None:
        return position and f"({position[0]:.2f}, {position[1]:.2f})"

    lines = [
        {
            "test": row["test"],
            "noise": f"{row['noise']:.0%}",
            "peak": f"{inclusion['peak']:.2f}",
            "paper's peak": inclusion["paper_peak"],
            "position": place(inclusion["position"]),
            "paper's position": place(inclusion["paper_position"]),
            "L2 error": f"{row['error']:.3f}",
        }
        for row in rows
        for inclusion in row["inclusions"]
    ]
    title = (
        f"Finite differences on {options.grid} x {options.grid} nodes with N = {options.modes}, factorised once in "
        f"{rows[0]['factorisation_seconds']:.1f} s. Every true peak is 1."
    )
    return Table(title, lines, "noise", "peak")
