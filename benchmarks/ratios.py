"""What a busy machine, a long body, a large mesh and each option cost, as ratios within one run."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import skfem
from cases import load, options, print_row, timed
from scaling import alone
from skfem.models import laplace

import fem_qrm as qrm

TIMES = np.linspace(0, 0.4, 161)


def seconds(case, repeats=3, **settings):
    return timed(partial(qrm.reconstruct, case.mesh, case.operator, case.noisy(0.1), **settings), repeats)[1]


def _in_step(barrier, model):
    case = load("bump")
    seconds(case, 1, model=model)
    barrier.wait()
    return seconds(case, 9, model=model)


def busy():
    context = multiprocessing.get_context("spawn")
    for model in ("qrm", "corrected"):
        taken = []
        for count in (1, 2):
            with context.Manager() as manager, ProcessPoolExecutor(count, context) as pool:
                taken.append(max(pool.map(_in_step, [manager.Barrier(count)] * count, [model] * count)))
        print_row(f"two processes against one, {model}", *taken, taken[1] / taken[0])


def long_body():
    taken = []
    for length, sensors in ((1, 64), (10, 400)):
        mesh = qrm.domains.ellipse(length, 1, size=0.1)
        problem = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.2, 0.1), 0.25, 1)], sensors, TIMES)
        data = qrm.add_noise(problem.data, 0.05)
        result, time = timed(partial(qrm.reconstruct, mesh, problem.operator, data, model="corrected"))
        taken.append(time)
        print_row(f"error on a {length} : 1 ellipse", problem.error(result))
    print_row("10 : 1 ellipse against a disk, corrected", *taken, taken[1] / taken[0])


def ellipsoid():
    """At a size of 0.5 only the ellipsoid is refined. At 0.2 only it takes P2, so the ball is then given P2 too."""
    automatic = [(size, {}) for size in (0.5, 0.3, 0.25, 0.2, 0.17, 0.125, 0.1)]
    for size, settings in (*automatic, (0.2, {"element": "p2", "space": "reduced"})):
        ball, taken = qrm.domains.ball(size=size), []
        for axes in ([1, 1, 1], [1.3, 1, 0.8]):
            mesh = type(ball)(ball.p * np.c_[axes], ball.t)
            problem = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.2, 0.1, 0), 0.25, 1)], 400, TIMES)
            data = qrm.add_noise(problem.data, 0.05)
            result, time = timed(partial(qrm.reconstruct, mesh, problem.operator, data, **settings), 1)
            taken.append(time)
            print_row(f"error with the axes {axes}, {result.settings['element']}", problem.error(result))
        print_row(f"ellipsoid against a ball, {ball.nelements} cells {settings or ''}", *taken, taken[1] / taken[0])


def forward_check():
    """A noisy record asks for little detail, and so has the quickest solve."""
    operator = qrm.Operator(A={"steel": 45, "aluminium": 230}, capacity={"steel": 3.8e6, "aluminium": 2.43e6})
    f = "20 + 30*exp(-((x - 0.04)**2 + (y - 0.055)**2 + (z - 0.05)**2) / (2 * 0.025**2))"
    for cells in (4, 6, 8, 12):
        mesh = qrm.domains.box((0, 0, 0), (0.1, 0.1, 0.1), size=0.1 / cells)
        mesh = mesh.with_subdomains({"steel": lambda x: x[0] < 0.05, "aluminium": lambda x: x[0] > 0.05})
        clean = qrm.simulate(mesh, operator, f, 40, np.linspace(0, 200, 201), walls="insulated", tolerance=0.01)
        for noise in (0.01, 0.1):
            data = replace(qrm.add_noise(clean, noise, background=20), flux=None)
            result, solve = timed(partial(qrm.reconstruct, mesh, operator, data, walls="insulated", model="corrected"))
            check, time = timed(result.check)
            name = f"check() against its solve, {mesh.nelements} cells, {noise:.0%} noise, passed={check.passed}"
            print_row(name, solve, time, time / solve)


def mistakes():
    case = load("flower")
    data = case.noisy(0.03)
    swapped = np.arange(len(data.points))
    swapped[[0, len(swapped) // 2]] = swapped[[len(swapped) // 2, 0]]
    wrong = {
        "a flux twice too large": replace(data, flux=2 * data.flux),
        "a clock that runs twice too fast": replace(data, times=2 * data.times),
        "a flux of the wrong sign": replace(data, flux=-data.flux),
        "two sensors swapped": replace(data, points=data.points[swapped]),
    }
    for model in ("qrm", "corrected"):
        solve = partial(qrm.reconstruct, case.mesh, case.operator, model=model)
        sound = timed(partial(solve, data))[1]
        for name, record in wrong.items():
            with warnings.catch_warnings(action="ignore"):
                time = timed(partial(solve, record), 1)[1]
            print_row(f"{name} against no mistake, {model}", sound, time, time / sound)


def line():
    problem = qrm.gallery.gaussians(qrm.domains.interval(-1, 1), qrm.Operator(), [(0.2, 0.25, 1)], 2, TIMES)
    solve = partial(qrm.reconstruct, problem.mesh, data=qrm.add_noise(problem.data, 0.01), model="corrected")
    plain = timed(partial(solve, operator=problem.operator), 9)[1]
    guessed = timed(partial(solve, operator=qrm.Operator(A=2), estimate=["A"]), 9)[1]
    print_row("a line with A estimated against one without, corrected", plain, guessed, guessed / plain)


def _on_a_million_vertices(is_ours):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 1001)] * 2)
    small = qrm.domains.rectangle((-1, -1), (1, 1))
    problem = qrm.gallery.gaussians(small, qrm.Operator(b=[0.2, 0.2]), [((0.2, 0.2), 0.25, 1)], 300, TIMES)
    data = qrm.add_noise(problem.data, 0.05)
    if is_ours:
        return lambda: qrm.reconstruct(mesh, problem.operator, data).sizes
    return lambda: laplace.assemble(skfem.Basis(mesh, skfem.ElementTriP1())).shape


def million():
    (_, assembly, *_), (_, ours, peak, _) = (alone(_on_a_million_vertices, is_ours) for is_ours in (False, True))
    print_row("1,002,001 vertices against one Laplacian", assembly, ours, ours / assembly, f"{peak:.2f} GB")


def extras():
    for case in map(load, ("bump", "flower", "ball")):
        smooth = seconds(case, model="corrected")
        for name, settings in {
            "nonnegative": {"nonnegative": True},
            "spots": {"prior": "spots"},
            "TV": {"prior": "tv", "nonnegative": True},
            "flat": {"prior": "flat"},
        }.items():
            time = seconds(case, 1 if name in ("TV", "flat") else 3, model="corrected", **settings)
            print_row(f"{case.name}: {name} against the smooth prior", smooth, time, time / smooth)
        without, tested = (seconds(case, 9, check=check) for check in (False, True))
        print_row(f"{case.name}: the default's own test", without, tested, tested / without)


def further():
    for case in map(load, ("bump", "flower", "ball")):
        records = [case.noisy(0.1, seed) for seed in range(2)]
        for name, settings in {
            "default": {},
            "default, check=False": {"check": False},
            "corrected": {"model": "corrected"},
            "corrected, keep_weights": {"model": "corrected", "keep_weights": True},
        }.items():

            def first(case=case, record=records[0], settings=settings):
                solver = qrm.Solver(case.mesh, case.operator, record, **settings)
                solver.solve()
                return solver

            solver, time = timed(first, 1)
            later = timed(partial(solver.solve, records[1]))[1]
            print_row(f"{case.name}: a further record, {name}", time, later, later / time)


if __name__ == "__main__":
    every = (busy, long_body, ellipsoid, forward_check, mistakes, line, million, extras, further)
    parts = {part.__name__: part for part in every}
    print_row("what", "seconds before", "seconds", "ratio")
    for name in options(__doc__, list(parts)).names:
        parts[name]()
