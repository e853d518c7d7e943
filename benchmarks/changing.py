"""What a changing coefficient or a contact costs, beside the same problem with constants and a perfect joint.

python benchmarks/changing.py [NAME ...]

Each record comes from `simulate`, which refines a discretisation of its own, with 0.5% noise. The plain problem has a
record of its own, so both solves pass their test. Times are the better of two runs, that test included.
"""

import sys
import time
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

import fem_qrm as qrm


@dataclass
class Case:
    """`plain` replaces some of the operator's entries, or the walls."""

    mesh: object
    operator: qrm.Operator
    f: object
    points: object
    times: np.ndarray
    walls: object
    plain: dict
    settings: dict = field(default_factory=dict)


def grid(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def spot(centre, area, height=1, level=0):
    return lambda *x: level + height * np.exp(-sum((a - b) ** 2 for a, b in zip(x, centre, strict=False)) / area)


def layered(mesh, height):
    return mesh.with_subdomains({"chip": lambda x: x[-1] > height, "sink": lambda x: x[-1] < height})


STEEL = qrm.Operator(A=30, capacity=5e6)
BILLET = qrm.domains.rectangle((0, 0), (0.12, 0.12), size=0.006)
BLOCK = qrm.domains.box((0, 0, 0), (0.1, 0.1, 0.1), size=0.02)
HOT = spot((0.07, 0.05), 0.0015, 200, 900)
MINUTES = np.linspace(0, 600, 121)
RISING = qrm.Robin(qrm.Series([0, 600], [20, 80]), 20)
STILL = {"walls": qrm.Robin(50, 20)}
RIVER = qrm.domains.rectangle((0, 0), (90, 12), size=1)
SPILL = spot((15, 5), 8)
GAUGES = grid([35, 60], [2, 6, 10])
CHIP = qrm.Operator(
    A={"chip": 150, "sink": 390}, capacity={"chip": 1.6e6, "sink": 3.4e6}, contact={("chip", "sink"): 3e4}
)
CASES = {
    "rising wall": Case(BILLET, STEEL, HOT, 12, MINUTES, RISING, STILL),
    "spray": Case(BILLET, STEEL, HOT, 12, MINUTES, qrm.Robin("where(122 < t < 248, 900, 20)", 20), STILL),
    "convection": Case(BILLET, STEEL, HOT, 12, MINUTES, qrm.Robin("10 * abs(u - 20)**0.25", 20), STILL),
    "rising wall, 3D": Case(BLOCK, STEEL, HOT, 30, MINUTES, RISING, STILL),
    "rising wall, camera": Case(BILLET, STEEL, HOT, grid(*[np.linspace(0.004, 0.116, 24)] * 2), MINUTES, RISING, STILL),
    "rising river": Case(
        RIVER,
        qrm.Operator(A=0.3, b=["-(0.3 + 0.004 * t)", 0]),
        SPILL,
        GAUGES,
        np.linspace(0, 140, 141),
        "insulated",
        {"b": [-0.58, 0]},
        {"background": 0},
    ),
    "gauged river": Case(
        RIVER,
        qrm.Operator(A=0.3, b=["-y * (12 - y) / 36", 0] * qrm.Series([0, 40, 50, 90, 140], [0.4, 0.4, 1.1, 0.7, 0.6])),
        SPILL,
        GAUGES,
        np.linspace(0, 140, 141),
        "insulated",
        {"b": ["-0.66 * y * (12 - y) / 36", 0]},
        {"background": 0},
    ),
    "quickening swirl": Case(
        qrm.domains.disk(size=0.08),
        qrm.Operator(A=0.01, b=["y * (5 + 2 * t)", "-x * (5 + 2 * t)"]),
        spot((0.5, 0), 0.04),
        grid([-0.6, -0.2, 0.2, 0.6], [-0.45, 0.05, 0.55]),
        np.linspace(0, 1, 201),
        "insulated",
        {"b": ["6 * y", "-6 * x"]},
        {"background": 0},
    ),
    "growing A, open": Case(
        qrm.domains.disk(size=0.1),
        qrm.Operator(A="0.5 + 4 * t"),
        spot((0.2, 0), 0.1),
        48,
        np.linspace(0, 0.25, 101),
        None,
        {"A": 1},
        {"model": "corrected"},
    ),
    "contact": Case(
        layered(qrm.domains.rectangle((0, 0), (0.02, 0.006), size=0.0005), 0.004),
        CHIP,
        spot((0.008, 0.006), 8e-6, 60, 20),
        grid(np.linspace(0.001, 0.019, 7), [0, 0.006]),
        np.linspace(0, 0.4, 201),
        "insulated",
        {"contact": None},
    ),
    "contact, 3D": Case(
        layered(qrm.domains.box((0, 0, 0), (0.012, 0.012, 0.006), size=0.002), 0.004),
        CHIP,
        spot((0.005, 0.006, 0.006), 1.2e-5, 60, 20),
        grid(*[np.linspace(0.0015, 0.0105, 4)] * 2, [0, 0.006]),
        np.linspace(0, 0.4, 101),
        "insulated",
        {"contact": None},
    ),
}


def solved(case):
    """Return the seconds, the error above the lowest value of f, and the verdict."""
    problem = case.mesh, case.operator
    data = qrm.simulate(*problem, case.f, case.points, case.times, walls=case.walls, tolerance=2e-3)
    data = qrm.add_noise(
        data if case.walls is None else qrm.CauchyData(data.points, data.times, data.value), 0.005, "additive"
    )
    seconds = []
    for _ in range(2):
        began = time.process_time()
        result = qrm.reconstruct(*problem, data, walls=case.walls, **case.settings)
        seconds.append(time.process_time() - began)
    centres = case.mesh.p[:, case.mesh.t].mean(axis=1)
    f = case.f(*centres)
    return min(seconds), np.linalg.norm(result.initial(centres.T) - f) / np.linalg.norm(f - f.min()), result.verdict


def main(names):
    warnings.simplefilter("ignore")
    print("case: seconds, error and verdict; the same for the plain problem; ratio of the times")
    for name in names or CASES:
        case = CASES[name]
        entries = {key: entry for key, entry in case.plain.items() if key != "walls"}
        plain = replace(case, operator=replace(case.operator, **entries), walls=case.plain.get("walls", case.walls))
        runs = solved(case), solved(plain)
        described = "; ".join(f"{seconds:.2f}, {error:.3f}, {verdict}" for seconds, error, verdict in runs)
        print(f"  {name}: {described}; {runs[0][0] / runs[1][0]:.1f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
