"""What the reader of a table is looking for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from .cells import label, label_key, looks_like_data

# Names are looked for inside longer headers only if there are at most this many.
_MOST_SEARCHED = 500


@dataclass(frozen=True)
class Expected:
    """What a table's layout is worked out from, beside the file.

    Attributes
    ----------
    is_known, is_label, is_time : whether a header has a role, heads names, or may head the time
    unit : what a cell means as a unit, or None
    names : those of the sensors, if they may head columns
    is_log : whether the rows are samples, so that one without numbers is no loss
    is_verbatim : whether a header's column must stay text, since a zero at either end of a cell matters
    listed : the number of columns, if the user gave each a role
    """

    is_known: Callable[[str], bool]
    names: Sequence[str] = ()
    is_label: Callable[[str], bool] = lambda _: False
    unit: Callable[[str], object] = lambda _: None
    is_time: Callable[[str], bool] = lambda _: False
    is_log: bool = True
    listed: int | None = None
    is_verbatim: Callable[[str], bool] = lambda _: False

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
