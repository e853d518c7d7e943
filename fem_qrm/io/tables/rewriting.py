"""Make a plain table of a file whose times stand outside its cells. Each line keeps its number."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ...base.errors import InputError, note
from .cells import is_measured
from .dialect import likeliest_delimiter, split

Rewriting = Callable[[Iterable[str]], Iterator[str]]

_RECEIVED = re.compile(r"\s*(\d\d?:\d\d:\d\d(?:[.,]\d+)?) ?-> ?")


def rewriting_for(source: str, head: list[str], delimiter: str | None) -> Rewriting | None:
    if sum(bool(_RECEIVED.match(line)) for line in head) > sum(bool(line.strip()) for line in head) / 2:
        bare = [_RECEIVED.sub("", line, 1) for line in head]
        return partial(_from_serial_monitor, delimiter or likeliest_delimiter(bare))
    text = "".join(head[:30])
    if text.startswith("LabVIEW Measurement") and re.search(r"X_Columns.No|Multi_Headings.Yes", text):
        return partial(_from_labview, source, "," if "Separator,Comma" in text else "\t")
    return None


def with_short_remarks(delimiter: str, width: int, lines: Iterable[str]) -> Iterator[str]:
    """Cut a line of words down to the first, if it has more than `width` cells."""
    for line in lines:
        cells = [] if line.lstrip()[:1].isdigit() else split(line, delimiter)
        is_remark = len(cells) > width and sum(map(is_measured, cells)) < len(cells) / 2
        yield cells[0] + "\n" if is_remark else line


def _from_serial_monitor(delimiter: str, lines: Iterable[str]) -> Iterator[str]:
    """A serial monitor puts its clock and an arrow before every line, the header included."""
    for line in lines:
        if found := _RECEIVED.match(line):
            rest = line[found.end() :]
            cells = [cell for cell in split(rest, delimiter) if cell]
            is_sample = sum(map(is_measured, cells)) >= max(1, len(cells) / 2) and any(map(is_measured, cells[:1]))
            is_sample |= any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells) and len(cells) > 1
            line = f"{found[1].replace(',', '.') if is_sample else 'timestamp'}{delimiter}{rest}" if cells else "\n"
        yield line


def _from_labview(source: str, delimiter: str, lines: Iterable[str]) -> Iterator[str]:
    """Each segment may have a header of its own. That gives its times, as X0 and Delta_X, if its rows do not."""
    axis, row, decimal = dict[str, set[str]](), 0, "."
    is_in_table = has_table = has_counted = False
    for line in lines:
        key, *cells = line.rstrip("\n").split(delimiter)
        if key == "Decimal_Separator":
            decimal = "," if cells[:1] == [","] else "."
        elif key in ("X0", "Delta_X"):
            axis[key], row = {cell.strip().replace(",", ".") for cell in cells if cell.strip()}, 0
        is_in_table = key == "X_Value" or (is_in_table and key not in ("Channels", "Notes"))
        if has_table and (key == "X_Value" or not is_in_table):
            line = "\n"
        elif is_in_table and not key and any(cells):
            first, step = (_one_number(source, name, axis) for name in ("X0", "Delta_X"))
            line, row, has_counted = f"{first + row * step:.15g}".replace(".", decimal) + line, row + 1, True
        has_table |= is_in_table
        yield line
    if has_counted:
        note(f"{source} has no column of times, so they were counted from its X0 and Delta_X.")


def _one_number(source: str, name: str, axis: dict[str, set[str]]) -> float:
    try:
        (number,) = {float(text) for text in axis[name]}
    except (KeyError, ValueError):
        raise InputError(
            f"{source} has no column of times, and no {name} that all its channels share. Export it with one X column."
        ) from None
    return number
