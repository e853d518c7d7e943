"""What a column's header says: the role of the column and its unit."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError, nearest_hint
from ..tables.cells import tidy
from ..tables.table import Table
from .timestamps import holds_timestamps
from .units import is_unit_of

_SYNONYMS = {
    **{
        axis: f"{axis} pos{axis} {axis}pos {axis}position position{axis} {axis}coord coord{axis} {axis}coordinate"
        for axis in "xyz"
    },
    "r": "r radius",
    "depth": "depth tiefe profondeur profundidad",
    "t": "t time times timestamp datetime elapsed elapsedtime seconds secs sec zeit temps tiempo uhrzeit xvalue "
    "flowtime physicaltime relativetime",
    "date": "date datum fecha",
    "ms": "ms msec millis millisecond milliseconds",
    "value": "value values val u temperature temp temperatur temperatura concentration conc reading wert messwert",
    "flux": "flux fluxes normalflux heatflux inwardheatflux q g fluss",
    "name": "name names sensor sensors sensorname sensorid id label channel tag probe station thermocouple",
}
_SYNONYMS["x"] += " easting east"
_SYNONYMS["y"] += " northing north"
ROLES = tuple(_SYNONYMS)
# The roles of a position, in the order in which they stand for the mesh's axes.
COORDINATES = ("r", "x", "y", "z", "depth")
_ROLE_OF = {word: role for role, words in _SYNONYMS.items() for word in words.split()}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def split_unit(header: str) -> tuple[str, str | None]:
    """Split "T [K]", "T (K)", "T / K", "T in K" and "T_K" into name and unit."""
    if found := re.fullmatch(r"(.+?)[\s_]*(?:\[(.*)\]|\((.*)\))", header):
        unit = (found[2] or found[3] or "").strip()
        return found[1].strip(), (unit if unit not in ("", "-") else None)
    if _key(header) not in _ROLE_OF:
        for gap in re.finditer(r"\s+in\s+|\s*[/,_]\s*|\s+", header):
            name, unit = header[: gap.start()], header[gap.end() :]
            if _key(name) in _ROLE_OF and is_unit_of(unit, _ROLE_OF[_key(name)]):
                return name, unit
    return header, None


def unit_within(header: str) -> str | None:
    """Find a unit anywhere in a long header, such as "Temp, °F (S/N: 7)".

    What is no unit, like an index, is passed by.
    """
    bracketed = re.findall(r"[\[(]([^\[\]()]+)[\])]", header)[::-1]
    candidates = (
        bracketed + re.findall(r"(?:°|[Dd]eg ?)[CF]\b", header) + re.findall(r", *([^\s,(]+) *(?:\(|$)", header)
    )
    return next((text for text in candidates if is_unit_of(text, "value")), None)


def role_of(header: str) -> str | None:
    return _ROLE_OF.get(_key(split_unit(header)[0]))


def assign_roles(table: Table, given: Any, wanted: tuple[str, ...]) -> tuple[dict[str, int], set[int]]:
    """Return (the column of each role in `wanted` that the table has, the columns to ignore).

    `given` is the user's: a dict from header to role or "ignore", or a list with an entry for each column.
    """
    # The same option serves every table of a call, so a role that this one has no use for is meant for another.
    stated = {column: role for column, role in _stated_roles(table, given).items() if role in (*wanted, "ignore")}
    candidates: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        role = stated.get(column) or role_of(header)
        if role and (column in stated or role not in stated.values()):
            candidates.setdefault(role, []).append(column)
    # By the usual symbols, T is a temperature if another column is the time.
    capital = [j for j in candidates.get("t", []) if split_unit(table.headers[j])[0] == "T" and j not in stated]
    if capital and len(candidates["t"]) > 1 and "value" not in candidates:
        candidates["t"].remove(capital[0])
        candidates["value"] = capital
    roles = {}
    for role in wanted:
        found = candidates.get(role, [])
        # Some loggers repeat the time beside each channel.
        if all(np.array_equal(table.columns[column], table.columns[found[0]]) for column in found[1:]):
            found = found[:1]
        # Any column of names only labels the sensors, when they have coordinates too.
        if len(found) > 1 and not (role == "name" and "x" in candidates):
            raise InputError(
                f"{table.place(None, found[1])} and column {found[0] + 1} ({table.headers[found[0]]!r}) could "
                f"both be {role!r}. Settle it with columns={{{table.headers[found[0]]!r}: {role!r}}}, or rename one."
            )
        if found:
            roles[role] = found[0]
    if "t" in wanted and "t" not in roles:
        # A column of timestamps needs no header.
        stamped = [
            column
            for column in range(len(table.columns))
            if column not in {*stated, *roles.values()} and holds_timestamps(table, column)
        ]
        if stamped and (
            "date" not in roles or ":" not in str(table.columns[roles["date"]][0]).removesuffix("T00:00:00")
        ):
            roles["t"] = stamped[0]
        elif "date" in roles:
            roles["t"] = roles.pop("date")
    return roles, {column for column, role in stated.items() if role == "ignore"}


def _stated_roles(table: Table, given: Any) -> dict[int, str]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        by_header = {tidy(header).casefold(): role for header, role in given.items()}
        names = [(header.casefold(), split_unit(header)[0].casefold()) for header in table.headers]
        exact = {j: given[header] for j, header in enumerate(table.headers) if header in given}
        taken = {table.headers[j].casefold() for j in exact}
        stated = {
            j: by_header[name] for j, pair in enumerate(names) for name in pair if name in by_header.keys() - taken
        }
        stated |= exact
    elif isinstance(given, list | tuple) and len(given) == len(table.headers):
        stated = dict(enumerate(given))
    else:
        raise InputError(
            f"columns must be a dict from header to role, or list a role for each of the {len(table.headers)} "
            f"columns of {table.source}; got {given!r}."
        )
    for role in stated.values():
        if role is not None and role not in (*ROLES, "ignore"):
            raise InputError(
                f"columns gives the role {role!r}, which is not known. {nearest_hint(role, [*ROLES, 'ignore'])}"
            )
    return {column: role or "ignore" for column, role in stated.items()}
