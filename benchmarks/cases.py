"""The problems that the benchmarks run: the gallery's, or a folder of others."""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem_qrm as qrm

IMAGES = Path(__file__).parent.parent / "docs" / "images"
PAPER_TESTS = {"bump": 1, "two-bumps": 2, "letter-y": 3}


@dataclass(frozen=True)
class Case:
    """A noise-free problem, with the true f at `probes`."""

    name: str
    mesh: object
    operator: qrm.Operator
    data: qrm.CauchyData
    probes: np.ndarray
    f: np.ndarray
    ambient: float = 0.0

    def noisy(self, level, seed=0, kind="multiplicative"):
        return qrm.add_noise(self.data, level, kind, seed=seed, background=self.ambient)

    def error(self, found):
        """The relative L2 error of a result, or of values at the probes."""
        values = found.initial(self.probes) if isinstance(found, qrm.Result) else found
        return float(np.linalg.norm(values - self.f) / np.linalg.norm(self.f - self.ambient))


def load(name):
    """Load a gallery problem by name, or a folder with mesh.msh, data.npz, truth.npz and case.json."""
    if (folder := Path(name)).is_dir():
        about, truth = json.loads((folder / "case.json").read_text()), np.load(folder / "truth.npz")
        operator = qrm.Operator(about["A"], about["b"], about["c"])
        mesh, data = qrm.load_mesh(folder / "mesh.msh"), qrm.read_data(folder / "data.npz")
        return Case(folder.name, mesh, operator, data, truth["probes"], truth["f"], about["ambient"])
    problem = qrm.gallery.paper_test(PAPER_TESTS[name]) if name in PAPER_TESTS else qrm.gallery.problem(name)
    mesh = problem.mesh
    corners = np.moveaxis(mesh.p[:, mesh.t], 0, -1).swapaxes(0, 1)
    sizes, rng = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), np.random.default_rng(0)
    cells = rng.choice(mesh.nelements, 20_000, p=sizes / sizes.sum())
    probes = np.einsum("pk,pkd->pd", rng.dirichlet(np.ones(mesh.dim() + 1), len(cells)), corners[cells])
    return Case(name, mesh, problem.operator, problem.data, probes, problem.truth(*probes.T))


def options(description, names):
    """Parse the cases to run and the folder for figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", default=names, metavar="NAME", help="default: %(default)s")
    parser.add_argument("--images", type=Path, default=IMAGES, help="where to write figures")
    return parser.parse_args()


def timed(work: Callable, repeats=3):
    """Return the result and the median seconds. Work that takes over ten seconds runs once."""
    seconds = []
    while len(seconds) < repeats and sum(seconds) < 10:
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def print_row(*cells):
    """Print a row of a Markdown table."""
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
