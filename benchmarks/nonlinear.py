"""Nonlinear equations: the cost beside a linear solve, the cover of the error bars, and the strongest reactions.

python benchmarks/nonlinear.py [cost] [cover] [strength]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

import fem_qrm as qrm

PLATE, DISK = qrm.domains.rectangle((0, 0), (1.4, 1), size=0.06), qrm.domains.disk(size=0.08)
# Each law takes its strength. The sources are of unit height.
LAWS = {
    "logistic": lambda k: qrm.Operator(reaction=f"{10 * k} * u * (1 - u)"),
    "quadratic": lambda k: qrm.Operator(reaction=f"{10 * k} * u**2"),
    "cubic": lambda k: qrm.Operator(reaction=f"-{40 * k} * u**3"),
    "conductivity falls": lambda k: qrm.Operator(A=f"exp(-{k} * u)"),
    "conductivity rises": lambda k: qrm.Operator(A=f"exp({k} * u)"),
    "capacity": lambda k: qrm.Operator(capacity=f"exp({k} * u)"),
}


def problem(mesh, operator, centre, width, noise, seed=0, **walls):
    """The record comes from `simulate`, which refines a discretisation of its own."""

    def f(x, y):
        return np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * width**2))

    times = np.linspace(0, 0.1 if walls else 0.25, 101)
    data = qrm.simulate(mesh, operator, f, 24 if walls else 64, times, tolerance=3e-3, **walls)
    if walls:
        data = qrm.CauchyData(data.points, data.times, data.value)
    return qrm.gallery.Problem(mesh, operator, qrm.add_noise(data, noise, "additive", seed=seed), f)


def timed(known, **settings):
    began = time.process_time()
    result = qrm.reconstruct(known.mesh, known.operator, known.data, **settings)
    return result, time.process_time() - began


def cost():
    print("law, model: error, steps, time over that of the same problem without the law")
    for mesh, centre, walls, names in (
        (DISK, (0.25, -0.1), {}, list(LAWS)[:3]),
        (PLATE, (0.6, 0.55), {"walls": "insulated"}, list(LAWS)),
    ):
        width = 0.13 if walls else 0.22
        linear = problem(mesh, qrm.Operator(), centre, width, 0.01, **walls)
        seconds = min(timed(linear, **walls)[1] for _ in range(2))
        for name in names:
            known = problem(mesh, LAWS[name](1), centre, width, 0.01, **walls)
            result, taken = timed(known, **walls)
            print(
                f"  {name}, {result.settings['model']}: {known.error(result):.3f}, {len(result.iterations)}, "
                f"{taken / seconds:.1f}, {result.verdict}",
                flush=True,
            )


def cover(count=24):
    print("law: error, share of the source within two deviations, deviation over error")
    rng, rows = np.random.default_rng(0), []
    for number in range(count):
        name = list(LAWS)[number % len(LAWS)]
        strength, centre, width = rng.uniform(0.3, 1.2), rng.uniform((0.4, 0.35), (1, 0.65)), rng.uniform(0.11, 0.18)
        noise = 10 ** rng.uniform(-2.5, -1.5)
        known = problem(PLATE, LAWS[name](strength), centre, width, noise, number, walls="insulated")
        result = timed(known, walls="insulated")[0]
        f = known.truth(*result.mesh.p)
        miss, std = np.abs(result.initial() - f), result.std()
        rows.append((known.error(result), np.average(miss < 2 * std, weights=f), np.sqrt(std @ std / (miss @ miss))))
        print(
            f"  {name} x {strength:.2f}: {rows[-1][0]:.3f}, {rows[-1][1]:.0%}, {rows[-1][2]:.1f}, {result.verdict}",
            len(result.iterations),
            flush=True,
        )
    errors, shares, ratios = np.transpose(rows)
    print(
        f"  median error {np.median(errors):.3f}; cover {shares.mean():.0%}, at least {shares.min():.0%}; "
        f"ratio {np.median(ratios):.1f}"
    )


def fisher_wave(rate):
    """A front that crosses the disk, in closed form."""
    points, times = qrm.boundary_points(DISK, 64), np.linspace(0, 0.12, 101)
    steepness = np.sqrt(rate / 6)
    rise = np.exp(steepness * points[:, :1] - 5 * rate * times / 6)
    flux = -2 * steepness * rise * (1 + rise) ** -3 * points[:, :1]
    data = qrm.add_noise(qrm.CauchyData(points, times, (1 + rise) ** -2, flux), 0.01, "additive")
    return qrm.gallery.Problem(DISK, LAWS["logistic"](rate / 10), data, lambda x, _: (1 + np.exp(steepness * x)) ** -2)


def strength():
    print("source, reaction: error, steps and verdict of the paper's model; and of the corrected one")
    spots = [("logistic", 3), ("quadratic", 1.5), ("cubic", 4), ("cubic", 16)]
    problems = [("front", partial(fisher_wave, rate)) for rate in (10, 20, 30, 60, 100, 200)]
    problems += [("spot", partial(problem, DISK, LAWS[name](k), (0.25, -0.1), 0.22, 0.01)) for name, k in spots]
    # Once a model fails on a front, steeper ones would only take long.
    beaten = set()
    for source, make in problems:
        known, outcomes = make(), []
        for model in ("qrm", "corrected"):
            if (source, model) in beaten:
                outcomes.append("not tried")
                continue
            result = timed(known, model=model)[0]
            outcomes.append(f"{known.error(result):.3f}, {len(result.iterations)}, {result.verdict}")
            beaten |= {(source, model)} if source == "front" and result.verdict == "failed" else set()
        print(f"  {source}, {known.operator.reaction}: {'; '.join(outcomes)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qrm.ReliabilityWarning)
    for part in sys.argv[1:] or ("cost", "cover", "strength"):
        {"cost": cost, "cover": cover, "strength": strength}[part]()
