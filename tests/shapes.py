"""Bodies whose boundary is known in closed form, and an exact solution with variable A, b and c on any of them."""

from dataclasses import dataclass

import numpy as np
import skfem
from helpers import ROOT

import fem_qrm as qrm

WINDOW = 0.2
EXACT_SETTINGS = {"n_modes": 2, "window": WINDOW, "background": 0, "epsilon": 1e-14}


@dataclass
class Shape:
    """Sensors on the true boundary with its normals, the distance from it, and the body's measure."""

    points: np.ndarray
    normals: np.ndarray
    distance: object
    measure: float


def gmsh_mesh(name, order=1):
    return qrm.load_mesh(ROOT / "tests/fixtures/gmsh" / f"{name}-{order}.msh")


def bare(mesh):
    """The arrays alone, as from a mesher."""
    return type(mesh)(mesh.p.copy(), mesh.t.copy())


def _along(count):
    return (np.arange(count) + 0.4) / count


def _arc(centre, radius, count, start=0.0, angle=2 * np.pi):
    outward = np.exp(1j * (start + angle * _along(count)))
    return centre + radius * outward, outward


def _sides(corners, density):
    for start, end in corners:
        count = int(density * abs(end - start))
        yield start + (end - start) * _along(count), np.full(count, -1j * (end - start) / abs(end - start))


def _joined(pieces):
    points, normals = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return np.column_stack([points.real, points.imag]), np.column_stack([normals.real, normals.imag])


def _box_distance(x, half_sides):
    beyond = np.abs(x) - half_sides
    return np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0)


def polygon(corners, density=70):
    corners = np.asarray(corners)
    sides = list(zip(corners, np.roll(corners, -1), strict=True))

    def distance(x):
        z = x[:, 0] + 1j * x[:, 1]
        return np.min([abs(a + (b - a) * ((z - a) / (b - a)).real.clip(0, 1) - z) for a, b in sides], axis=0)

    return Shape(*_joined(_sides(sides, density)), distance, sum((np.conj(a) * b).imag for a, b in sides) / 2)


def hexagon():
    return polygon(np.exp(1j * np.pi / 3 * np.arange(6)))


def l_shape():
    return polygon([-1 - 1j, 1 - 1j, 1, 0, 1j, -1 + 1j])


def star(count=512, lobes=0.15):
    angle = 2 * np.pi * _along(count)
    radius, slope = 1 + lobes * np.cos(3 * angle), -3 * lobes * np.sin(3 * angle)
    normal = (radius - 1j * slope) * np.exp(1j * angle)

    def distance(x):
        return abs(np.hypot(*x.T) - 1 - lobes * np.cos(3 * np.arctan2(x[:, 1], x[:, 0])))

    points, normals = _joined([(radius * np.exp(1j * angle), normal / abs(normal))])
    return Shape(points, normals, distance, np.pi * (1 + lobes**2 / 2))


def star_mesh(size=0.35, **options):
    return qrm.domains.star(lambda angle: 1 + 0.15 * np.cos(3 * angle), size=size, **options)


def ellipsoid(axes=(1, 0.9, 0.8), count=2500):
    axes = np.array(axes)
    if len(axes) == 2:
        directions = _joined([_arc(0, 1, count)])[0]
    else:
        height, turn = 2 * _along(count) - 1, np.arange(count) * np.pi * (3 - 5**0.5)
        directions = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)]), height])
    normals = directions / axes / np.linalg.norm(directions / axes, axis=1, keepdims=True)
    measure = np.pi * axes.prod() * (1 if len(axes) == 2 else 4 / 3)
    return Shape(directions * axes, normals, lambda x: abs(np.linalg.norm(x / axes, axis=1) - 1), measure)


def ellipse():
    return ellipsoid((1.2, 0.8), 500)


