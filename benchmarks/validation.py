"""Make the figures of the validation page. Name the parts to run."""

from pathlib import Path

import numpy as np
import skfem
from cases import options, print_row

import fem_qrm as qrm
from fem_qrm import domains, gallery, studies
from fem_qrm.problem.time_basis import UnitBasis

ELEMENTS = ["p1", "p2", "morley", "argyris"]
GMSH = Path(__file__).parent.parent / "tests/fixtures/gmsh"


def paper_options(_):
    """How the choices that the paper leaves open move Test 1."""
    problem = gallery.paper_test(1)
    print_row("option", "peak", "error")
    for option in (
        {},
        {"derivative": "backward"},
        {"derivative": "exact"},
        {"neumann_order": 2},
        {"gradient_weight": "epsilon"},
    ):
        result = qrm.FiniteDifferenceSolver(problem.mesh, problem.operator, problem.data, **option).solve()
        print_row(option or "defaults", float(result.initial().max()), problem.error(result))


def paper_noise(_):
    """Which kind of 100% noise moves Test 1 as far as the paper reports, and which letters reach its peaks."""
    problem = gallery.paper_test(1)
    data, solver = problem.data, qrm.FiniteDifferenceSolver(problem.mesh, problem.operator, problem.data, background=0)
    basis = np.linalg.qr(UnitBasis(30, 4.0)(data.times / 4))[0]
    count, steps = data.value.shape
    kinds = {
        "each sample": lambda signal, noise: signal * noise((count, steps)),
        "each projected coefficient": lambda signal, noise: (signal @ basis * noise((count, 30))) @ basis.T,
        "each time, alike for all sensors": lambda signal, noise: signal * noise((1, steps)),
        "each sensor, alike for all times": lambda signal, noise: signal * noise((count, 1)),
    }
    print_row("noise drawn for", "lowest peak", "highest peak", "largest shift of the peak", "mean error")
    for name, spoil in kinds.items():
        rng, found = np.random.default_rng(0), []
        for _ in range(10):
            value, flux = (spoil(x, lambda shape, rng=rng: rng.uniform(0, 2, shape)) for x in (data.value, data.flux))
            result = solver.solve(qrm.CauchyData(data.points, data.times, value, flux))
            f = result.initial()
            found.append((f.max(), np.linalg.norm(result.mesh.p[:, f.argmax()]), problem.error(result)))
        peaks, shifts, errors = np.transpose(found)
        print_row(name, peaks.min(), peaks.max(), shifts.max(), errors.mean())

    def thick_y(x, y):
        turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        return np.max([gallery.letter_y(x + 0.15 * np.cos(a), y + 0.15 * np.sin(a)) for a in turns], axis=0)

    thick = qrm.simulate(problem.mesh, problem.operator, thick_y, data.points, data.times, tolerance=5e-3)
    print(f"Test 3 with strokes 0.75 wide: peak {solver.solve(qrm.add_noise(thick, 0.1)).initial().max():.2f}")


def comparison(images):
    problem = gallery.paper_test(1)
    table = studies.compare_with_differences(problem.mesh, problem.operator, problem.data, grids=[21, 41, 81, 121])
    print(table)
    table.plot(images / "comparison.png")


