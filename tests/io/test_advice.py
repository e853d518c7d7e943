"""Each refusal of a log that advises an option: with that option, the log is read rightly."""

import ast
import inspect
import io
import re
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from helpers import ROOT
from logs import TIMES, VALUE, assert_read, read_wide, rows, write
from scipy.io import savemat

import fem_qrm as qrm
from fem_qrm.io.logs.reading import read_series

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
OPTION = re.compile(rf"\b({'|'.join([*inspect.signature(qrm.read_data).parameters, 'column'])})=")
ROWS, ARRAYS = rows("{t},{a},{b}"), {"points": [[0, 0], [1, 0]], "times": TIMES, "value": VALUE}
PLAIN, GAP = "t,A,B\n" + ROWS, np.where(VALUE == 21.25, np.nan, VALUE)
NIGHT = ["04/03/2025 23:59:00", "04/03/2025 23:59:30", "05/03/2025 00:00:00", "05/03/2025 00:00:30"]


def wide(content, **fixed):
    return lambda folder, **options: read_wide(folder, content, **fixed | options)


def long(header, ending="", content=None, file="log.csv", **fixed):
    content = content or header + rows("0,0,{t},{a}" + ending) + rows("1,0,{t},{b}" + ending)
    return lambda folder, **options: qrm.read_data(write(folder / file, content), **fixed | options)


def saved(save, arrays, file):
    stream = io.BytesIO()
    save(stream, arrays)
    return long("", content=stream.getvalue(), file=file)


def npz(**arrays):
    return saved(lambda stream, named: np.savez(stream, **named), arrays, "log.npz")


def two_sheets():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.active, book.create_sheet("again")):
        for row in [["t", "A", "B"], *zip(TIMES, *VALUE.tolist(), strict=True)]:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def series(folder, **options):
    return read_series(write(folder / "room.csv", PLAIN), **options)


def wide_as_long(folder, **options):
    return read_wide(folder, PLAIN) if options else qrm.read_data(write(folder / "log.csv", PLAIN))


def no_files(folder, **options):
    return read_wide(folder, PLAIN) if options else qrm.read_data()


def both(folder, flux=True):
    return read_wide(folder, PLAIN, quantities=("value", "flux") if flux else ("value",))


