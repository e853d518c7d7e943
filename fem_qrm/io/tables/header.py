"""Find the row that names a table's columns."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from .cells import is_comment, is_hashed_name, label, label_key, looks_like_data

HEAD_ROWS = 300
# Names are looked for inside longer headers only if there are at most this many.
_MOST_SEARCHED = 500


@dataclass(frozen=True)
class Expected:
    """What the reader of a table is looking for: headers that it knows, sensors' names, and columns that are labels."""

    is_known: Callable[[str], bool]
    names: Sequence[str] = ()
    is_label: Callable[[str], bool] = lambda _: False

    def names_in(self, text: str) -> list[str]:
        """Return the sensors' names that stand in a text, and not just as part of a longer word or number."""
        return (
            [
                self._by_key[found.casefold()]
                for found in self._pattern.findall(text)
                if found.casefold() in self._by_key
            ]
            if self._pattern
            else []
        )

    def count_names(self, row: list[str]) -> int:
        whole = {label_key(label(re.sub(r"\s*[\[(][^\[(]*[\])]$", "", cell))) for cell in row} | {
            label_key(label(cell)) for cell in row
        }
        within = {name for name in self.names_in(" ".join(row)) if not looks_like_data(name)}
        return max(len(whole & self._keys), len(within))

    @cached_property
    def _keys(self) -> set[str]:
        return {label_key(name) for name in self.names}

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {name.casefold(): name for name in self.names}

    @cached_property
    def _pattern(self) -> re.Pattern[str] | None:
        if not 0 < len(self.names) <= _MOST_SEARCHED:
            return None
        ends = [
            re.escape(name) + (r"(?![\d]|[.,]\d|(?-i:[a-z]))" if name[-1].isdigit() else r"(?![^\W_])")
            for name in sorted(self.names, key=len, reverse=True)
            if name
        ]
        return re.compile(rf"(?<![^\W_])(?<!\d\.)(?:{'|'.join(ends)})", re.IGNORECASE)


def find_header(
    rows: list[list[str]], expected: Expected, commented: Collection[int] = ()
) -> tuple[list[str], int, int]:
    """Return (headers, their row or -1, the first row of data) among the first rows of a file.

    The header is the row that names the most sensors and known columns. A row of units under it is folded in.
    The rows in `commented` have had their comment marks taken off, and are never data.
    """
    best, found = 0, -1
    for number, row in enumerate(rows):
        if any(map(looks_like_data, row[:1])):
            continue
        # One row of a table of settings may know many words, but names one sensor at most.
        known = 3 * expected.count_names(row) + len({cell for cell in row if cell and expected.is_known(cell)})
        # "Time: 12:00" in a title names a known column too, but is narrower than the table.
        score = known and 100 * known + sum(bool(cell) and not looks_like_data(cell) for cell in row)
        if score > best:
            best, found = score, number

    def is_data(number: int) -> bool:
        row = rows[number]
        if (
            not row
            or number in commented
            or (
                is_comment(row[0]) and not (found >= 0 and is_hashed_name(row[0]) and expected.is_label(rows[found][0]))
            )
        ):
            return False
        mostly_numbers = sum(map(looks_like_data, row)) >= max(1, sum(map(bool, row)) / 2)
        # A sensor's name with its one coordinate left blank is no row of units.
        is_bare_name = found >= 0 and len(rows[found]) == 2 and expected.is_label(rows[found][0]) and row[1:] == [""]
        return mostly_numbers or (is_bare_name and bool(row[0])) or (found >= 0 and any(map(looks_like_data, row[1:])))

    first = next(filter(is_data, range(found + 1, len(rows))), len(rows))
    if found < 0:
        found = next((number for number in reversed(range(first)) if sum(map(bool, rows[number])) > 1), -1)
    if found < 0:
        return [], found, first
    headers = list(rows[found])
    below = next((row for row in rows[found + 1 : first] if any(row) and not is_comment(row[0])), [])
    if len(below) == 1 and expected.is_known(below[0]):
        # The first column's name is on a line of its own.
        headers[0] = below[0]
    elif (
        0 < len(below) <= len(headers)
        and below != headers
        and not any(map(looks_like_data, below))
        and (len(below) > 1 or rows.index(below) not in commented)
    ):
        for column, cell in enumerate(below):
            unit = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell
            if unit.strip("-") and headers[column] and not headers[column].endswith((f"[{unit}]", f"({unit})")):
                headers[column] += f" [{unit}]"
    return headers, found, first
