"""Make the figures of the validation page. Name the parts to run."""

import numpy as np
from cases import options, print_row

import fem_qrm as qrm
from fem_qrm import domains, gallery, studies
from fem_qrm.problem.time_basis import UnitBasis

ELEMENTS = ["p1", "p2", "morley", "argyris"]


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
    operator = qrm.Operator(A=[[1.0, 0.2], [0.2, 0.8]], b=[0.5, -0.3], c=-0.4)
    mesh = domains.rectangle((-1, -1), (1, 1), size=1.0)
    problem = gallery.coupled(mesh, operator, 4000, np.linspace(0, 1, 21))
    settings = {"n_modes": 4, "window": 1.0, "epsilon": 1e-12, "background": 0.0}
    table = studies.convergence(
        mesh, operator, problem.data, element=ELEMENTS, levels=4, exact=problem.truth, **settings
    )
    print(table)
    table.plot(images / "convergence.png")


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
        part.__name__: part for part in (paper_options, paper_noise, comparison, convergence, stability, simulator)
    }
    chosen = options(__doc__, list(parts))
    for name in chosen.names:
        parts[name](chosen.images)
