"""Make a figure, and hand it over or write it."""

from typing import Any

from matplotlib.figure import Figure

from ..io.files import FIGURE_ENDINGS, FilePath, atomic_write, buffered, require_ending


def new_figure(path: FilePath | None, width: float, height: float) -> Figure:
    """A figure bound for a file stays out of pyplot, so it needs no display and is freed with its last use."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if path is not None:
        require_ending(path, FIGURE_ENDINGS)
        return Figure(**options)
    from matplotlib import pyplot

    return pyplot.figure(**options)


def finish(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        with atomic_write(path) as scratch, buffered(scratch) as stream:
            figure.savefig(stream, format=scratch.suffix[1:].lower(), dpi=110)
    return figure


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, and from writing what XML does not allow."""
    printable = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in str(text))
    return printable.replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{literal(unit)}]" if unit else name
