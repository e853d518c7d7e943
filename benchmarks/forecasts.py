"""Do the error bars of a forecast hold? Random experiments are carried on to three times their record's length.

The records and the truth come from `simulate`, which refines its own mesh, or uses a Fourier grid in the open.
"""

import argparse
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fem_qrm as qrm

PROBES = 40
ROOM = 20.0


@dataclass
class Experiment:
    """`operator` and `physics` make the truth. `guess` and `told` replace what the inversion is given of those."""

    size: np.ndarray
    operator: qrm.Operator
    duration: float
    physics: dict = field(default_factory=dict)
    guess: qrm.Operator | None = None
    told: dict = field(default_factory=dict)


def body(rng, dim):
    return np.r_[rng.uniform(1, 2), rng.uniform(0.6, 1, dim - 1)]


def any_wall(rng):
    return ["insulated", qrm.Robin(rng.uniform(0.5, 8), ROOM), qrm.Fixed(ROOM)][rng.integers(3)]


def plain(rng, dim=2):
    return Experiment(body(rng, dim), qrm.Operator(), rng.uniform(0.03, 0.15), {"walls": any_wall(rng)})


def rod(rng):
    return plain(rng, 1)


def block(rng):
    return plain(rng, 3)


def guessed(rng):
    walls = qrm.Robin(rng.uniform(0.5, 5), ROOM)
    told = {"walls": qrm.Robin(walls.coefficient * rng.uniform(0.7, 1.4), ROOM), "estimate": ["A", "robin"]}
    guess = qrm.Operator(A=rng.uniform(0.7, 1.4))
    return Experiment(body(rng, rng.integers(1, 3)), qrm.Operator(), 0.12, {"walls": walls}, guess, told)


def heated(rng):
    heater = qrm.Heating("200 * exp(-(x - 0.3)**2 / 0.05)", f"where(t > {rng.uniform(0.03, 0.25):.3f}, 1, 0)")
    walls = qrm.Robin(3, f"{ROOM} + 5 * sin({rng.uniform(10, 40):.2f} * t)")
    return Experiment(body(rng, rng.integers(1, 3)), qrm.Operator(heating=heater), 0.1, {"walls": walls})


def changing(rng):
    walls = qrm.Robin(f"1 + {rng.uniform(10, 50):.1f} * t", ROOM)
    return Experiment(body(rng, rng.integers(1, 3)), qrm.Operator(A="1 + 2 * t"), 0.08, {"walls": walls})


def nonlinear(rng):
    operator = qrm.Operator(A=f"1 + {rng.uniform(0, 0.015):.4f} * (u - {ROOM})")
    walls = qrm.Robin(f"{rng.uniform(0.5, 3):.2f} * abs(u - {ROOM})**0.25", ROOM)
    return Experiment(body(rng, rng.integers(1, 3)), operator, 0.08, {"walls": walls})


def leak(rng):
    physics = {"walls": any_wall(rng), "release": rng.uniform(0.02, 0.2)}
    return Experiment(body(rng, rng.integers(1, 3)), qrm.Operator(), 0.1, physics)


def in_the_open(rng):
    return Experiment(body(rng, rng.integers(1, 3)), qrm.Operator(), rng.uniform(0.02, 0.08))


def river(rng):
    operator = qrm.Operator(A=rng.uniform(0.01, 0.04), b=[-1.0, 0])
    return Experiment(np.array([4.0, 1.2]), operator, rng.uniform(0.6, 1.0), told={"background": ROOM})


KINDS = [rod, plain, block, guessed, heated, changing, nonlinear, leak, in_the_open, river]


def trial(kind, seed):
    """Return the misses in deviations, shape (p,), the error and the deviation over the signal, and the verdict."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    case = kind(rng)
    size = case.size
    dim = len(size)
    maker = [qrm.domains.interval, qrm.domains.rectangle, qrm.domains.box][dim - 1]
    mesh = maker(0, size[0]) if dim == 1 else maker(0 * size, size)
    watched = np.minimum(size, 2.0)
    centre = rng.uniform(0.3, 0.7, dim) * np.minimum(size, 1.3)
    width = rng.uniform(0.08, 0.16) * (1.3 if dim == 3 else 1)
    distance = " + ".join(f"({name} - {middle})**2" for name, middle in zip("xyz", centre, strict=False))
    source = f"{ROOM} + 50 * exp(-({distance}) / {2 * width**2})"
    sensors = rng.uniform(0.03, 0.97, (rng.integers(4, 9) * dim, dim)) * watched
    probes = rng.uniform(0.03, 0.97, (PROBES, dim)) * size
    times = np.linspace(0, case.duration, 61)
    later = 3 * case.duration
    physics = case.physics | ({"background": ROOM} if "release" in case.physics else {})
    clean = qrm.simulate(mesh, case.operator, source, sensors, times, **physics)
    truth = qrm.simulate(mesh, case.operator, source, probes, [later / 2, later], tolerance=1e-4, **physics).value[:, 1]
    noise = rng.choice([0.02, 0.1, 0.3]) * rng.standard_normal(clean.value.shape)
    record = qrm.CauchyData(sensors, times, clean.value + noise)
    result = qrm.reconstruct(mesh, case.guess or case.operator, record, model="corrected", **case.physics | case.told)
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "result.npz")
        saved = qrm.load_result(Path(folder) / "result.npz")
    started = time.perf_counter()
    error = saved.state(probes, later) - truth
    std = saved.std(probes, later)
    seconds = time.perf_counter() - started
    signal = np.abs(truth - ROOM).max()
    return np.abs(error) / std, np.abs(error).max() / signal, std.max() / signal, seconds, result.verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[kind.__name__ for kind in KINDS])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10, help="problems of each kind")
    parser.add_argument("--each", action="store_true", help="print a line for each problem")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'kind':12} {'points held':>12} {'problems held':>14} {'error':>8} {'std':>8} {'seconds':>8}")
    everything = []
    for kind in (kind for kind in KINDS if kind.__name__ in options.kinds):
        rows = []
        for seed in range(options.first, options.first + options.count):
            try:
                misses, *figures, verdict = trial(kind, seed)
            except qrm.InputError as refusal:
                print(f"  {kind.__name__} {seed} was refused: {refusal}")
                continue
            rows.append([np.mean(misses < 2), np.mean(misses < 2) >= 0.9, *figures])
            if options.each:
                print(f"  {seed} {verdict}: worst {misses.max():.1f} std,", np.round(rows[-1], 4), flush=True)
        report(kind.__name__, rows)
        everything += rows
    report("all", everything)


def report(name, rows):
    """A problem holds if nine tenths of its points do. The other figures are medians."""
    points, problems = np.mean(rows, axis=0)[:2]
    error, std, seconds = np.median(rows, axis=0)[2:]
    print(f"{name:12} {points:12.0%} {problems:14.0%} {error:8.2%} {std:8.2%} {seconds:8.2f}", flush=True)


if __name__ == "__main__":
    main()
