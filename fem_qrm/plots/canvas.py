"""Make a figure, with a heading if it shows a result, and hand it over or write it."""

import io
import textwrap
from collections.abc import Mapping
from typing import Any, BinaryIO

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle

from ..io.files import FIGURE_ENDINGS, FilePath, atomic_write, buffered, require_ending
from .captions import Caption

# A file, a binary stream that gets a PNG, or None for pyplot.
Destination = FilePath | BinaryIO | None

# In inches. Printed 17 cm wide, type of 8 points is still over 7.
PAGE_WIDTH = 7.5
_DOTS_PER_INCH = 150
_MARGIN = 0.12
_TITLE_LINE = 0.26
_VERDICT_LINE = 0.3
_WARNING_LINE = 0.15
_TITLE_LETTERS = 70
_WARNING_LETTERS = 112
# The colours of the words, and of the band behind them.
_BANDS = {
    "passed": ("#14532d", "#dcf2e1"),
    "doubtful": ("#5c3a00", "#ffdf8e"),
    "failed": ("white", "#c00000"),
    "unchecked": ("#333333", "#e6e6e6"),
}


def new_figure(path: Destination, width: float, height: float) -> Figure:
    """A figure bound for a file or a stream stays out of pyplot, so it needs no display and is freed after use."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        return pyplot.figure(**options)
    if not isinstance(path, io.BufferedIOBase):
        require_ending(path, FIGURE_ENDINGS)  # type: ignore[arg-type]
    return Figure(**options)


def headed_figure(path: Destination, caption: Caption, title: str, height: float) -> Figure:
    """Return a figure as wide as a page, with `height` inches free under the title, the verdict and the first warning.

    The title is plain text, and may have several lines.
    """
    lines = [line for part in title.splitlines() for line in textwrap.wrap(part, _TITLE_LETTERS)]
    warning = _first_warning(caption)
    band_top = _MARGIN + _TITLE_LINE * len(lines)
    band_bottom = band_top + _VERDICT_LINE
    heading = band_bottom + _MARGIN / 2 + _WARNING_LINE * len(warning)
    total = heading + height
    figure = new_figure(path, PAGE_WIDTH, total)
    left = _MARGIN / PAGE_WIDTH
    bottom = _MARGIN / 2 / total
    figure.set_layout_engine(
        ConstrainedLayoutEngine(rect=(0.6 * left, bottom, 1 - 1.2 * left, height / total - bottom))
    )

    ink, paper = _BANDS[caption.verdict]
    figure.suptitle(literal("\n".join(lines)), x=left, y=1 - _MARGIN / total, ha="left", fontsize=13)
    figure.add_artist(Rectangle((0, 1 - band_bottom / total), 1, _VERDICT_LINE / total, color=paper, linewidth=0))
    middle = 1 - (band_top + band_bottom) / 2 / total
    size = 13 if caption.verdict == "failed" else 10
    figure.text(left, middle, caption.words, color=ink, fontsize=size, fontweight="bold", va="center_baseline")
    if warning:
        top = 1 - (band_bottom + _MARGIN / 2) / total
        figure.text(left, top, literal("\n".join(warning)), color="firebrick", fontsize=8, va="top")
    if caption.verdict == "failed":
        figure.add_artist(Rectangle((0, 0), 1, 1, fill=False, edgecolor=paper, linewidth=7))
    return figure


def keep_together(figure: Figure) -> None:
    """Centre one grid of panels with their colour bars, which otherwise pull narrow ones to the page's edge."""
    engine: Any = figure.get_layout_engine()
    figure.set_layout_engine(ConstrainedLayoutEngine(compress=True, rect=engine.get()["rect"]))


def _first_warning(caption: Caption) -> list[str]:
    if not caption.warnings:
        return []
    text = f"Warning 1 of {len(caption.warnings)}: {caption.warnings[0]}"
    return textwrap.wrap(text, _WARNING_LETTERS, max_lines=3, placeholder=" ...")


def finish(figure: Figure, path: Destination) -> Figure:
    if isinstance(path, io.BufferedIOBase):
        figure.savefig(path, format="png", dpi=_DOTS_PER_INCH)
    elif path is not None:
        with atomic_write(path) as scratch, buffered(scratch) as stream:  # type: ignore[arg-type]
            figure.savefig(stream, format=scratch.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    return figure


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, and from writing what XML does not allow."""
    printable = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in str(text))
    return printable.replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{literal(unit)}]" if unit else name


def time_label(units: Mapping[str, str]) -> str:
    return with_unit("time", units.get("time"))


def value_label(caption: Caption) -> str:
    return with_unit(caption.quantity(), caption.units.get("value"))
