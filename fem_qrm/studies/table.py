"""The table that a study returns."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from ..io.files import FilePath, atomic_write, require_ending
from .latex import tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .chart import Curve

Row = dict[str, Any]
_NOTES = ("failure", "warnings")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """One row for each run. ``table["error"]`` is a column, and ``pandas.DataFrame(table.rows)`` a data frame.

    Attributes
    ----------
    title : str
    rows : list of dict
        A run that failed has its message under ``"failure"``, and NaN for what it would have measured.
    orders : dict
        The fitted order of convergence for each element, where the study has one.
    notes : tuple of str
        What the study took or assumed.
    """

    title: str
    rows: list[Row]
    _x: str
    _y: str
    _series: tuple[str, ...] = ()
    orders: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The numbers of the rows at which the error has stalled.
    _stalled: tuple[int, ...] = ()
    # Further columns that the usual plot shows, each in a panel.
    _beside: tuple[str, ...] = ()
    # The name and the column of another method, whose curve joins those of _y against _x.
    _rival: tuple[str, str] | None = None

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        return sorted(names, key=lambda name: name in _NOTES)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> Array:
        if column not in self.columns:
            raise InputError(f"The table has no column {column!r}. {nearest_hint(column, self.columns)}")
        return np.array([row.get(column, np.nan) for row in self.rows])

    def __repr__(self) -> str:
        names = self._measured
        cells = [names] + [[_shown(row.get(name), name) for name in names] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in cells]
        warnings = dict.fromkeys(row["warnings"] for row in self.rows if row.get("warnings"))
        marks = {text: f"*{number}" if len(warnings) > 1 else "*" for number, text in enumerate(warnings, 1)}
        for number, row in enumerate(self.rows, 1):
            if row.get("failure"):
                lines[number] += f"  FAILED: {row['failure']}"
            elif row.get("warnings"):
                lines[number] += f"  {marks[row['warnings']]}"
        doubts = [f"{mark} {text}" for text, mark in marks.items()]
        return "\n".join([self.title, *lines, *self._footnotes, *doubts])

    @property
    def _measured(self) -> list[str]:
        return [name for name in self.columns if name not in _NOTES]

    @property
    def _footnotes(self) -> list[str]:
        orders = ", ".join(f"{name} {order:.2f}" for name, order in self.orders.items())
        return [f"fitted orders: {orders}"] * bool(orders) + list(self.notes)

    def save(self, path: FilePath) -> None:
        """Write the rows.

        Parameters
        ----------
        path : path
            ``.csv`` for everything, or ``.tex`` for a LaTeX ``tabular`` to ``\\input``. That needs no package, and has
            the title, the notes and any warnings as comments. A level that has stalled gets a star.
        """
        if require_ending(path, (".csv", ".tex")) == ".tex":
            remarks = [
                f"Row {n}: {row[kind]}" for n, row in enumerate(self.rows, 1) for kind in _NOTES if row.get(kind)
            ]
            text = tabular(self._measured, self.rows, [self.title, *self._footnotes, *remarks], self._stalled)
            with atomic_write(path) as scratch:
                scratch.write_text(text, encoding="utf-8")
            return
        with atomic_write(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as stream:
            writer = csv.DictWriter(stream, self.columns + ["fitted_order"] * bool(self.orders))
            writer.writeheader()
            for row in self.rows:
                order = {"fitted_order": self.orders.get(row["element"])} if self.orders else {}
                writer.writerow({name: _inert(cell) for name, cell in row.items()} | order)

    def plot(self, path: FilePath | None = None, *, x: str | None = None, y: str | None = None) -> "Figure":
        """Plot one column against another, with a line for each element or other varied setting.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.
        x, y : str, optional
            Columns. The defaults suit the study.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .chart import plot_panels

        x = x or self._x
        panels = {name: self._curves(x, name) for name in ([y] if y else [self._y, *self._beside])}
        return plot_panels(panels, x, self.title, path)

    def _curves(self, x: str, y: str) -> dict[str, "Curve"]:
        from .chart import Curve

        across, heights = self[x], self[y].astype(float)
        is_stalled = np.isin(np.arange(len(self)), self._stalled)
        varied = [
            name
            for name in dict.fromkeys((self._x, *self._series))
            if name != x and (name in self._series or x in self._series)
        ]
        labels = np.array([self._label(row, varied) for row in self.rows])
        curves = {}
        for label in dict.fromkeys(map(str, labels)):
            rows = (labels == label) & np.isfinite(heights)
            # The fitted orders are those of one column.
            name = f"{label}, order {self.orders[label]:.2f}" if label in self.orders and y == self._y else label
            curves[name] = Curve(across[rows], heights[rows], is_stalled[rows])
        if self._rival and (x, y) == (self._x, self._y):
            name, column = self._rival
            rows = np.isfinite(self[column])
            curves[name] = Curve(across[rows], self[column][rows], is_stalled[rows])
        return {name: curve for name, curve in curves.items() if len(curve.x)}

    def _label(self, row: Row, names: list[str]) -> str:
        return ", ".join(
            row[name] if name in ("element", "model", "layout") else f"{name} = {_shown(row[name])}"
            for name in names
            if row[name] is not None
        )


def _shown(cell: Any, column: str = "") -> str:
    if isinstance(cell, float):
        return "-" if np.isnan(cell) else f"{cell:.2f}" if column.endswith("order") else f"{cell:.4g}"
    return "-" if cell is None else str(cell)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