def plate():
    holes, corners = [(-0.45, 0.4), (0.6 + 0.1j, 0.25)], np.array([-1.2 - 0.8j, 1.2 - 0.8j, 1.2 + 0.8j, -1.2 + 0.8j])
    arcs = [(points, -outward) for points, outward in (_arc(*hole, 150) for hole in holes)]

    def distance(x):
        to_holes = [abs(abs(x[:, 0] + 1j * x[:, 1] - centre) - radius) for centre, radius in holes]
        return np.min([abs(_box_distance(x, [1.2, 0.8])), *to_holes], axis=0)

    sides = _sides(zip(corners, np.roll(corners, -1), strict=True), 60)
    return Shape(*_joined([*sides, *arcs]), distance, 2.4 * 1.6 - np.pi * (0.4**2 + 0.25**2))


def rounded():
    centres, outward = np.array([0.55 + 0.25j, -0.55 + 0.25j, -0.55 - 0.25j, 0.55 - 0.25j]), 1j ** np.arange(1, 5)
    arcs = [_arc(centre, 0.45, 60, number * np.pi / 2, np.pi / 2) for number, centre in enumerate(centres)]
    sides = _sides(zip(centres + 0.45 * outward, np.roll(centres, -1) + 0.45 * outward, strict=True), 80)
    measure = 2.8 - (4 - np.pi) * 0.45**2
    return Shape(*_joined([*sides, *arcs]), lambda x: abs(_box_distance(x, [0.55, 0.25]) - 0.45), measure)


def square():
    return polygon([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])


def fan(corners):
    """A polygon with one facet for each side."""
    points = np.r_[0, corners]
    ring = np.arange(1, len(points))
    return skfem.MeshTri(np.array([points.real, points.imag]), np.array([0 * ring, ring, np.roll(ring, -1)]))


class Growing:
    """u = exp(t / WINDOW) w lies in the span of the time basis, and solves the equation for the c that makes it so."""

    def __init__(self, dim):
        self.dim = dim
        self.fast, self.slow = np.array([1.7, -1.1, 0.8])[:dim], np.array([0.6, 0.9, -0.7])[:dim]
        self.operator = qrm.Operator(A=self.A, b=self.b, c=self.c)

    def u(self, *x, t=0.0):
        return np.exp(t / WINDOW) * (2.5 + np.sin(np.tensordot(self.fast, x, 1)))

    def gradient(self, *x):
        return np.multiply.outer(self.fast, np.cos(np.tensordot(self.fast, x, 1)))

    def A(self, *x):
        phase, identity = np.tensordot(self.slow, x, 1), np.eye(self.dim)
        steady = np.multiply.outer(np.diag(1 + 0.3 * np.arange(self.dim)), 1 + 0.25 * np.sin(phase))
        return steady + np.multiply.outer(1 - identity, 0.2 * np.cos(phase))

    def b(self, *x):
        return np.array([0.6 * np.cos(x[i - 1] + i) for i in range(self.dim)])

    def current(self, *x):
        return np.einsum("ij...,j...->i...", self.A(*x), self.gradient(*x))

    def c(self, *x):
        steps = 1e-30j * np.eye(self.dim)
        divergence = sum(1e30 * self.current(*map(np.add, x, step))[i].imag for i, step in enumerate(steps))
        return 1 / WINDOW - (divergence + (self.b(*x) * self.gradient(*x)).sum(axis=0)) / self.u(*x)

    def record(self, points, normals):
        times = np.linspace(0, WINDOW, 21)
        value, flux = self.u(*points.T), (self.current(*points.T) * normals.T).sum(axis=0)
        return qrm.CauchyData(points, times, *(np.outer(part, np.exp(times / WINDOW)) for part in (value, flux)))


def study(mesh, shape, element, levels=4, data=None, **settings):
    exact = Growing(mesh.dim())
    data = data or exact.record(shape.points, shape.normals)
    settings = {"exact": exact.u} | EXACT_SETTINGS | settings
    return qrm.studies.convergence(mesh, exact.operator, data, element=element, levels=levels, **settings)
