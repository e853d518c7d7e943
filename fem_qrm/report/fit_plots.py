"""How an answer fits each sensor."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..base.validation import Array
from ..models.fit.account import Fit
from ..plots.canvas import PAGE_WIDTH, Destination, finish, new_figure, with_unit
from ..plots.labels import shortened

IN_A_ROW = 4
_ROW_HEIGHT = 1.75


def plot_fits(fit: Fit, rows: Sequence[int], names: Sequence[str], label: str, clock: str, path: Destination) -> Figure:
    """Draw some `rows` of a fit's curves: the samples and the prediction, and under them the residual.

    The residuals of all sensors have one scale, so that a poor one stands out.
    """
    count = -(-len(rows) // IN_A_ROW)
    figure = new_figure(path, PAGE_WIDTH, 0.55 + _ROW_HEIGHT * count)
    grid = figure.add_gridspec(2 * count, IN_A_ROW, height_ratios=[2.2, 1] * count)
    reach = 1.1 * np.nanmax(np.abs(fit.residuals)) or 1.0
    for place, row in enumerate(rows):
        level, column = divmod(place, IN_A_ROW)
        upper = figure.add_subplot(grid[2 * level, column])
        lower = figure.add_subplot(grid[2 * level + 1, column], sharex=upper)
        times = fit.times[row]
        dot = 1.5 if np.isfinite(times).sum() > 40 else 3
        upper.plot(times, fit.measured[row], "o", color="0.45", markersize=dot, markeredgewidth=0, label="measured")
        upper.plot(times, fit.measured[row] - fit.residuals[row], color="C3", linewidth=1, label="fitted")
        lower.plot(times, fit.residuals[row], "o", color="C0", markersize=dot, markeredgewidth=0, label="residual")
        lower.axhline(0, color="0.3", linewidth=0.5)
        lower.set_ylim(-reach, reach)
        upper.set_title(shortened(names[fit.drawn[row]]), fontsize=8, pad=2)
        upper.tick_params(labelbottom=False)
        for axes in (upper, lower):
            axes.tick_params(labelsize=7, length=2, pad=1)
            axes.locator_params(nbins=3)
            axes.ticklabel_format(useOffset=False, scilimits=(-3, 6))
            axes.yaxis.get_offset_text().set_fontsize(7)
    figure.supxlabel(clock, fontsize=8)
    figure.supylabel(label, fontsize=8)
    handles = [line for axes in figure.axes[:2] for line in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, fontsize=8, frameon=False, markerscale=2)
    return finish(figure, path)


def plot_residual_map(fit: Fit, sensors: Array, unit: str | None, length: str | None, path: Destination) -> Figure:
    """Draw the size of every sensor's residual where it stands, seen along the direction in which they spread least."""
    figure = new_figure(path, PAGE_WIDTH, 4.2)
    axes = figure.subplots()
    label = with_unit("root mean square residual", unit)
    view = np.sort(np.argsort(-np.ptp(sensors, axis=0), kind="stable")[:2])
    axes.set_xlabel(with_unit("xyz"[view[0]], length))
    if len(view) == 1:
        axes.plot(sensors[:, 0], fit.sizes, ".")
        axes.set_ylabel(label)
    else:
        order = np.argsort(np.nan_to_num(fit.sizes))
        size = np.clip(60_000 / len(sensors), 2, 40)
        across, up = sensors[order][:, view].T
        dots = axes.scatter(across, up, c=fit.sizes[order], s=size, linewidths=0, vmin=0)
        figure.colorbar(dots, label=label)
        axes.set(aspect="equal", ylabel=with_unit("xyz"[view[1]], length))
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    return finish(figure, path)
