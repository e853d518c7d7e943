"""Read single columns of a log: coordinates, numbers that are times, and readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError, list_some
from ...base.validation import Array
from ..tables.cells import label, tidy
from ..tables.table import Table
from .conversion import Column, Conversion
from .headers import COORDINATES, split_unit, time_unit_of
from .marks import refuse_usual_marks
from .roles import assign_roles
from .times.advice import ANY_CLOCK
from .units import readings_of
from .unread import qualified_rows, unit_in_title, warn_of_other_codes


@dataclass(frozen=True)
class Options:
    """The options of `read_data` that apply once a table has been parsed."""

    columns: Any
    units: Mapping[str, str]
    missing: frozenset[Any]
    dayfirst: bool | None
    conversion: Conversion


def require_roles(table: Table, roles: dict[str, int], needed: tuple[str, ...], usual: Sequence[str]) -> None:
    """`usual` are the columns that such a table has, to show in an example."""
    absent = [role for role in needed if role not in roles]
    if absent and not any(table.headers):
        example = [*usual, *["ignore"] * len(table.headers)][: len(table.headers)]
        # A list is for the log, and does not reach the table of positions.
        listed = f"like columns={example!r}" if len(example) < 30 else "in columns"
        advice = (
            f"Add a header, or list them in order, {listed}"
            if "t" in usual
            else f"Add a header such as {','.join(example)}"
        )
        raise InputError(
            f"{table.source}, line {table.lines[0] if len(table.lines) else 1}: the table has no header, "
            f"so the meaning of its columns is unknown. {advice}."
        )
    if absent:
        on_a_line = " In 1D, give the position the role 'depth', or the rest 'ignore'." if "y" in absent else ""
        if_wide = " A table with a column for each sensor is read with read_data(sensors=..., value=..., flux=...)."
        raise InputError(
            f"{table.source}, line {table.header_line}: no column is {' or '.join(map(repr, absent))}; the headers are "
            f"{list_some(map(repr, table.headers))}. Say which it is, like columns={{'My header': {absent[0]!r}}}."
            f"{on_a_line}{if_wide if 'flux' in usual and absent != ['t'] else ''}{ANY_CLOCK * ('t' in absent)}"
        )
    if not len(table.lines):
        raise InputError(f"{table.source} has a header but no rows. Export it again.")


def roles_with_position(
    table: Table, given: Any, others: tuple[str, ...]
) -> tuple[dict[str, int], set[int], list[str]]:
    """Return `assign_roles` for a position and `others`, and the roles that make up that position, if any do.

    That is x, y[, z], or else one or two coordinates such as a depth, or r and z.
    """
    roles, ignored = assign_roles(table, given, ("x", "y", "z", *others))
    if "x" in roles and "y" in roles:
        return roles, ignored, [axis for axis in "xyz" if axis in roles]
    roles, ignored = assign_roles(table, given, (*COORDINATES, *others))
    axes = [axis for axis in COORDINATES if axis in roles]
    unknown = [j for j, header in enumerate(table.headers) if header and j not in {*roles.values(), *ignored}]
    # Beside x or r, a column that is not understood may be y or an angle. In a list of sensors, one is their names.
    spare = 1 if others == ("name",) and "name" not in roles else 0
    is_whole = axes in (["depth"], ["r", "z"]) or len(unknown) <= spare
    return roles, ignored, axes if is_whole and len(axes) < 3 else []


def _numeric_column(
    table: Table, index: int, role: str, options: Options, unit: str | None, missing: frozenset[Any] | None = None
) -> Column:
    """`unit` is the header's. The cells may have one too, and the user's overrides both."""
    name, in_cells = split_unit(table.headers[index])[0], table.take_unit(index)
    stated = options.units.get(role, options.units.get("length") if role in COORDINATES else None)
    if unit and in_cells and not stated and readings_of(unit)[:1] != readings_of(in_cells)[:1]:
        raise InputError(
            f"{table.place(0, index)} is in {in_cells}, and its header says {unit}. Settle it, like "
            f"units={{{role!r}: {in_cells!r}}}."
        )
    is_heat_flux = "heat" in name.lower() or name == "q"
    numbers = table.numbers(index, missing)
    unit = stated or unit or in_cells or unit_in_title(table, role)
    return Column(numbers, unit, table.place(None, index), is_heat_flux, role)


def key_column(table: Table, index: int, role: str, options: Options, beside: str | None = None) -> Column:
    """`beside` is the unit that another column gives this one."""
    header = table.headers[index]
    unit = (time_unit_of(header) if role == "t" else None) or split_unit(header)[1]
    is_settled = role in options.units or "length" in options.units
    if unit and beside and not is_settled and readings_of(unit)[:1] != readings_of(beside)[:1]:
        raise InputError(f"{table.place(None, index)} has the unit {beside!r} beside it. Delete one of the two.")
    column = _numeric_column(table, index, role, options, unit or beside)
    table.require_filled(np.isnan(column.numbers), index, "time" if role == "t" else "coordinate")
    return column


def readings_column(
    table: Table, index: int, quantity: str, options: Options, unit: str | None, qualifier: int | None = None
) -> Column:
    """`qualifier` is a column that marks the readings which are only a limit."""
    censored, limit = table.take_censored(index, options.missing)
    column = _numeric_column(table, index, quantity, options, unit, options.missing)
    if qualifier is not None and (marked := qualified_rows(table, qualifier) & ~np.isnan(column.numbers)).any():
        censored = np.union1d(censored, np.flatnonzero(marked))
        limit = tidy(table.columns[qualifier][censored[0]]) if marked[censored[0]] else limit
        column.numbers = np.where(marked, np.nan, column.numbers)
        warn_of_other_codes(table, qualifier)
    column.censored, column.limit = censored, limit
    if "nan" not in options.missing:
        refuse_usual_marks(table, index, column.numbers)
    return column


def read_labels(table: Table, index: int) -> tuple[Array, list[str]]:
    codes, cells = table.distinct(index)
    table.require_filled(codes < 0, index, "sensor's name")
    return codes, [label(cell) for cell in cells]
