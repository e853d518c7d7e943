"""Make a plain table, with a line for each row, of a file that is none. Each line keeps its number."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import islice

from ...base.errors import InputError, note
from .cells import is_measured
from .dialect import likeliest_delimiter, split

Rewriting = Callable[[Iterable[str]], Iterator[str]]

_RECEIVED = re.compile(r"\s*\[?(\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?: ?-?> ?|\] ?)")
_LABELLED = re.compile(r"([^\W\d][\w ]*?) ?[:=] ?(?!0x)((?:-?\d|nan)(?:[^\s,;]|,(?=\d))*)")
_OPEN_CELL = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_MOST_LINES_IN_A_CELL = 5


def rewriting_for(source: str, head: list[str], delimiter: str | None) -> Rewriting | None:
    if sum(bool(_RECEIVED.match(line)) for line in head) > sum(bool(line.strip()) for line in head) / 2:
        bare = [_RECEIVED.sub("", line, 1) for line in head]
        return partial(_from_serial_monitor, delimiter or likeliest_delimiter(bare))
    text = "".join(head[:30])
    if text.startswith("LabVIEW Measurement") and re.search(r"X_Columns.No|Multi_Headings.Yes", text):
        return partial(_from_labview, source, "," if "Separator,Comma" in text else "\t")
    if "LOCATION OF OBSERVATION POINTS" in text[:200]:
        return _from_mt3d
    return _with_cells_joined if any(map(_ends_within_a_cell, head)) else None


def _ends_within_a_cell(line: str) -> bool:
    return line.count('"') % 2 == 1 and bool(_OPEN_CELL.search(line))


def _with_cells_joined(lines: Iterable[str]) -> Iterator[str]:
    """Put a quoted cell that spans a few lines on one. A quote that is not closed so soon is left as it is."""
    held: list[str] = []
    for line in lines:
        if not held and not _ends_within_a_cell(line):
            yield line
            continue
        held.append(line)
        if "".join(held).count('"') % 2 == 0:
            yield " ".join(part.rstrip("\n") for part in held) + "\n" * len(held)
            held = []
        elif len(held) > _MOST_LINES_IN_A_CELL and '"' not in "".join(held[-_MOST_LINES_IN_A_CELL:]):
            yield from held
            held = []
    yield from held


def with_units_joined(units: Collection[str], lines: Iterable[str]) -> Iterator[str]:
    """Join units to the numbers before them, where a space would part two cells."""
    gap = re.compile(rf"(?<=\d)\s+(?=({'|'.join(map(re.escape, units))})(?!\S))")
    return (gap.sub("", line) for line in lines)


def with_short_remarks(delimiter: str, width: int, lines: Iterable[str]) -> Iterator[str]:
    """Cut a line of words down to the first, if it has more than `width` cells."""
    for line in lines:
        cells = [] if line.lstrip()[:1].isdigit() else split(line, delimiter)
        is_remark = len(cells) > width and sum(map(is_measured, cells)) < len(cells) / 2
        yield cells[0] + "\n" if is_remark else line


def _from_serial_monitor(delimiter: str, lines: Iterable[str]) -> Iterator[str]:
    """A serial monitor puts its clock and an arrow before every line, the header included.

    Readings may have labels instead, as in "A:20.5". The first of those lines then gains a header above it.
    """
    names: list[str] = []
    for line in lines:
        if not (found := _RECEIVED.match(line)):
            yield line
            continue
        clock, rest = found[1].replace(",", "."), line[found.end() :]
        cells, readings = [cell for cell in split(rest, delimiter) if cell], dict(_LABELLED.findall(rest))
        if readings and (readings.keys() <= set(names) or (len(readings) > 1 and not names)):
            if not names:
                yield "\t".join(["timestamp", *(names := list(readings))]) + "\n"
            yield "\t".join([clock, *(readings.get(name, "") for name in names)]) + "\n"
        elif any(map(is_measured, cells[:1])) or sum(map(is_measured, cells)) > (len(cells) - 1) / 2 > 0:
            yield f"{clock}{delimiter}{rest}"
        else:
            yield f"timestamp{delimiter}{rest}" if cells else "\n"


def _from_mt3d(lines: Iterable[str]) -> Iterator[str]:
    """Wells go by layer, row and column. After sixteen of them, the header and each row go on in the next line."""
    wells: list[str] = []
    row: list[str] = []
    is_in_header = True
    for line in islice(lines, 1, None):
        words = line.split()
        if is_in_header and all(map(str.isdecimal, words)):
            wells += [" ".join(words[first : first + 3]) for first in range(0, len(words), 3)]
            yield "\n"
            continue
        if is_in_header:
            yield "\t".join(["STEP", "TOTAL TIME", *wells]) + "\n"
        is_in_header, row = False, row + words
        is_whole = len(row) >= len(wells) + 2
        yield "\t".join(row) + "\n" if is_whole else "\n"
        row = [] if is_whole else row
    yield "\t".join(row)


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
