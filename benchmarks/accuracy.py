"""The error of each model and prior, at 1% and 10% multiplicative noise, and of the reduced space."""

from functools import partial

import numpy as np
from cases import load, options, print_row

import fem_qrm as qrm

VARIANTS = {
    "default": {},
    "corrected": {"model": "corrected"},
    "nonnegative": {"model": "corrected", "nonnegative": True},
    "spots": {"prior": "spots"},
    "TV, nonnegative": {"model": "corrected", "nonnegative": True, "prior": "tv"},
    "flat": {"prior": "flat"},
}


def errors(case):
    cells = []
    for settings in VARIANTS.values():
        has_one_sign = settings.get("nonnegative") or settings.get("prior") == "flat"
        if has_one_sign and case.f.min() < case.ambient - 0.01 * np.ptp(case.f):
            cells.append("-")
            continue
        solve = partial(qrm.reconstruct, case.mesh, case.operator, **settings)
        cells.append(" / ".join(f"{case.error(solve(case.noisy(level))):.3f}" for level in (0.01, 0.1)))
    print_row(case.name, *cells)


def spaces(case):
    """Compare the reduced space with the full one, with the same element, mesh, window, N and epsilon."""
    data = case.noisy(0.1)
    reduced = qrm.reconstruct(case.mesh, case.operator, data, space="reduced")
    same = {name: reduced.settings[name] for name in ("element", "refine", "window", "n_modes", "epsilon")}
    full = qrm.reconstruct(case.mesh, case.operator, data, space="full", **same)
    difference = case.error(case.f + reduced.initial(case.probes) - full.initial(case.probes))
    unknowns = (f"{result.sizes['unknowns']:,}" for result in (reduced, full))
    print_row(case.name, *unknowns, case.error(reduced), case.error(full), difference)


def error_bars(case):
    result = qrm.reconstruct(case.mesh, case.operator, case.noisy(0.1), model="corrected")
    miss, std = result.initial(case.probes) - case.f, result.std(case.probes)
    source = np.abs(case.f - case.ambient)
    miss, std = (values[source > 0.1 * source.max()] for values in (miss, std))
    print_row(case.name, f"{np.mean(np.abs(miss) <= 2 * std):.0%}", float(np.linalg.norm(std) / np.linalg.norm(miss)))


if __name__ == "__main__":
    names = options(__doc__, ["bump", "two-bumps", "letter-y", "disk", "ring", "flower", "ball"]).names
    cases = [load(name) for name in names]
    for headers, row in (
        (VARIANTS, errors),
        (("reduced unknowns", "full unknowns", "reduced error", "full error", "difference"), spaces),
        (("source within 2 std", "norm of std over that of the error"), error_bars),
    ):
        print_row("problem", *headers)
        for case in cases:
            row(case)
