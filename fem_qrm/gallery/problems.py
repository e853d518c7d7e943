"""Ready-made problems: the paper's four tests, and Gaussians on other domains."""

from functools import partial

import numpy as np

from ..api.simulate import simulate
from ..base.validation import one_of, whole_number
from ..meshing import domains
from ..problem.operator import Operator
from .closed_forms import gaussians, sum_of_gaussians
from .known import Problem
from .sources import bump, letter_lambda, letter_y, peaks, two_bumps

NAMES = ("square", "disk", "ring", "ellipse", "ball", "flower")


def paper_test(number: int, *, grid: int = 81, steps: int = 250) -> Problem:
    """Return one of the paper's tests on (-2, 2)^2, simulated in the whole plane up to T = 4.

    Parameters
    ----------
    number : {1, 2, 3, 4}
    grid : int
        The sensors stand on the boundary nodes of a grid with this many nodes a side, corners left out.
    steps : int
        The number of sampling intervals.

    Returns
    -------
    Problem
    """
    truth = (bump, two_bumps, letter_y, letter_lambda)[whole_number("number", number, 1, 4) - 1]
    along = np.linspace(-2, 2, whole_number("grid", grid, 6, 2001))[1:-1]
    sides = [np.column_stack([np.full_like(along, end), along]) for end in (-2.0, 2.0)]
    points = np.vstack(sides + [side[:, ::-1] for side in sides])
    mesh, operator = domains.rectangle((-2, -2), (2, 2), size=1 / 8), Operator(c=peaks)
    times = np.linspace(0, 4, whole_number("steps", steps, 1, 100_000) + 1)
    return Problem(
        mesh, operator, simulate(mesh, operator, truth, points, times, tolerance=1e-3 if number < 3 else 5e-3), truth
    )


def problem(name: str) -> Problem:
    """Return a ready-made problem. All but the flower have records in closed form.

    Parameters
    ----------
    name : {"square", "disk", "ring", "ellipse", "ball", "flower"}
        Plain diffusion in a square; decay in a disk; sources of both signs in a ring; anisotropy and drift in an
        ellipse and in a ball; and variable A, b and c in a five-petalled, non-convex domain.

    Returns
    -------
    Problem
    """
    name, times = one_of("name", name, NAMES), np.linspace(0, 0.4, 121)
    if name == "square":
        return gaussians(domains.rectangle((-1, -1), (1, 1)), Operator(), [((0.15, -0.1), 0.28, 1)], 128, times)
    if name == "disk":
        return gaussians(
            domains.disk(), Operator(c=-0.5), [((0.3, 0.1), 0.2, 1), ((-0.35, -0.2), 0.22, 0.6)], 80, times
        )
    if name == "ring":
        sources = [((1.3, 0.0), 0.22, 1), ((-0.7, 1.1), 0.25, -0.7)]
        return gaussians(domains.annulus(0.5, 2.1, size=0.1), Operator(), sources, 160, times)
    if name == "ellipse":
        operator = Operator(A=[[1.3, 0.3], [0.3, 0.8]], b=[-1.0, 0.4], c=0.3)
        return gaussians(domains.ellipse(), operator, [((-0.4, 0.1), 0.25, 1)], 100, times)
    if name == "ball":
        operator = Operator(A=np.diag([1.2, 1.0, 0.8]), b=[0.0, 0.4, 0.0])
        return gaussians(domains.ball(), operator, [((0.2, 0.1, -0.15), 0.28, 1)], 300, times)
    mesh = domains.star(size=0.055)
    shear = "0.2*sin(x + y)"
    operator = Operator(
        A=[["1 + 0.3*sin(2*y)", shear], [shear, "0.9 + 0.2*cos(2*x)"]],
        b=["-1.5*y*exp(-(x**2 + y**2)/2)", "1.5*x*exp(-(x**2 + y**2)/2)"],
        c="0.8*sin(2*x)*cos(y)",
    )
    truth = partial(sum_of_gaussians, [((0.35, 0.15), 0.17, 1.0), ((-0.3, -0.25), 0.2, 0.7)])
    return Problem(mesh, operator, simulate(mesh, operator, truth, 140, times[:91]), truth)
