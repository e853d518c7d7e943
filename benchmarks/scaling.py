"""Time and peak memory as a problem grows, each run in a process of its own. Name the parts to run."""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import skfem
from cases import options, print_row
from matplotlib.figure import Figure

import fem_qrm as qrm


def measured(make_work):
    """Return (what the work returned, its seconds, the peak GB of the process, the GB it held before)."""
    work, process, done = make_work(), psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    value = work()
    done.set()
    return value, time.perf_counter() - start, max(*seen, process.memory_info().rss) / 1e9, seen[0] / 1e9


def alone(make_work, *arguments, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, partial(make_work, *arguments, **keywords)).result()


def graded_disk(rings=200, spokes=40):
    """Rings that shrink a thousandfold towards the centre."""
    nodes = np.outer(np.geomspace(1e-3, 1, rings), np.exp(2j * np.pi * np.arange(spokes) / spokes)).ravel()
    here = 1 + np.arange(len(nodes)).reshape(rings, spokes)
    beside = np.roll(here, 1, axis=1)
    fans = [(0 * here[0], here[0], beside[0]), (here[:-1], beside[:-1], beside[1:]), (here[:-1], here[1:], beside[1:])]
    return skfem.MeshTri(
        np.pad([nodes.real, nodes.imag], ((0, 0), (1, 0))), np.hstack([np.reshape(fan, (3, -1)) for fan in fans])
    )


def reconstruction(shape="disk", size=0.05, sensors=300, samples=100, **settings):
    mesh = graded_disk() if shape == "graded" else getattr(qrm.domains, shape)(size=size)
    source = np.full(mesh.dim(), 0.2), 0.25, 1.0
    problem = qrm.gallery.gaussians(mesh, qrm.Operator(b=source[0]), [source], sensors, np.linspace(0, 0.2, samples))
    data = qrm.add_noise(problem.data, 0.05)

    def work():
        solver = qrm.Solver(mesh, problem.operator, data, **settings)
        result, sizing = solver.solve(), solver._setup.sizing
        return result.sizes | result.settings | {"estimate": sizing.cost.peak_bytes / 1e9}

    return work


def reading(path):
    return lambda: qrm.read_data(path).value.size


def growth(images):
    series = {
        "vertices, 2D": [{"size": size} for size in (0.0425, 0.01345, 0.00425)],
        "vertices, 3D": [{"shape": "ball", "size": size} for size in (0.125, 0.083, 0.056)],
        "sensors": [{"sensors": count} for count in (100, 1000, 10_000)],
        "samples": [{"sensors": 100, "samples": count} for count in (1000, 10_000, 100_000)],
    }
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    panels = figure.subplots(1, 2)
    print_row("what grows", "count", "seconds", "peak GB")
    for name, runs in series.items():
        rows = []
        for run in runs:
            sizes, seconds, peak, _ = alone(reconstruction, **run)
            rows.append((run.get(name, sizes["vertices"]), seconds, peak))
            print_row(name, f"{rows[-1][0]:,}", seconds, peak)
        for axes, column in zip(panels, np.transpose(rows)[1:], strict=True):
            axes.loglog(np.transpose(rows)[0], column, "o-", label=name)
    for axes, label in zip(panels, ("seconds", "peak memory of the process, GB"), strict=True):
        axes.set(xlabel="count", ylabel=label)
        axes.grid(alpha=0.3)
    panels[0].legend()
    figure.savefig(images / "scaling.png", dpi=90)


def backends(_):
    print_row("problem", "back end", "unknowns", "seconds", "estimated GB", "measured GB")
    for name, run in {
        "disk, P1": {"size": 0.018, "element": "p1"},
        "disk, Argyris": {"size": 0.07, "element": "argyris"},
        "ball, P1": {"shape": "ball", "size": 0.167, "element": "p1"},
        "graded disk, P1": {"shape": "graded", "element": "p1"},
    }.items():
        for backend in ("scipy", "cholmod"):
            about, seconds, peak, before = alone(reconstruction, backend=backend, **run)
            print_row(name, backend, f"{about['unknowns']:,}", seconds, about["estimate"], peak - before)
    for name, run in {"disk": {"size": 0.006}, "disk, corrected": {"size": 0.006, "model": "corrected"}}.items():
        about, seconds, peak, before = alone(reconstruction, **run)
        print_row(name, about["space"], f"{about['unknowns']:,}", seconds, about["estimate"], peak - before)


def log(_):
    rng = np.random.default_rng(0)
    for steps in (1000, 10_000):
        x, y = np.repeat(rng.random((2, 1000)).round(6), steps, axis=1)
        value, flux = rng.standard_normal((2, len(x))).round(7)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            t = np.tile(np.arange(steps) / 4, 1000)
            pd.DataFrame({"x": x, "y": y, "t": t, "value": value, "flux": flux}).to_csv(path, index=False)
            rows, seconds, peak, _ = alone(reading, path)
            print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s, {peak:.2f} GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, backends, log)}
    chosen = options(__doc__, list(parts))
    for name in chosen.names:
        parts[name](chosen.images)