# How to read, and what is special. By default the first option in the message is taken as it stands there. `own` is
# what a user would make of an example, or of the advice to leave an option out.
CASES = {
    "no header, wide": (wide(ROWS), {}),
    "no header, long": (long(""), {}),
    "no header, with timestamps": (wide(rows("2025-03-14 {clock},{a},{b}")), {}),
    "other names": (wide("t,Ch1,Ch2\n" + ROWS), {}),
    "unknown time": (wide("Lauf,A,B\n" + ROWS), {"own": {"columns": {"Lauf": "t"}}}),
    "wide as long": (wide_as_long, {"own": {"sensors": True}}),
    "no files": (no_files, {"own": {"sensors": True}}),
    "one header twice": (wide("Time,Time,A,B\n" + rows("{t},{n},{a},{b}")), {}),
    "one value twice": (long("x,y,t,Temp,Temp\n", ",7.5"), {}),
    "one sensor twice": (wide("t,A,B,B\n" + rows("{t},{a},{b},7.5")), {}),
    "a sensor in three headers": (wide("t,A,B mean,B low,B high\n" + rows("{t},{a},{b},1.5,99.5")), {}),
    "a slip in a name": (wide("t,A,B,C1\n" + rows("{t},{a},{b},1.5"), names=("A", "B", "C2")), {"warns": True}),
    "which column of a file": (wide("t,in,out\n" + ROWS, names=("A",), file="A.csv"), {"value": VALUE[:1]}),
    "which series": (series, {"own": {"column": "A"}, "value": VALUE[:1]}),
    "one file for both": (both, {"own": {"flux": False}}),
    "words": (
        wide(PLAIN.replace("21.25", "OPEN").replace("22.75", "+OVER")),
        {"value": np.where(VALUE == 22.75, np.nan, GAP)},
    ),
    "infinity": (wide(PLAIN.replace("21.25", "inf")), {"value": GAP}),
    "a mark": (wide(PLAIN.replace("21.25", "-9999")), {"value": GAP}),
    "a long mark": (wide(PLAIN.replace("21.25", "3.4028234663852886e+38")), {"value": GAP}),
    "thousands or decimals": (wide("t;A;B\n" + rows("{t};{a:.3f};{b:.3f}").replace(".", ",")), {}),
    "the wrong decimal mark": (long("", content="x;y;t;u\n" + rows("0;0;{t};{a}"), decimal=","), {"value": VALUE[:1]}),
    "an odd delimiter": (wide(PLAIN.replace(",", "~")), {"own": {"delimiter": "~"}}),
    "the wrong encoding": (long("x,y,t,u\n", encoding="utf-16"), {"own": {"encoding": "utf-8"}}),
    "an unknown encoding": (long("x,y,t,u\n", encoding="ansi-ish"), {"own": {"encoding": "utf-8"}}),
    "a garbled unit": (wide(("t,A [℃],B [℃]\n" + ROWS).encode("gbk").replace(b"\xe6", b"\xe6~")), {}),
    "a unit in two ways": (wide("t,A [K],B [K]\n" + rows("{t},{a} °C,{b} °C")), {}),
    "an unknown unit": (wide("t [ticks],A,B\n" + ROWS), {}),
    "a length without a unit": (long("x [mm],y,t,u\n"), {}),
    "a spreadsheet's date": (
        wide("t,A,B\n" + rows("{day!r},{a},{b}", day=[45730 + t / 86400 for t in TIMES])),
        {"own": {"units": {"t": "d"}}, "times": 45730 * 86400 + np.array(TIMES)},
    ),
    "hours or minutes": (
        wide("t,A,B\n" + rows("00:{m},{a},{b}", m=["00", "01", "02", "03"])),
        {"times": [0, 60, 120, 180]},
    ),
    "a clock without colons": (
        wide("Time,A,B\n" + rows("{s},{a},{b}", s=["095900", "095930", "100000", "100030"])),
        {},
    ),
    "a clock of its own": (
        wide("t,A,B\n" + rows("14~03~2025 {clock},{a},{b}").replace("~03~", "~~03~")),
        {"own": {"time_format": "%d~~%m~%Y %H:%M:%S"}},
    ),
    **{
        f"the format {layout}": (
            wide("t,A,B\n" + rows("{s},{a},{b}", s=["0000", "0030", "0100", "0130"]), time_format=layout),
            {"own": {"time_format": "%M%S"}},
        )
        for layout in ("%Q", "%a %H", "%H:%M", "%H00")
    },
    "two columns that match": (
        wide("one,two,A,B\n" + rows("{s},{s}0,{a},{b}", s=["000", "030", "100", "130"]), time_format="%M%S"),
        {"own": {"columns": {"one": "t"}}},
    ),
    "day or month": (wide("t,A,B\n" + rows("{s},{a},{b}", s=NIGHT)), {}),
    "a jump of a month": (wide("t,A,B\n" + rows("{s},{a},{b}", s=NIGHT), dayfirst=False), {}),
    "no such month": (wide("t,A,B\n" + rows("03/14/2025 {clock},{a},{b}"), dayfirst=True), {}),
    "a heat flux": (long("x,y,t,u,q [W/m2]\n", ",5"), {}),
    "a capacity alone": (long("x,y,t,u,q [W/m2]\n", ",5", heat_capacity=4e6), {}),
    "watts in millimetres": (
        long("x [mm],y [mm],t,u,q\n", ",5", heat_flux="inward", to_si=False),
        {"own": {"to_si": True}},
    ),
    "a gradient": (long("x,y,t,u [K],flux [K/m]\n", ",5"), {"own": {"units": {"flux": "K m/s"}}}),
    "two sheets": (wide(two_sheets()), {}),
    "two structs": (saved(savemat, {"one": ARRAYS, "two": ARRAYS}, "log.mat"), {}),
    "two arrays": (npz(**ARRAYS, temp=VALUE), {}),
    "an unknown array": (
        npz(points=ARRAYS["points"], times=TIMES, heat=VALUE),
        {"own": {"columns": {"heat": "value"}}},
    ),
}


def first_advice(message):
    """Return the first option that the message writes out with a value."""
    for found in OPTION.finditer(message):
        for end in range(found.end() + 1, len(message) + 1):
            with suppress(SyntaxError, ValueError):
                return {found[1]: ast.literal_eval(message[found.end() : end])}
    raise AssertionError(f"No option in: {message}")


def refusal(read, folder):
    with pytest.raises(qrm.InputError) as caught:
        read(folder)
    return str(caught.value)


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_works(name, tmp_path):
    read, special = CASES[name]
    message = refusal(read, tmp_path)
    options = special.get("own") or first_advice(message)
    assert all(f"{option}=" in message for option in options)
    if special.get("warns"):
        with pytest.warns(qrm.ReliabilityWarning, match="'C2'"):
            np.testing.assert_array_equal(read(tmp_path, **options).value[:2], VALUE)
    else:
        assert_read(read(tmp_path, **options), special.get("value", VALUE), special.get("times", TIMES))


def test_every_piece_of_advice_is_followed_above(tmp_path):
    """Advice is any text in the readers of logs that writes an option, but for docstrings, notes and warnings."""
    messages = " ".join(refusal(read, tmp_path) for read, _ in CASES.values())
    package = ROOT / "fem_qrm" / "io"
    files = [*package.glob("*.py"), *(package / "logs").rglob("*.py"), *(package / "tables").rglob("*.py")]
    advice = set()
    for file in files:
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        # A docstring, a note and a warning are each a statement of their own.
        asides = {part for node in nodes if isinstance(node, ast.Expr) for part in ast.walk(node)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in asides]
        advice |= {text for text in texts if isinstance(text, str) and OPTION.search(text)}
    assert len(advice) > 25
    assert sorted(text for text in advice if text not in messages) == []
