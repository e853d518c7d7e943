"""Headers of several rows or none, remarks between the data, and files under the wrong ending."""

import io
from functools import partial

import numpy as np
import openpyxl
import pytest
from logs import TIMES, VALUE, assert_read, read_wide, rows, write

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
MIXED = rows("{minutes},{a},{b}", [VALUE[0], VALUE[1] + 273.15], minutes=[0, 0.5, 1, 1.5])
PLAIN = "t,A,B\n" + rows("{t},{a},{b}")


@pytest.fixture
def read(tmp_path):
    return partial(read_wide, tmp_path)


def workbook(text):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([cell or None for cell in line.split(",")])
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("form", [str, lambda text: text.replace(",", "\t"), workbook])
@pytest.mark.parametrize(
    "header",
    [
        "min,C,K\nTime,A,B",
        "Run 7\n\n[min],[°C],[K]\nRig Time,A,B",
        "Time,A,B\nt,T1,T2\nmin,°C,K\n",
        "Time,A,B\n,inlet,outlet\nmin,°C,K\n,Avg,Avg",
        "Time,Temperature,Temperature\n,A,B\nmin,°C,K",
        "Channel,A,B\nSerial,10231,10232\nUnit,°C,K\nTime (min),,",
        "Minutes,A,B\n,10231,10232\n,°C,K",
        "Values,Values,Values\nMinutes,A,B\n,°C,K",
        "Unit,°C,K\nGain,1,1\n***\nTime [min],A,B",
    ],
)
def test_units_and_names_in_any_row_of_the_header(read, header, form):
    assert_read(read(form(header + "\n" + MIXED)), VALUE + 273.15)


def test_a_second_row_of_words_is_no_row_of_units(read):
    data = read("t,A,B\n,north,south\n" + rows("{t},{a},{b}"))
    assert_read(data)
    assert "value" not in data.units


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Type,K,K\nt,A (°C),B (°C)", "°C"),
        ("t,A,B\nType,K,K\nUnit,°C,°C", "°C"),
        ("s,degC,degC\nt [s],A [°C],B [°C]", "°C"),
        ("t,A,B\n,K,K\n,°C,°C", "°C"),
        ("t,A (K),B (K)\ns,°C,°C", "°C"),
        ("t,A,B,Z\n,in,mid,out", None),
        ("t,A,B,Z\n,wall,wall,floor", None),
        ("t,A,B\nType,K,K", None),
        ("Time unit,s,\nt,A,B", None),
        ("Channel,C,F\nt,A,B", None),
        ("t,A,B\nTS,,\n,Min,Min", None),
        ("t,A,B\nTS,NTU,NTU", "NTU"),
    ],
)
def test_a_title_or_a_setting_is_no_row_of_units(read, header, unit):
    data = read(header + "\n" + rows("{t},{a},{b}" + ",5" * ("Z" in header)))
    assert_read(data)
    assert data.units.get("value") == unit


def test_a_row_of_units_may_not_contradict_the_names(read):
    with pytest.raises(qrm.InputError, match="has the unit 'K' under it"):
        read("t,A [°C],B [°C]\ns,K,K\n" + rows("{t},{a},{b}"))


def test_mt3d_rows_that_go_on_in_the_next_line(read):
    header = " STEP TOTAL TIME LOCATION OF OBSERVATION POINTS (K,I,J)\n   1  4  7   1  4  8\n   2 11 13\n"
    assert_read(read(header + rows("{n} {t}.0 {a} 0.5\n  {b}"), ("1 4 7", "2 11 13")))


def test_a_header_that_leaves_the_first_columns_blank(read):
    header = "  STEP   TOTAL TIME          WELLS (LAYER, ROW)\n                        1   4        12   7\n"
    assert_read(read(header + rows("{n:6}{t:12.3f}{a:12.3f}{b:13.3f}"), ("1 4", "12 7")))
    header = "    t       A       B\n         degC       K\n"
    assert_read(read(header + rows("{t:5}{a:8}{b:8}", [VALUE[0], VALUE[1] + 273.15])), VALUE + 273.15)


def test_probes_that_the_comments_name(read):
    content = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time 0 1\n" + rows("{t} {a} {b}")
    assert_read(read(content, ("Probe 0", "Probe 1")))
    with pytest.raises(qrm.InputError, match="'Time', '0', '1'"):
        read(content)


def test_comments_are_no_header_unless_they_span_the_data(read):
    content = "#2\tDate & Time:\t1\n##\tSeries\t0\tTemp(°C)\t2\n" + rows("{n}\t14-03-2025 {clock}\t{a}\t1.5")
    assert_read(read(content, ("A",), file="A.dat", columns=["ignore", "t", "value", "ignore"]), VALUE[:1])
    with pytest.raises(qrm.InputError, match="unclear which of 'column 3', 'column 4'"):
        read(content, ("A",), file="A.dat")


