"""Line plots: the L-curve, the iteration, the forward check and studies."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..base.validation import Array
from ..diagnosis.forward_check import Comparison
from ..models.estimates import Estimate
from ..models.iteration import Iteration
from ..problem.noise import rms
from .canvas import Destination, finish, headed_figure, literal, time_label, with_unit
from .captions import Caption

# Matplotlib has this many colours.
_MOST_CURVES = 10


def plot_lcurve(rows: Array, model: str, caption: Caption, path: Destination) -> Figure:
    """Draw rows of (epsilon, misfit, penalty), whose middle one is the weight that was used."""
    figure = headed_figure(path, caption, "L-curve: the misfit against the regularisation", 4.5)
    axes, (weight, misfit, penalty) = figure.subplots(), rows[len(rows) // 2]
    axes.loglog(rows[:, 1], rows[:, 2], ".-")
    axes.plot(misfit, penalty, "o", color="C3", label=f"epsilon = {weight:.3g}, as used")
    for other, *position in rows[4::8]:
        if other != weight:
            axes.annotate(f"{other:.0e}", tuple(position), xytext=(6, 4), textcoords="offset points", fontsize=8)
    labels = (
        ("misfit of the equation and the Cauchy data", "norm of U")
        if model == "qrm"
        else ("misfit, in units of the noise", "roughness of the initial state")
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend()
    return finish(figure, path)


def plot_iterations(iteration: Iteration, caption: Caption, path: Destination) -> Figure:
    outcome = "did NOT settle" if iteration.trouble else "settled"
    figure = headed_figure(path, caption, f"The nonlinear iteration {outcome}", 4)
    axes, changes = figure.subplots(), np.clip(iteration.changes, 1e-16, 1e16)
    axes.semilogy(np.arange(1, len(changes) + 1), changes, "o-")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="step", ylabel="relative change of the initial state")
    axes.grid(alpha=0.3)
    return finish(figure, path)


def plot_check(check: Comparison, path: Destination) -> Figure:
    caption = Caption.of_check(check)
    quantity = caption.quantity() if check.quantity == "value" else check.quantity
    figure = headed_figure(path, caption, f"Forward check: the {quantity} at the sensors", 5.8)
    records, misfits = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    shown = _sensors_to_draw(check.measured)
    for number, sensor in enumerate(shown):
        records.plot(check.times, check.measured[sensor], ".", color=f"C{number}", markersize=3)
        records.plot(
            check.times, check.predicted[sensor], color=f"C{number}", label=f"sensor {literal(check.labels[sensor])}"
        )
    unit = check.units.get(check.quantity)
    title = "Measured (dots) and predicted (lines)"
    if len(shown) < len(check.measured):
        title += f", at {len(shown)} of {len(check.measured):,} sensors"
    records.set_ylabel(with_unit(quantity, unit))
    records.set_title(title, fontsize=10)
    records.legend(fontsize=8, ncols=1 + (len(shown) > 5))
    misfits.plot(check.times, [rms(column) for column in (check.predicted - check.measured).T], label="misfit")
    misfits.plot(check.times, [rms(column) for column in check.deviation.T], "--", label="noise")
    verdict = "consistent" if check.passed else "NOT consistent"
    misfits.set(xlabel=time_label(check.units), ylabel=with_unit("root mean square", unit), ylim=(0, None))
    misfits.set_title(f"Misfit {check.misfit:.1%}, noise {check.noise:.1%}: {verdict}", fontsize=10)
    misfits.legend(fontsize=8)
    return finish(figure, path)


def _sensors_to_draw(measured: Array) -> Array:
    """Return all the sensors that were compared, or if they are many a few, from the liveliest to the quietest."""
    swing = np.fmax.reduce(measured, axis=1) - np.fmin.reduce(measured, axis=1)
    compared = np.flatnonzero(~np.isnan(swing))
    if len(compared) <= _MOST_CURVES:
        return compared
    ranked = compared[np.argsort(-swing[compared])]
    return np.sort(ranked[np.linspace(0, len(ranked) - 1, _MOST_CURVES // 2).astype(int)])


def plot_profile(
    estimates: Mapping[str, Estimate], points: Mapping[str, Array], caption: Caption, path: Destination
) -> Figure:
    columns = min(len(estimates), 2)
    rows = math.ceil(len(estimates) / columns)
    figure = headed_figure(path, caption, "How well the record fixes each estimated factor", 3.4 * rows)
    for number, (name, estimate) in enumerate(estimates.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        if not np.isnan(estimate.factor):
            deviations = np.linspace(-3.2, 3.2, 101)
            axes.plot(
                estimate.factor * np.exp(deviations * estimate.std / estimate.factor),
                deviations**2 / 2,
                label="as reported",
            )
        if name in points:
            axes.plot(*points[name].T, "o", color="C3", label="computed")
        axes.axhline(2, color="0.6", linestyle=":", label="two standard deviations")
        axes.set(xlabel=f"factor on {literal(name)}", ylabel="fall of the log likelihood")
        axes.set_title(literal(textwrap.fill(str(estimate), 44)), fontsize=9)
        axes.locator_params(nbins=5)
        axes.legend(loc="upper center", fontsize=8)
    return finish(figure, path)