def convergence(images):
    """The last order of each element, from sensors to f, with variable A, b and c."""
    shear = "0.2*sin(x + y)"
    plane = qrm.Operator(A=[["1 + 0.3*sin(2*y)", shear], [shear, "0.9 + 0.2*cos(2*x)"]], b=["y", "-x"], c="sin(2*x)")
    solid = qrm.Operator(A=[["1 + 0.3*sin(z)", shear, 0], [shear, 0.9, 0.1], [0, 0.1, 1.2]], b=["y", "-x", 0], c="z")
    star = domains.star(lambda angle: 1 + 0.15 * np.cos(3 * angle), size=0.3)
    # Sensors and normals come from the first mesh of a pair, and the study has only the second.
    meshes = {
        "star": (star, star),
        "star, as bare arrays": (star, skfem.MeshTri(star.p, star.t)),
        "ring": (domains.annulus(0.4, 1, size=0.3),) * 2,
        "Gmsh ellipse, first order": (domains.ellipse(1.2, 0.8), qrm.load_mesh(GMSH / "ellipse-1.msh")),
        "Gmsh plate with two holes, second order": (qrm.load_mesh(GMSH / "plate-2.msh"),) * 2,
        "L-shape": (skfem.MeshTri.init_lshaped().refined(),) * 2,
        "box": (domains.box((-1, -1, -1), (1, 1, 1), size=0.7),) * 2,
        "ball": (domains.ball(size=0.7),) * 2,
    }
    settings = {"n_modes": 2, "window": 1.0, "epsilon": 1e-14, "background": 0.0}
    print_row("domain", *ELEMENTS)
    for name, (known, mesh) in meshes.items():
        is_plane, cells = mesh.dim() == 2, []
        operator = plane if is_plane else solid
        problem = gallery.coupled(known, operator, 2000 if is_plane else 3000, np.linspace(0, 1, 21), n_modes=2)
        for element in ELEMENTS[: 4 if is_plane else 2]:
            levels = 4 if is_plane and element != "argyris" else 3
            table = studies.convergence(
                mesh, operator, problem.data, element=element, levels=levels, exact=problem.truth, **settings
            )
            cells.append(f"{table['order'][-1]:.2f} ({table['error'][-1]:.0e})")
        print_row(name, *cells)
    # The README's figure.
    mesh, operator = domains.disk(size=0.4), qrm.Operator(A="1 + 0.2*sin(x)", b=[0.5, 0], c=-0.1)
    problem = gallery.coupled(mesh, operator, 400, np.linspace(0, 1, 21))
    settings = {"n_modes": 4, "window": 1, "epsilon": 1e-14, "background": 0}
    table = studies.convergence(
        mesh, operator, problem.data, element=ELEMENTS, levels=4, exact=problem.truth, **settings
    )
    print(table)
    table.plot(images / "convergence.png")


def differences(_):
    """The differences and the elements against one exact solution, with variable A, b and c."""
    shear = "0.2*sin(x + y)"
    operator = qrm.Operator(A=[["1 + 0.3*sin(2*y)", shear], [shear, "0.9 + 0.2*cos(2*x)"]], b=["y", "-x"], c="sin(2*x)")
    mesh = domains.rectangle((-1, -1), (1, 1))
    problem = gallery.coupled(mesh, operator, 800, np.linspace(0, 1, 21))
    settings = {"n_modes": 4, "window": 1.0, "background": 0.0, "grids": [21, 41, 81, 161]}
    print(studies.compare_with_differences(mesh, operator, problem.data, truth=problem.truth, **settings))


def stability(images):
    table = studies.stability()
    print(table, f"largest ratio {table['ratio'].max():.3g}", sep="\n")
    table.plot(images / "stability.png")


def simulator(_):
    def compare(name, simulated, value, flux):
        errors = [np.abs(a - b).max() / np.abs(b).max() for a, b in ((simulated.value, value), (simulated.flux, flux))]
        print_row(name, *errors)

    print_row("setting", "value", "flux")
    for name in ("ellipse", "ring", "ball"):
        problem = gallery.problem(name)
        exact = problem.data
        simulated = qrm.simulate(problem.mesh, problem.operator, problem.truth, exact.points, exact.times)
        compare(f"whole space, {name}", simulated, exact.value, exact.flux)
    # cos(k x) cos(k y) obeys a Robin wall of coefficient k tan k on (-1, 1)^2.
    mesh, times, k = domains.rectangle((-1, -1), (1, 1), size=0.25), np.linspace(0, 0.5, 101), 1.1
    wall = qrm.Robin(k * np.tan(k))
    simulated = qrm.simulate(mesh, qrm.Operator(), f"cos({k}*x) * cos({k}*y)", 40, times, walls=wall)
    value = np.outer(np.cos(k * simulated.points).prod(axis=1), np.exp(-2 * k**2 * times))
    compare("Robin walls, square", simulated, value, -wall.coefficient * value)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (paper_options, paper_noise, comparison, convergence, differences, stability, simulator)
    }
    chosen = options(__doc__, list(parts))
    for name in chosen.names:
        parts[name](chosen.images)
