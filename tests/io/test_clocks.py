"""A time column is read rightly, or its doubt is named, and `time_format` reads any clock."""

import datetime
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import read_wide, write

import fem_qrm as qrm
from fem_qrm.cli.problem_file import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
COUNT = 8
VALUE = 20.5 + np.arange(2 * COUNT).reshape(2, COUNT) ** 2 / 8


def log(header, times):
    return f"{header},A,B\n" + "".join(f"{t},{a},{b}\n" for t, a, b in zip(times, *VALUE, strict=True))


def stamps(layout, first, step):
    start = datetime.datetime.fromisoformat(first)
    return [(start + datetime.timedelta(seconds=step * row)).strftime(layout) for row in range(COUNT)]


def assert_even(data, step):
    np.testing.assert_allclose(data.times - data.times[0], step * np.arange(COUNT), atol=1e-6)
    np.testing.assert_array_equal(data.value, VALUE)


HOURLY = stamps("%Y-%m-%d %H:%M", "2025-03-13 20:00", 3600)
READ = {
    "past midnight": ("Time", stamps("%H:%M:%S", "2025-03-13 23:30", 600), 600),
    "past two midnights": ("Time", stamps("%H:%M:%S", "2025-03-13 20:00", 18000), 18000),
    "past the hour": ("Time (mm:ss)", stamps("%M:%S", "2025-03-13 09:58", 30), 30),
    "hour 24": ("Time", [text.replace("14 00:00", "13 24:00") for text in HOURLY], 3600),
    "dashes": ("Time", stamps("%Y-%m-%d-%H-%M-%S", "2025-03-13 09:07", 3), 3),
    "underscores": ("Time", stamps("%Y-%m-%d_%H-%M-%S", "2025-03-13 09:07", 20), 20),
    "dots beside a date": ("Date,Time", stamps("%d.%m.%Y,%H.%M.%S", "2025-03-13 09:01", 60), 60),
    "fractions apart": ("Time,Time (Fract. Sec)", stamps("%H:%M:%S,0.%f", "2025-03-13 09:00", 0.25), 0.25),
    "day of the year": ("Year,DOY,HHMM", [f"2024,{366 + n // 48},{n % 48 // 2}{n % 2 * 3}0" for n in range(8)], 1800),
    "Unix milliseconds": ("timestamp", [1741860000000 + 250 * row for row in range(COUNT)], 0.25),
    "Unix nanoseconds": ("time", [1741860000 * 10**9 + 10**9 * row for row in range(COUNT)], 1),
    "unnamed Unix seconds": ('""', [1741860000 + 10 * row for row in range(COUNT)], 10),
    "a zone in the header": ('"Date Time, GMT+01:00"', HOURLY, 3600),
}


@pytest.mark.parametrize("name", READ)
def test_a_plain_clock_is_read(tmp_path, name):
    header, times, step = READ[name]
    assert_even(read_wide(tmp_path, log(header, times)), step)


