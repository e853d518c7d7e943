"""The state at a few points over time."""

import numpy as np
from matplotlib.figure import Figure

from ..io.results.probes import ProbeCourses
from ..plots.canvas import Destination, finish, headed_figure, time_label, value_label
from ..plots.captions import Caption
from ..plots.labels import shortened

# Past this many the colours repeat, and a legend would mislead.
_MOST_NAMED = 10


def plot_probes(courses: ProbeCourses, caption: Caption, path: Destination) -> Figure:
    """Draw each with a band of two standard deviations, and mark where the forecast begins."""
    figure = headed_figure(path, caption, f"{caption.quantity('state').capitalize()} at the probes", 3.9)
    axes = figure.subplots()
    order = np.argsort(courses.times)
    times = courses.times[order]
    for number, name in enumerate(courses.names):
        u = courses.state[number, order]
        (line,) = axes.plot(times, u, marker="o" if len(times) < 15 else "", markersize=3, label=" " + shortened(name))
        if courses.std is not None:
            band = 2 * courses.std[number, order]
            axes.fill_between(times, u - band, u + band, color=line.get_color(), alpha=0.2, linewidth=0)
    if times[-1] > courses.window_end:
        axes.axvspan(max(courses.window_end, times[0]), times[-1], color="0.93", zorder=0, label=" forecast")
    if courses.std is not None:
        axes.set_title("Bands: two standard deviations", fontsize=9)
    axes.set(xlabel=time_label(caption.units), ylabel=value_label(caption))
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.grid(alpha=0.3)
    if len(courses.names) <= _MOST_NAMED:
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(figure, path)
