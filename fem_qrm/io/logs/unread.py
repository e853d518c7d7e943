"""Account for what a table says beside its numbers: units, detection limits, and columns that are not read."""

import re
from collections.abc import Iterable

from ...base.errors import list_some, note, warn
from ...base.validation import Array
from ..tables.cells import is_censored, tidy
from ..tables.table import Table, only_unit
from .headers import COORDINATES, role_of
from .units import is_temperature, is_unit_of

_QUALIFIES = re.compile(r"(?i)qual|flag|censor|detect|remark|code|status|valid|\bq[ac]?\b")
# What laboratories write beside a result that is only its detection limit.
_UNDETECTED = ("u", "uj", "ul", "nd")
_SIGNS = ("LT", "GT")
_PLACES = re.compile(r"(?i)elev|altit|height|depth|h[öo]e?he|screen|\bz\b|angle|theta")
_SUBJECTS = {
    "length": r"(?:sensor )?(?:coord(?:inate)?|position|location|depth)s?"
    r"|length(?=[ _]?unit)|(?<=all )(?:dimension|length)s",
    "t": r"times?",
    "value": r"temperatures?",
}
# A line that says nothing but a unit, and what it is of.
_UNIT_LINE = (
    r"(?i)\W*(?:all )?(?:(?:(?:{0})[ _]?)?(?:units?|einheit|unité|unidad)[\s,;:=]+|(?:{0}) (?:are )?(?:in |(?=[\[(])))"
    r"[\[(]?([^\s,;\])]+)[\])]?[\s,;.]*"
)
_EVERYDAY_UNITS = re.compile(
    r"(?i)[mcμuk]m|(milli|centi|micro|kilo)met\w+|f(ee)?t|inch(es)?|ms|millis\w*|min\w*|h(ou)?rs?|days?"
)
_UNIT_IN_PASSING = re.compile(r"(?i)(?:\bin |[\[(]|\bunits?\W+)([^\W\d_]{2,12})\b(?![/^])")


def unit_in_title(table: Table, role: str) -> str | None:
    """Return the unit for a role that a line such as "Units,mm" gives. Warn of one that a line only mentions."""
    if role == "flux":
        return None
    pattern = re.compile(_UNIT_LINE.format(_SUBJECTS.get(role, _SUBJECTS["length"])))
    units = [found[1].rstrip(".") for line in table.titles if (found := pattern.fullmatch(line[:200]))]
    suitable = [unit for unit in units if (is_temperature(unit) if role == "value" else is_unit_of(unit, role))]
    if suitable or role == "value":
        return only_unit(table.source, list(dict.fromkeys(suitable)))
    kind, things, plain = ("t", "times", "s") if role == "t" else ("length", "positions", "m")
    for line in table.titles:
        for unit in _UNIT_IN_PASSING.findall(line[:200]):
            if is_unit_of(unit, role) and _EVERYDAY_UNITS.fullmatch(unit):
                warn(
                    f"{table.source}: the {things} have no unit, and the line {line!r:.80} speaks of {unit}. If that "
                    f"is theirs, pass units={{{kind!r}: {unit!r}}}. units={{{kind!r}: {plain!r}}} silences this."
                )
                return None
    return None


def unit_of_positions(table: Table, columns: Iterable[int]) -> tuple[str | None, int | None]:
    """Return the unit of length that one of some columns gives, if only in its first cell, and that column."""
    for column in columns:
        if re.search(r"(?i)^((coord\w*|pos\w*|xyz?|length)[ _]?)?(units?|uom|einheit)$", table.headers[column]):
            units = sorted({tidy(cell) for cell in table.distinct(column)[1]} - {""})
            if units and all(is_unit_of(unit, "x") for unit in units):
                return only_unit(table.place(None, column), units), column
    return None, None


def qualified_rows(table: Table, column: int) -> Array:
    """Tell which rows a column marks as beyond a limit, with a sign such as < or a laboratory's code."""
    takes_codes = bool(_QUALIFIES.search(table.headers[column]))

    def is_mark(cell: object) -> bool:
        text = tidy(cell).lower()
        return bool(re.fullmatch(r"[<>≤≥]=?", text)) or (takes_codes and (text in _UNDETECTED or is_censored(text)))

    return table.where(column, is_mark)


def warn_of_other_codes(table: Table, qualifier: int) -> None:
    """A laboratory also marks results as estimated or as rejected."""
    others = {
        tidy(cell) for cell in table.columns[qualifier][~qualified_rows(table, qualifier)] if isinstance(cell, str)
    }
    if others := others - {"", "="}:
        warn(
            f"{table.place(None, qualifier)} also has the marks {list_some(map(repr, sorted(others)))}, whose readings "
            "were taken as measured. Blank out those that are not."
        )


def looks_like_a_coordinate(table: Table, column: int) -> bool:
    header = table.headers[column]
    return bool((role_of(header) in COORDINATES or _PLACES.search(header)) and table.data_rows(column).any())


def report_unread(table: Table, columns: Iterable[int], has_positions: bool = True) -> None:
    """Warn of columns that would change the meaning of those that were read, and list the rest."""
    filled = [column for column in columns if len(table.distinct(column)[1])]
    others = [column for column in filled if not warn_if_it_matters(table, column, has_positions)]
    if others:
        note(f"{table.source}: not read are the columns {list_some(repr(table.key(column)) for column in others)}.")


def warn_if_it_matters(table: Table, column: int, has_positions: bool = True) -> bool:
    """Warn of an unread column that looks like a further coordinate or a qualifier, and tell whether it did."""
    header, key = table.headers[column], table.key(column)
    codes, cells = table.distinct(column)
    varies, silencing = len(cells) + (codes < 0).any() > 1, f"columns={{{key!r}: 'ignore'}} silences this."
    if has_positions and varies and looks_like_a_coordinate(table, column):
        warn(
            f"{table.place(None, column)} was not read. If it is a coordinate, give it a role, like "
            f"columns={{{key!r}: 'z'}}, with its sign as in the mesh. {silencing}"
        )
        return True
    is_flag = re.search(r"(?i)qual|flag|censor|detect|valid", header) and varies
    is_limit = qualified_rows(table, column) | table.where(
        column, lambda cell: is_censored(cell) or tidy(cell) in _SIGNS
    )
    if is_flag or is_limit.any():
        warn(
            f"{table.place(None, column)} seems to qualify some readings, as doubtful or as beyond a detection limit, "
            f"but all were taken as measured. Blank out those that are not. {silencing}"
        )
        return True
    return False
