"""The state over time, as a GIF."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure
from PIL import Image

from ..base.errors import InputError
from ..base.interrupts import deliver_interrupts
from ..base.validation import Array
from ..io.files import FilePath, atomic_write, buffered
from ..models.reconstruction import Reconstruction
from .canvas import headed_figure, literal, value_label
from .captions import NO_STATE, Caption, rounded_times, state_title
from .fields import Evolution, view_of
from .panels import Layer, Line, Plane, add_legend, colours_for
from .solids import Solid

_DOTS_PER_INCH = 100
_FRAME_MILLISECONDS = 150
_PAUSE_MILLISECONDS = 1200
# A state that ends under this share of its height would be lost on a linear scale.
_FADED = 0.15
# A scale is not stretched to show less than this share, which is the estimate's own error.
_FAINTEST = 0.005
_STRETCHED = "stretched near the background"

# It puts the values at the points of a view, shape (p,), into the artists.
Update = Callable[[Array], None]


@dataclass(frozen=True)
class Stretch:
    """A scale that is linear within a `width` of the background `level`, and logarithmic beyond."""

    level: float
    width: float

    @classmethod
    def needed_for(cls, states: Array, level: float) -> "Stretch | None":
        """Return one that keeps the last of some states, shape (p, k), in sight, unless a linear scale does."""
        heights = np.fmax.reduce(np.abs(states - level), axis=0)
        heights = heights[~np.isnan(heights)]
        if not len(heights) or heights[-1] >= _FADED * heights.max():
            return None
        return cls(level, max(heights[-1], _FAINTEST * heights.max()) / 2)

    def forward(self, values: Array) -> Array:
        return np.arcsinh((values - self.level) / self.width)

    def inverse(self, places: Array) -> Array:
        return self.level + self.width * np.sinh(places)

    def set_ticks(self, axis: Any, low: float, high: float) -> None:
        """Label round values at about even distances."""
        first, last = self.forward(np.array([low, high]))
        places = np.linspace(first, last, 15)
        edges = self.inverse(places[::2])
        digits = -np.floor(np.log10(np.diff(edges) / 2)).astype(int)
        ticks = [round(value, digit) + 0.0 for value, digit in zip(self.inverse(places[1::2]), digits, strict=True)]
        axis.set_ticks(ticks, [f"{tick:.10g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])


def save_animation(result: Reconstruction, path: FilePath, times: Array, state: Evolution) -> None:
    """Write a frame for each of the `times`, shape (k,), all on one scale."""
    if not len(times):
        raise InputError("An animation needs times, and got none. Give at least one.")
    frame = _renderer(result, times, state)
    palette = _palette(np.vstack([frame(number) for number in (0, len(times) // 3, -1)]))
    first, *others = (
        Image.fromarray(frame(number)).quantize(palette=palette, dither=Image.Dither.NONE)
        for number in range(len(times))
    )
    durations = [_FRAME_MILLISECONDS] * len(times)
    durations[0] = durations[-1] = _PAUSE_MILLISECONDS
    with atomic_write(path) as scratch, buffered(scratch) as stream:
        first.save(stream, "GIF", save_all=True, append_images=others, duration=durations, loop=0, optimize=False)


def _palette(pixels: Array) -> Image.Image:
    """With one palette, a value has the same colour in every frame. Half is for common colours, and half for rare."""
    image = Image.fromarray(pixels[::2, ::2])
    halves = [image.quantize(128, method) for method in (Image.Quantize.MEDIANCUT, Image.Quantize.MAXCOVERAGE)]
    palette = Image.new("P", (1, 1))
    palette.putpalette([level for half in halves for level in (half.getpalette() or [])[: 3 * 128]])
    return palette


def _renderer(result: Reconstruction, times: Array, state: Evolution) -> Callable[[int], Array]:
    """Return what draws a frame by its number, as pixels of shape (rows, columns, 3).

    The figure is laid out once, and only what changes is drawn again.
    """
    view = view_of(result, None, lambda points: state(points, times))
    states = state(view.points, times)
    caption = Caption.of(result)
    titles = [
        f"{state_title(result, t)}\n{_range_in_words(u, result.unit('value'))}"
        for t, u in zip(rounded_times(times), states.T, strict=True)
    ]
    stretch = Stretch.needed_for(states, result.background)
    height = 3.9 + 1.6 * bool(stretch) if isinstance(view, Line) else view.height(1)
    figure = headed_figure(io.BytesIO(), caption, max(titles, key=len), height)
    if isinstance(view, Line):
        panels, update = _draw_curves(figure, view, states, value_label(caption), stretch)
    else:
        panels, update = _draw_colours(figure, view, states, value_label(caption), stretch, result.background)

    heading = figure.texts[0]
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    for artist in (heading, *panels):
        artist.set_animated(True)
    canvas.draw()
    backdrop = canvas.copy_from_bbox(figure.bbox)

    def frame(number: int) -> Array:
        deliver_interrupts()
        heading.set_text(literal(titles[number]))
        update(states[:, number])
        canvas.restore_region(backdrop)
        for artist in (heading, *panels):
            figure.draw_artist(artist)
        return np.array(canvas.buffer_rgba())[..., :3]

    return frame


def _draw_curves(
    figure: Figure, view: Line, states: Array, label: str, stretch: Stretch | None
) -> tuple[Sequence[Any], Update]:
    """A stretched axis changes a curve's shape, so it gets a second panel."""
    panels = figure.subplots(2 if stretch else 1, sharex=True, squeeze=False).ravel()
    curves = [view.draw(axes, states[:, 0], label) for axes in panels]
    low, high = colours_for(states, None).get_clim()
    if stretch:
        panels[1].set_yscale("function", functions=(stretch.forward, stretch.inverse))
        panels[1].set_title(f"The same, on an axis that is {_STRETCHED}", fontsize=10)
        stretch.set_ticks(panels[1].yaxis, low, high)
    for axes in panels:
        axes.plot(view.x, states[:, 0], color="0.7", linewidth=1, zorder=1, label="first frame")
        axes.update_datalim([(view.x[0], low), (view.x[-1], high)])
        axes.autoscale_view()
        axes.label_outer()
    add_legend(figure, panels)

    def update(values: Array) -> None:
        for curve in curves:
            curve.set_ydata(values)

    return list(panels), update


def _draw_colours(
    figure: Figure, view: Plane | Solid, states: Array, label: str, stretch: Stretch | None, level: float
) -> tuple[Sequence[Any], Update]:
    colours = colours_for(states, level)
    low, high = colours.get_clim()
    if stretch:
        colours = ScalarMappable(FuncNorm((stretch.forward, stretch.inverse), low, high), colours.cmap)
    title = f"Estimate, in colours that are {_STRETCHED}" if stretch else "Estimate"
    painted = view.draw(figure, [Layer(title, states[:, 0], colours, label)])
    if stretch:
        assert colours.colorbar is not None
        stretch.set_ticks(colours.colorbar.ax.yaxis, low, high)

    def update(values: Array) -> None:
        for artist, part in painted:
            artist.set_array(values[part])

    return [artist.axes for artist, _ in painted], update


def _range_in_words(values: Array, unit: str) -> str:
    """Numbers stay legible when the colours have faded."""
    if np.isnan(values).all():
        return NO_STATE
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high > low:
        digits = 2 - int(np.floor(np.log10(high - low)))
        low, high = round(low, digits) + 0.0, round(high, digits) + 0.0
    return f"Range shown: {low:.7g} to {high:.7g}{unit}"