REFUSED = {
    "restart": ("t [s]", [0, 10, 20, 30, 40, 5, 15, 25], "line 7.*goes back.*restarted"),
    "twelve hours": ("Time", stamps("%Y-%m-%d %I:%M", "2025-03-13 11:00", 1800), "line 6.*12-hour"),
    "twelve hours alone": ("Time", stamps("%I:%M:%S", "2025-03-13 11:00", 1800), "line 6.*12-hour"),
    "old date": ("Time", [text.replace("14 00:00", "13 00:00") for text in HOURLY], "line 6.*midnight"),
    "no colons": ("Time", stamps("%H%M", "2025-03-13 09:30", 600), "time_format='%H%M'"),
    "seconds without colons": ("Time", stamps("%H%M%S", "2025-03-13 09:59", 20), "time_format='%H%M%S'"),
    "a point": ("Time", stamps("%H.%M", "2025-03-13 09:30", 600), "time_format='%H.%M'"),
    "day numbers": ("SampleDate", [45429 + 30 * row for row in range(COUNT)], "spreadsheet"),
    "a word": ("Time", stamps("%d %b %Y %H-%M-%S", "2025-03-13 09:07", 3), "not a date"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_implausible_clock_is_refused_with_the_way_out(tmp_path, name):
    header, times, cause = REFUSED[name]
    with pytest.raises(qrm.InputError, match=cause) as refusal:
        read_wide(tmp_path, log(header, times), columns={header: "t"})
    assert "time_format=" in str(refusal.value)


DOUBTED = {
    "day numbers": ("t", [45429 + 30 * row for row in range(COUNT)], "spreadsheet"),
    "dates in digits": ("t", stamps("%Y%m%d", "2025-03-13", 86400), "%Y%m%d"),
    "whole hours beside a date": ("Date,Time", stamps("%Y-%m-%d,%H%M", "2025-03-13 10:00", 3600), "date beside it"),
    "a point under a unit": ("Time [h]", stamps("%H.%M", "2025-03-13 09:30", 600), "time_format='%H.%M'"),
    "a zero in front": ("Time", stamps("%H%M", "2025-03-13 08:00", 3600), "time_format='%H%M'"),
    "short dates": ("Time", stamps("%y%m%d", "2025-03-27", 86400), "%y%m%d"),
    "Unix time under our own header": ("t", [1741860000000 + row for row in range(COUNT)], "Unix time in ms"),
    "two rows swapped": ("t", [0, 1, 2, 4, 3, 5, 6, 7], "line 6.*out of order"),
    "summer time": ("Time", [f"2025-03-30 0{n // 2}:{n % 2 * 3}0" for n in (0, 1, 2, 3, 6, 7, 8, 9)], "summer time"),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_a_doubtful_clock_is_named(tmp_path, name):
    header, times, cause = DOUBTED[name]
    with pytest.warns(qrm.ReliabilityWarning, match=cause):
        read_wide(tmp_path, log(header, times))


@pytest.mark.parametrize(
    "times",
    [
        [0, 10, 20, 30, 40, 50, 100, 200],
        [0.1, 0.2, 0.3, 0.4, 0.5, 1, 2, 5],
        [10, 20, 30, 40, 50, 100, 150, 200],
        [1, 2, 5, 10, 20, 50, 100, 200],
        [100, 110, 120, 130, 140, 150, 160, 170],
        [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75],
        [0, 50, 100, 150, 200, 250, 300, 350],
    ],
)
def test_an_ordinary_schedule_is_no_clock(tmp_path, times):
    assert read_wide(tmp_path, log("t", times)).times.tolist() == times


@pytest.mark.parametrize(
    "times", [[*range(21), 30, 120, 240, 300, 600], [*range(30), *range(300, 330), *range(600, 630)]]
)
def test_nor_is_a_log_at_two_rates(tmp_path, times):
    content = "Time,A,B\n" + "".join(f"{t},20.5,{t / 7:.2f}\n" for t in times)
    assert read_wide(tmp_path, content).times.tolist() == times


def test_the_latest_row_may_come_first(tmp_path):
    header, *lines = log("Time", READ["past midnight"][1]).splitlines(keepends=True)
    with pytest.warns(qrm.Note, match="bottom up"):
        assert_even(read_wide(tmp_path, header + "".join(lines[::-1])), 600)


def test_a_long_table_is_judged_sensor_by_sensor(tmp_path):
    def read(times):
        rows = "".join(f"{x},{t},{u}\n" for x in (0, 1) for t, u in zip(times, VALUE[x], strict=True))
        return qrm.read_data(write(tmp_path / "log.csv", "x,time,value\n" + rows))

    assert_even(read(READ["past midnight"][1]), 600)
    with pytest.warns(qrm.ReliabilityWarning, match="line 7.*restarted"):
        read(REFUSED["restart"][1])


def test_logs_on_both_sides_of_midnight_need_dates(tmp_path):
    files = [
        write(tmp_path / f"{name}.csv", log("Time", stamps("%H:%M:%S", first, 600)).replace("A,B", f"{name},other"))
        for name, first in (("A", "2025-03-13 23:30"), ("B", "2025-03-14 00:10"))
    ]
    with pytest.raises(qrm.InputError, match="after midnight"):
        qrm.read_data(sensors=write(tmp_path / "sensors.csv", "name,x\nA,0\nB,1\n"), value=files)


FORMATS = {
    "%Y-%m-%d,%H%M": "Date,Time",
    "%d.%m.%Y,%H.%M": "Datum,Zeit",
    "%y,%j,%H%M": "a1,b1,c1",
    "%H%M,%d/%m/%Y": "Time,Date",
    "%d%b%Y_%Hh%M": "stamp",
    "%Y%m%d%H%M": "when",
    "%I:%M,%p,%b %d %Y": "Clock,Half,Day",
    "%Y-%m-%dT%H%M%z": "t",
}


@given(
    st.sampled_from(list(FORMATS)),
    st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2060, 1, 1)),
    st.sampled_from([60, 600, 3600, 86400]),
)
def test_time_format_reads_any_clock(tmp_path_factory, layout, first, step):
    first = first.replace(second=0, microsecond=0, tzinfo=datetime.UTC if "%z" in layout else None).isoformat()
    content = log(FORMATS[layout], stamps(layout, first, step))
    data = read_wide(tmp_path_factory.mktemp("clock"), content, time_format=layout.replace(",", " "))
    assert_even(data, step)
    assert data.epoch == first


@pytest.mark.parametrize(
    ("header", "times", "layout"),
    [
        ("Time", [2330, 2340, 2350, 0, 10, 20, 30, 40], "%H%M"),
        ("Time", [2330, 2340, 2350, 2400, 10, 20, 30, 40], "%H%M"),
        ("Time", [9.3, 9.4, 9.5, 10, 10.1, 10.2, 10.3, 10.4], "%H.%M"),
        ("Date,Time", stamps("%Y-%m-%d,%H%M", "2025-03-13 23:30", 600), "%H%M"),
        ("Day,Clock", stamps("%d/%m,%H:%M", "2025-12-31 23:30", 600), "%d/%m %H:%M"),
        ("Scan,Clock", [f"{n + 1},{text}" for n, text in enumerate(stamps("%H%M", "2025-03-13 09:30", 600))], "%H%M"),
        ("Time", [f'"{text}"' for text in ("9,3", "9,4", "9,5", "10", "10,1", "10,2", "10,3", "10,4")], "%H,%M"),
        ("Day,Clock", stamps("%j,%H:%M", "2025-03-13 23:30", 600), "%j,%H:%M"),
    ],
)
def test_time_format_puts_back_what_a_number_lost(tmp_path, header, times, layout):
    assert_even(read_wide(tmp_path, log(header, times), time_format=layout), 600)


def test_time_format_joins_columns_that_stand_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["when", "A", "B", "hm"])
    for row in range(COUNT):
        book.active.append([datetime.datetime(2025, 3, 13), *VALUE[:, row], row // 2 * 100 + row % 2 * 30])
    book.save(tmp_path / "book.xlsx")
    content, roles = (tmp_path / "book.xlsx").read_bytes(), {"when": "t", "hm": "t"}
    assert_even(read_wide(tmp_path, content, time_format="%Y-%m-%d %H%M", columns=roles), 1800)


def test_what_was_read_is_echoed(tmp_path):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        data = read_wide(tmp_path, log("Time", HOURLY).replace("A,B", "A [°C],B [°C]"))
    assert [(entry.category, str(entry.message)) for entry in heard] == [(qrm.Note, data.notes[0])]
    for part in ("2025-03-13 20:00:00 to 2025-03-14 03:00:00", "steps of 3600", "(A, B), from (0, 0) to (1, 0)", "°C"):
        assert part in data.notes[0]


def test_dates_count_in_the_unit_that_was_asked_for(tmp_path):
    write(tmp_path / "log.csv", "x,date,value\n0.5,2025-03-01,1\n0.5,2025-03-31,2\n")
    write(tmp_path / "river.csv", "date,level\n2025-02-27,5\n2025-04-02,6\n")
    problem = """
        mesh.interval = [0, 1]
        data = { file = "log.csv", units = { t = "day" }, to_si = false }
        operator.A = 1
        walls.left.value.file = "river.csv"
        settings.start = 2025-02-28
    """
    loaded = read_problem(write(tmp_path / "problem.toml", problem)).load()
    assert (loaded.data.times.tolist(), loaded.settings["start"]) == ([0, 30], -1)
    assert loaded.settings["walls"]["left"].value.times.tolist() == [-2, 32]
