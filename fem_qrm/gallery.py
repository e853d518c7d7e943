"""Model problems with known answers: the paper's four tests, and Gaussians on other domains."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .discrete.sampling import Sample
from .discrete.surface import outward_normals
from .meshing import domains
from .meshing.build import as_mesh
from .problem.data import CauchyData, increasing_times
from .problem.errors import InputError
from .problem.operator import Operator, sample_coefficient
from .problem.time_basis import TimeBasis
from .problem.validation import Array, one_of, point_array, positive_number, require_type, whole_number
from .solving.result import Result
from .solving.simulate import boundary_points, simulate

__all__ = [
    "NAMES",
    "Problem",
    "bump",
    "coupled",
    "gaussians",
    "letter_lambda",
    "letter_y",
    "paper_test",
    "peaks",
    "problem",
    "two_bumps",
]

NAMES = ("square", "disk", "ring", "ellipse", "ball", "flower")


@dataclass(frozen=True, eq=False)
class Problem:
    """A mesh, an operator, a noise-free record and the initial state that made it.

    Attributes
    ----------
    mesh : skfem.Mesh
    operator : Operator
    data : CauchyData
    truth : callable
        f as a function of the arrays ``x, y[, z]``.
    """

    mesh: Any
    operator: Operator
    data: CauchyData
    truth: Callable[..., Array]

    def error(self, result: Result) -> float:
        """Return the relative L2 error of a result's initial state over this problem's mesh.

        Parameters
        ----------
        result : Result

        Returns
        -------
        float
        """
        sample = Sample.of(as_mesh(self.mesh))
        return sample.relative_error(result.initial(sample.points), self.truth(*sample.points.T))


def peaks(x: Array, y: Array) -> Array:
    """The paper's coefficient c: a tenth of MATLAB's peaks function. Arrays in, an array of their shape out."""
    hills = 3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2) - np.exp(-((x + 1) ** 2) - y**2) / 3
    return (hills - 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)) / 10


def bump(x: Array, y: Array) -> Array:
    """Test 1: a smooth bump of height 1 on the unit disk. Arrays in, an array of their shape out."""
    return np.exp(1 - 1 / np.maximum(1 - x**2 - y**2, 1e-3))


def two_bumps(x: Array, y: Array) -> Array:
    """Test 2: bumps of radius 0.8 at (-1, 0) and (1, 0). Arrays in, an array of their shape out."""
    return bump((x + 1) / 0.8, y / 0.8) + bump((x - 1) / 0.8, y / 0.8)


def letter_y(x: Array, y: Array) -> Array:
    """Test 3: 1 on a letter Y, in our own drawing. Arrays in, an array of their shape out."""
    return _strokes(x, y, [(0, 0, 0, -1.2), (0, 0, -0.9, 1.1), (0, 0, 0.9, 1.1)])


def letter_lambda(x: Array, y: Array) -> Array:
    """Test 4: 1 on a letter lambda, in our own drawing. Arrays in, an array of their shape out."""
    return _strokes(x, y, [(-0.9, 1.2, -0.5, 1.1), (-0.5, 1.1, 0.9, -1.2), (0.05, 0.2, -0.9, -1.2)])


def _strokes(x: Array, y: Array, strokes: list[tuple[float, float, float, float]]) -> Array:
    inked = np.zeros(np.shape(x), dtype=bool)
    for x0, y0, x1, y1 in strokes:
        along = np.clip(((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2), 0, 1)
        inked |= np.hypot(x - x0 - along * (x1 - x0), y - y0 - along * (y1 - y0)) < 0.225
    return inked.astype(float)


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


def gaussians(mesh: Any, operator: Operator, sources: Any, points: Any, times: Any, *, normals: Any = None) -> Problem:
    """Return a problem whose record is in closed form: Gaussians that spread through the whole space.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
        With constant A, b and c.
    sources : sequence of (centre, width, height)
        Each is height * exp(-|x - centre|^2 / (2 width^2)), with a centre of shape (d,).
    points : int, or array_like of shape (m, d)
        The sensors, or how many to spread over the boundary.
    times : array_like, shape (k,)
    normals : array_like, shape (m, d), optional
        Outward unit normals. The default is those of the smoothed boundary.

    Returns
    -------
    Problem
    """
    mesh, times = as_mesh(mesh), increasing_times(times)
    dim, (A, b, c) = mesh.dim(), _constants(mesh, operator)
    points, normals = _sensors(mesh, points, normals)
    sources = [(point_array("centre", x, dim)[0], positive_number("width", w), float(h)) for x, w, h in sources]
    value, flux = np.zeros((2, len(points), len(times)))
    for centre, width, height in sources:
        covariance = width**2 * np.eye(dim) + 2 * times[:, None, None] * A
        offset = points[:, None] - centre + times[:, None] * b
        pull = np.einsum("kij,mkj->mki", np.linalg.inv(covariance), offset)
        u = (
            height
            * width**dim
            / np.sqrt(np.linalg.det(covariance))
            * np.exp(c * times - (offset * pull).sum(axis=2) / 2)
        )
        value += u
        flux -= u * np.einsum("mi,ij,mkj->mk", normals, A, pull)
    return Problem(mesh, operator, CauchyData(points, times, value, flux), partial(_sum_of_gaussians, sources))


def coupled(mesh: Any, operator: Operator, points: Any, times: Any, *, n_modes: int = 4) -> Problem:
    """Return a problem that the truncated model L U = S U solves exactly, for convergence studies.

    Its solution is exp(t/T) times a polynomial in t. Reconstruct it with this `n_modes`, the whole record as the
    window, ``background=0`` and a tiny epsilon; the error then comes from the discretisation alone.

    Parameters
    ----------
    mesh, operator, points, times
        As for `gaussians`. The times start at zero.
    n_modes : int
        From 2 to 8.

    Returns
    -------
    Problem
        Its `truth` takes the time as the keyword ``t``.
    """
    mesh, times = as_mesh(mesh), increasing_times(times)
    (A, b, c), (points, normals) = _constants(mesh, operator), _sensors(mesh, points, None)
    basis = TimeBasis(whole_number("n_modes", n_modes, 2, 8))
    S, identity = basis.S / times[-1], np.eye(n_modes)
    waves, flux = [], np.zeros((len(points), len(times)))
    # Along a direction n, U = exp(K n.x) U0 solves the system if (n.An) K^2 + (n.b) K + c = S.
    for direction in np.array([[0.8, 0.6, 0.0], [-0.28, 0.0, 0.96], [-0.6, 0.8, 0.0]])[:, : mesh.dim()]:
        diffusivity, drift = direction @ A @ direction, direction @ b
        root = linalg.sqrtm((drift**2 * identity + 4 * diffusivity * (S - c * identity)).astype(complex))
        waves.append((direction, (root - drift * identity) / (2 * diffusivity)))
    solution = partial(_sum_of_waves, waves, basis, times[-1], mesh.p.mean(axis=1))
    for direction, K in waves:
        U = _wave(K, (points - mesh.p.mean(axis=1)) @ direction)
        flux += (normals @ A @ direction)[:, None] * (U @ K.T).real @ basis(times / times[-1]).T
    return Problem(mesh, operator, CauchyData(points, times, solution(*points.T, t=times), flux), solution)


def _wave(K: Array, distance: Array) -> Array:
    """Return exp(K distance) U0, shape (..., N). K less its constant diagonal is nilpotent, so the series ends."""
    term, total = np.ones(len(K)), 0
    for power in range(len(K)):
        total = total + distance[..., None] ** power * term
        term = (K - K[0, 0] * np.eye(len(K))) @ term / (power + 1)
    return np.asarray(np.exp(K[0, 0] * distance)[..., None] * total)


def _sum_of_waves(waves: Any, basis: TimeBasis, duration: float, centre: Array, *x: Array, t: Any = 0.0) -> Array:
    offset = np.stack(x, axis=-1) - centre
    return np.sum([_wave(K, offset @ direction).real for direction, K in waves], axis=0) @ basis(t / duration).T


def _constants(mesh: Any, operator: Operator) -> list[Array]:
    require_type("operator", operator, Operator)
    sampled = [sample_coefficient(operator, name, mesh.p) for name in "Abc"]
    if any(np.ptp(values, axis=-1).any() for values in sampled):
        raise InputError("The closed forms hold only for constant A, b and c. Use simulate instead.")
    return [values[..., 0] for values in sampled]


def _sensors(mesh: Any, points: Any, normals: Any) -> tuple[Array, Array]:
    points = boundary_points(mesh, points) if np.ndim(points) == 0 else point_array("points", points, mesh.dim())
    if normals is None:
        normals = outward_normals(mesh, points)
    return points, point_array("normals", normals, mesh.dim())


def _sum_of_gaussians(sources: Any, *x: Array) -> Array:
    squares = [sum((part - middle) ** 2 for part, middle in zip(x, centre, strict=True)) for centre, _, _ in sources]
    return np.sum([h * np.exp(-r2 / (2 * w**2)) for r2, (_, w, h) in zip(squares, sources, strict=True)], axis=0)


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
    truth = partial(_sum_of_gaussians, [((0.35, 0.15), 0.17, 1.0), ((-0.3, -0.25), 0.2, 0.7)])
    return Problem(mesh, operator, simulate(mesh, operator, truth, 140, times[:91]), truth)
