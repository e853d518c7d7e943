"""Time every element and model beside the baselines, on the same data with 10% noise."""

from contextlib import suppress
from functools import partial

import numpy as np
from cases import load, options, print_row, timed
from lsqr import TimeStepping, error_history
from matplotlib.figure import Figure

import fem_qrm as qrm

NOISE = 0.1


def ours(case, data):
    """Return {name: (seconds, error)} for the default, each element that the mesh allows and the corrected model."""
    variants = {"default": {}, "default, check=False": {"check": False}, "corrected": {"model": "corrected"}}
    for element in ("p1", "p2", "morley", "argyris") if case.mesh.dim() == 2 else ():
        variants[f"{element}, full space"] = {"element": element}
    points = {}
    for name, settings in variants.items():
        result, seconds = timed(partial(qrm.reconstruct, case.mesh, case.operator, data, **settings), repeats=5)
        points[name] = seconds, case.error(result)
    return points


def paper(case, data):
    points = {}
    for backend in ("cholmod", "scipy"):
        with suppress(qrm.InputError):  # The scheme is for squares only.
            solver = partial(qrm.FiniteDifferenceSolver, case.mesh, case.operator, data, backend=backend)
            result, seconds = timed(lambda solver=solver: solver().solve())
            points[f"paper's scheme, {backend}"] = seconds, case.error(result)
    return points


def tuned_differences(case, data, chosen):
    """The paper's scheme with our window and N, a coarse grid, and its most accurate options."""
    settings = {name: chosen[name] for name in ("window", "n_modes", "rate")}
    settings |= {"grid": 21, "basis": "continuous", "neumann_order": 2}
    try:
        solver = partial(qrm.FiniteDifferenceSolver, case.mesh, case.operator, data, **settings)
        result, seconds = timed(lambda: solver().solve(), repeats=5)
    except qrm.InputError:
        return {}
    return {"differences, our window and N": (seconds, case.error(result))}


def lsqr(case, data, window, wanted):
    """Return the times at which LSQR first reaches the error `wanted`, if it does, and its best one."""
    errors = error_history(case, data, window)
    stops = {"best": int(errors.argmin())}
    if errors.min() <= wanted:
        stops["same error"] = int((errors <= wanted).argmax())
    name = "LSQR, whole record" if np.isinf(window) else "LSQR, our window"
    return {
        f"{name}, {stop}": (timed(lambda n=n: TimeStepping(case, data, window).solve(n + 1))[1], errors[n])
        for stop, n in stops.items()
    }


def draw(axes, name, points):
    for label, (seconds, error) in points.items():
        family = label.removesuffix(", best").removesuffix(", same error")
        colour, marker = _STYLES[family]
        hollow = label.endswith("same error")
        axes.loglog(seconds, error, marker, color=colour, fillstyle="none" if hollow else "full", ms=9, label=label)
    axes.set(
        title=name, xlabel="seconds, set-up included", ylabel="relative L2 error", yscale="linear", xlim=(0.03, 100)
    )
    axes.set_ylim(0, 1.15 * max(error for _, error in points.values()))
    axes.grid(alpha=0.3)


_STYLES = {
    "default": ("C3", "*"),
    "default, check=False": ("C6", "*"),
    "corrected": ("C1", "*"),
    "differences, our window and N": ("C5", "s"),
    **{
        f"{name}, full space": ("C0", mark)
        for name, mark in zip(("p1", "p2", "morley", "argyris"), "^vDp", strict=True)
    },
    "paper's scheme, cholmod": ("black", "s"),
    "paper's scheme, scipy": ("0.6", "s"),
    "LSQR, whole record": ("C2", "o"),
    "LSQR, our window": ("C4", "o"),
}

if __name__ == "__main__":
    chosen = options(__doc__, ["bump", "flower", "ball"])
    figure = Figure(figsize=(4 * len(chosen.names) + 2.8, 4), layout="constrained")
    legend = {}
    for axes, case in zip(
        figure.subplots(1, len(chosen.names), squeeze=False)[0], map(load, chosen.names), strict=True
    ):
        data = case.noisy(NOISE)
        automatic = qrm.reconstruct(case.mesh, case.operator, data).settings
        points = ours(case, data) | paper(case, data) | tuned_differences(case, data, automatic)
        base, error = points["default"]
        for window in (np.inf, automatic["window"]):
            points |= lsqr(case, data, window, error)
        print_row(case.name, "seconds", "error", "times the default's")
        for name, (seconds, error) in points.items():
            print_row(name, seconds, float(error), seconds / base)
        draw(axes, case.name, points)
        legend |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(legend.values(), legend, loc="outside right center", fontsize=9)
    figure.savefig(chosen.images / "error-against-time.png", dpi=90)
