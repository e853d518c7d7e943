"""Do the error bars of an estimated A, the total and the centre cover the truth, on random problems in closed form?"""

import time
import warnings

import numpy as np
import skfem
from cases import print_row

import fem_qrm as qrm

COUNT = 60


def problem(rng, is_walled):
    """A Gaussian in an open ellipse with a drift, or in an insulated plate, where its mirror images add to it."""
    length, width = rng.uniform(1, 1.5), rng.uniform(0.17, 0.25)
    centre, times = rng.uniform(-0.25, 0.25, 2) * [length, 1], np.linspace(0, 0.6, rng.integers(100, 200))
    if is_walled:
        mesh, b = qrm.domains.rectangle((-length, -1), (length, 1)), 0
        shifts = [np.array([i, j]) for i in range(-3, 4) for j in range(-3, 4)]
        sources = [(2 * shift * [length, 1] + (-1.0) ** shift * centre, width, 1) for shift in shifts]
    else:
        mesh, b, sources = qrm.domains.ellipse(length, 1), rng.uniform(-2, 2, 2), [(centre, width, 1)]
    exact = qrm.gallery.gaussians(mesh, qrm.Operator(b=b), sources, int(rng.integers(20, 60)), times)
    data = qrm.add_noise(exact.data, rng.choice([0.003, 0.01, 0.03]), "additive", seed=int(rng.integers(1000)))
    if is_walled:
        data = qrm.CauchyData(data.points, data.times, data.value)
    settings = {"model": "corrected", "walls": "insulated" if is_walled else None}
    return mesh, b, data, settings, exact


def total_and_centre(exact):
    basis = skfem.Basis(exact.mesh, skfem.ElementTriP1(), intorder=6)
    x = np.asarray(basis.global_coordinates())
    amounts = exact.truth(*x) * basis.dx
    return amounts.sum(), (x * amounts).sum(axis=(1, 2)) / amounts.sum()


def main():
    warnings.simplefilter("ignore")
    misses, costs, changes, doubted = {"A": [], "total": [], "centre": []}, [], [], 0
    for number in range(COUNT):
        rng = np.random.default_rng(number)
        mesh, b, data, settings, exact = problem(rng, number % 2)
        total, centre = total_and_centre(exact)
        guess = 3 ** rng.uniform(-1, 1)

        def solve(A, mesh=mesh, b=b, data=data, settings=settings, **more):
            start = time.perf_counter()
            return qrm.reconstruct(mesh, qrm.Operator(A, b), data, **settings, **more), time.perf_counter() - start

        (result, seconds), (plain, plain_seconds) = solve(guess, estimate=["A"]), solve(1)
        costs.append(seconds / plain_seconds)
        doubted += bool(result.warnings)
        found = result.estimates["A"]
        misses["A"].append((found.value - 1, found.std * guess))
        misses["total"].append((result.total().value - total, result.total().std))
        misses["centre"] += zip(result.centre().value - centre, result.centre().std, strict=True)
        without, with_estimate = exact.error(plain), exact.error(solve(1, estimate=["A"])[0])
        changes.append((with_estimate / without, with_estimate - without))
    print_row("quantity", "within 2 std", "median std over median error")
    for name, pairs in misses.items():
        miss, std = np.abs(pairs).T
        print_row(name, f"{np.mean(miss <= 2 * std):.0%}", float(np.nanmedian(std) / np.nanmedian(miss)))
    print(
        f"Estimating costs {np.median(costs):.1f} plain solves, and at most {max(costs):.1f}. {doubted} had warnings."
    )
    ratio, rise = np.transpose(changes)
    print("Raised by over half and by over 0.02:", np.flatnonzero((ratio > 1.5) & (rise > 0.02)).tolist())
    print(
        f"From the right guess it changes the error of f by a factor of {np.median(ratio):.2f}, and at most by "
        f"+{rise.max():.3f}."
    )


if __name__ == "__main__":
    main()