def test_the_option_columns_may_name_sensors(read):
    assert_read(read(rows("{t} {b} {a}"), columns=["t", "B", "A"]))
    assert_read(read("Time: noon\n" + rows("{t},{b},{a}"), columns=["t", "B", "A"]))
    assert_read(read("t,Ch1,Ch2\n" + rows("{t},{a},{b}"), columns={"Ch1": "A", "column 3": "B"}))


def test_a_date_and_a_time_in_two_cells_under_one_header(read):
    assert_read(read("Timestamp,A,B\n" + rows("2025-03-14,{clock},{a},{b}")))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "A:{a},B:{b}"),
        ("rst:0x1,boot:0x13", "A={a:.4e}C B={b:.4e}C"),
        ("A,B", "{a},{b}"),
        ("A\tB", "{a}\t{b}"),
        ("A B", "{a} {b}"),
        ("time,A,B", "{t:d}007,{a},{b}"),
    ],
)
def test_a_serial_monitor(read, header, row):
    assert_read(read(f"09:29:58.104 -> Ready\n09:29:59.104 -> {header}\n" + rows("{clock}.250 -> " + row)))


def labview(decimal, segments):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nMulti_Headings\tYes\nX_Columns\tNo\n"
    text += "***End_of_Header***\n"
    lines = rows("\t{a}\t{b}").splitlines(keepends=True)
    for first, last in segments:
        text += "\nChannels\t2\t\t\nSamples\t4\t4\t\nY_Unit_Label\tDeg C\tDeg C\t\nX_Dimension\tTime\tTime\t\n"
        text += f"X0\t{TIMES[first]:.4E}\t{TIMES[first]:.4E}\t\n"
        text += "Delta_X\t30.000\t30.000\t\n***End_of_Header***\nX_Value\tA\tB\tComment\n" + "".join(lines[first:last])
    return text.replace(".", decimal)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("segments", [[(0, 4)], [(0, 2), (2, 4)]])
def test_labview_without_a_column_of_times(read, decimal, segments):
    data = read(labview(decimal, segments))
    assert_read(data)
    assert data.units["value"] == "Deg C"


@pytest.mark.parametrize("delimiter", ",; ")
@pytest.mark.parametrize(
    "event", ["Heater on", "ON", "Step 2 begins, and the door of the oven is shut, at last", "--> pump"]
)
def test_an_event_between_rows(read, delimiter, event):
    lines = PLAIN.replace(",", delimiter).splitlines()
    with pytest.warns(qrm.Note, match="remarks on the lines 4"):
        assert_read(read("\n".join([*lines[:3], event, *lines[3:]])))


@pytest.mark.parametrize("gap", " ,")
def test_an_event_with_a_time_of_its_own(read, gap):
    lines = ("t,A,B\n" + rows("2025-03-14 {clock},{a},{b}")).splitlines()
    assert_read(read("\n".join([*lines[:3], f"2025-03-14 09:30:41{gap}Heater on", *lines[3:]])))


@pytest.mark.parametrize("time", ["", "NaN", "#DIV/0!", "about 0.5"])
def test_a_first_row_with_a_spoilt_time_is_no_header(read, time):
    with pytest.raises(qrm.InputError, match="line 2, column 1"):
        read(PLAIN.replace("\n0,", f"\n{time},"))


@pytest.mark.parametrize("header", ["t,B,A", "t,A (°F),B (°F)", "s,°F,°F"])
def test_a_header_that_changes_is_no_event(read, header):
    with pytest.raises(qrm.InputError, match="line 4"):
        read(PLAIN.replace("\n60,", f"\n{header}\n60,"))


def test_a_spoilt_time_is_no_event(read):
    with pytest.raises(qrm.InputError, match="line 3.*'3O' is not a number"):
        read(PLAIN.replace("30,", "3O,"))


@pytest.mark.parametrize("file", ["log.xls", "log.xlsx", "log.csv", "log.mat", "log"])
@pytest.mark.parametrize("form", [str, lambda text: text.encode("utf-16"), workbook])
def test_content_overrules_the_ending(read, form, file):
    assert_read(read(form(PLAIN), file=file))


def test_arrays_under_another_ending(tmp_path):
    with (tmp_path / "log.dat").open("wb") as stream:
        np.savez(stream, points=[[0, 0], [1, 0]], times=TIMES, value=VALUE)
    assert_read(qrm.read_data(tmp_path / "log.dat"))


@pytest.mark.parametrize(
    ("content", "message"),
    [("<html><table><tr><td>1</td></tr>", "web page"), (b"\xd0\xcf\x11\xe0\0\1", "not supported")],
)
def test_other_spreadsheets_are_named(tmp_path, content, message):
    with pytest.raises(qrm.InputError, match=f"{message}.*as .xlsx or CSV"):
        qrm.read_data(write(tmp_path / "log.csv", content))
