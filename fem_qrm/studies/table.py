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
            the title, the notes and any warnings as comments.
        """
        if require_ending(path, (".csv", ".tex")) == ".tex":
            remarks = [
                f"Row {n}: {row[kind]}" for n, row in enumerate(self.rows, 1) for kind in _NOTES if row.get(kind)
            ]
            text = tabular(self._measured, self.rows, [self.title, *self._footnotes, *remarks])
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
        from ..plots.curves import plot_series

        x, y = x or self._x, y or self._y
        across, heights = self[x], self[y].astype(float)
        varied = [
            name
            for name in dict.fromkeys((self._x, *self._series))
            if name != x and (name in self._series or x in self._series)
        ]
        labels = np.array([self._label(row, varied) for row in self.rows])
        drawn = {str(label): (labels == label) & np.isfinite(heights) for label in labels}
        series = {label: (across[rows], heights[rows]) for label, rows in drawn.items() if rows.any()}
        return plot_series(series, x, y, self.title, path)

    def _label(self, row: Row, names: list[str]) -> str:
        label = ", ".join(
            row[name] if name in ("element", "model", "layout") else f"{name} = {_shown(row[name])}"
            for name in names
            if row[name] is not None
        )
        return f"{label}, order {self.orders[label]:.2f}" if label in self.orders else label


def _shown(cell: Any, column: str = "") -> str:
    if isinstance(cell, float):
        return "-" if np.isnan(cell) else f"{cell:.2f}" if column.endswith("order") else f"{cell:.4g}"
    return "-" if cell is None else str(cell)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
