"""A column's role and unit must suit what it holds."""

from functools import partial

import numpy as np
import pytest
from logs import TIMES, VALUE, assert_read, read_wide, rows, write

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
ROOM, MINUTES = [18.2, 18.3, 18.45, 18.5], [0, 0.5, 1, 1.5]
SERIAL = [f"{45730 + (34200 + t) / 86400:.6f}" for t in TIMES]


@pytest.fixture
def read(tmp_path):
    return partial(read_wide, tmp_path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,T,A,B", "2025-03-14 {clock},{room},{a},{b}"),
        ("Zeitstempel,T,A,B", "2025-03-14 {clock},{room},{a},{b}"),
        ("Date,Time,T,A,B", "2025-03-14,{clock},{room},{a},{b}"),
        ("T,Minutes,A,B", "{room},{minutes},{a},{b}"),
        ("t [°C],Elapsed time,A,B", "{room},{t},{a},{b}"),
        ("T,A,B", "{t},{a},{b}"),
        ("Date,T,A,B", "2025-03-14,{clock},{a},{b}"),
        ("Date,T,A,B", "2025-03-14,{t},{a},{b}"),
        ("Date,Time,A,B", "2025-03-14 {clock},{minutes},{a},{b}"),
        ("Year,Month,Day,Hour,Minute,Second,A,B", "2025,3,14,9,{whole},{rest},{a},{b}"),
        ("Date,Hour,Minute,Second,A,B", "2025-03-14,9,{whole},{rest},{a},{b}"),
        ("Seconds,A,B,Min", "{t},{a},{b},{n}"),
        ("Year,Month,Day,Time,A,B", "2025,3,14,{clock},{a},{b}"),
        ("Time,A,B\nElapsed (min),Temp (°C),Temp (°C)", "{minutes},{a},{b}"),
        ("Time,A,B\nUnits: min,°C,°C", "{minutes},{a},{b}"),
        ("min,,\nTime,A,B", "{minutes},{a},{b}"),
        ("Time,ms,A,B", "{clock}.050,{n}0,{a},{b}"),
        ("Minutes,Seconds,A,B", "{whole},{rest},{a},{b}"),
        ("Minutes,Seconds,A,B", "{minutes},{t},{a},{b}"),
        ("Time_min,A,B", "{minutes},{a},{b}"),
        ("ElapsedMinutes,A,B", "{minutes},{a},{b}"),
        ("Zeit [Minuten],A,B", "{minutes},{a},{b}"),
        ("millis,A,B", "{t:d}000,{a},{b}"),
        ("Time,A,B", "{minutes} min,{a},{b}"),
        ("Time,Time,A,B", "2025-03-14 {clock},{serial},{a},{b}"),
        ("Elapsed,Timestamp,A,B", "{minutes},2025-03-14 {clock},{a},{b}"),
        ("Timestamp,Time [s],A,B", "2025-03-14 {clock:.5},{t},{a},{b}"),
        ("Time [min],Time [s],A,B", "{minutes},{t},{a},{b}"),
        ("Time (mm:ss),A,B", "{short},{a},{b}"),
        ("Time,A,B\n[m:s],[C],[C]", "{short},{a},{b}"),
        ("Time,A,B", "{short}.0,{a},{b}"),
        ("Time [mm:ss:ms],A,B", "{short}:000,{a},{b}"),
        ("Time [d:hh:mm:ss],A,B", "0:00:{short},{a},{b}"),
        ("Time,A,B", "20250314{digits},{a},{b}"),
    ],
)
def test_the_time_is_found_with_its_unit(read, header, row):
    others = {"short": ["00:00", "00:30", "01:00", "01:30"], "digits": ["093000", "093030", "093100", "093130"]}
    others |= {"whole": [0, 0, 1, 1], "rest": [0, 30, 0, 30]}
    assert_read(read(header + "\n" + rows(row, room=ROOM, minutes=MINUTES, serial=SERIAL, **others)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("T,A,B", "{wavering},{a},{b}"),
        ("Scan,T,A,B", "{n},{room},{a},{b}"),
        ("Sample,A,B,Min", "{n},{a},{b},{b}"),
        ("T [degC],A,B", "{room},{a},{b}"),
    ],
)
def test_a_temperature_is_never_the_time(read, header, row):
    with pytest.raises(qrm.InputError, match="no column is 't'"):
        read(header + "\n" + rows(row, room=ROOM, wavering=[18.2, 18.4, 18.3, 18.5]))


def test_the_parts_of_a_date_carry_over(read):
    days, hours = ["2025-03-14"] * 2 + ["2025-03-15"] * 2, [22, 23, 0, 1]
    assert_read(read("Date,Hour,A,B\n" + rows("{d},{h},{a},{b}", d=days, h=hours)), times=3600 * np.arange(4))
    content = "Year,Month,Day,A,B\n" + rows("2025,{m},{d},{a},{b}", m=[3, 3, 4, 4], d=[30, 31, 1, 2])
    assert_read(read(content), times=86400 * np.arange(4))


def test_a_date_in_parts_beside_a_time(read):
    assert_read(read("Year,Month,Day,Time,A,B\n" + rows("2025,3,{n},09:00,{a},{b}")), times=86400 * np.arange(4))


def test_a_temperature_is_preferred_to_the_resistance_behind_it(read):
    assert_read(read("t,A (Ohm),A Temp (°C),B (°C)\n" + rows("{t},108.5,{a},{b}")))


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
def test_a_long_table_with_a_column_of_units(tmp_path):
    content = "x,y,t,value,unit\n" + rows("0,0,{t},{a},°F") + rows("1,0,{t},{b},degF")
    assert qrm.read_data(write(tmp_path / "log.csv", content)).units["value"].endswith("F")
    with pytest.raises(qrm.InputError, match="changes its unit"):
        qrm.read_data(write(tmp_path / "log.csv", content.replace("degF", "degC")))


def test_an_even_t_after_a_count_of_steps_is_the_time(read):
    with pytest.warns(qrm.ReliabilityWarning, match="taken for the time"):
        assert_read(read("Step,T,A,B\n" + rows("{n},6{t:02},{a},{b}")), times=600 + np.array(TIMES))


def test_readings_may_rise_by_one(read, tmp_path):
    assert_read(read("A,t,B\n" + rows("{n},{t},{b}")), [[1, 2, 3, 4], VALUE[1]])
    assert_read(qrm.read_data(write(tmp_path / "long.csv", "x,y,t,value\n" + rows("0,0,{t},{n}"))), [[1, 2, 3, 4]])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t/s,A/K,B/°C", "{t},{a},{b}"),
        ("t,A_K,B_C", "{t},{a},{b}"),
        ("t,A,Unit,B,Unit", "{t},{a},K,{b},C"),
        ("t A B", "{t} {a} K {b} °C"),
    ],
)
def test_a_unit_after_the_name_or_the_reading(read, header, row):
    assert_read(read(header + "\n" + rows(row)), VALUE + [[0], [273.15]])


def test_a_sensor_may_be_named_like_a_role(read):
    assert_read(read("Date,T,ms\n" + rows("2025-03-14 {clock},{a},{b}"), ("T", "ms")))


def test_t_is_the_value_once_another_column_is_called_the_time(tmp_path):
    content = "x,y,Lauf,T\n" + rows("0,0,{t},{a}") + rows("1,0,{t},{b}")
    assert_read(qrm.read_data(write(tmp_path / "log.csv", content), columns={"Lauf": "t"}))


def test_two_clocks_that_disagree_are_refused(read):
    with pytest.raises(qrm.InputError, match="could both be 't'"):
        read("Timestamp,Time [s],A,B\n" + rows("2025-03-14 {clock},{n},{a},{b}"))
    with pytest.raises(qrm.InputError, match="columns={'date': 't'"):
        read("date,t,A,B\n" + rows("2025-03-14 {clock},{room},{a},{b}", room=ROOM))


def test_row_numbers_are_no_readings(read, tmp_path):
    lascar = "A,Time,Celsius(°C),High Alarm,Serial Number\n" + rows("{n},2025-03-14 {clock},{a},40")
    with pytest.warns(qrm.Note, match="counts the rows"):
        assert_read(read(lascar, ("A",), file="download.txt"), VALUE[:1])
    long = "Reading,x,y,t,Temp\n" + rows("{n},0,0,{t},{a}")
    assert_read(qrm.read_data(write(tmp_path / "long.csv", long)), VALUE[:1])


@pytest.mark.parametrize(
    "header",
    [
        "t,A,A,B,B\ns,degC,W/m2,degC,W/m2",
        "t,A,,B,\ns,degC,W/m2,degC,W/m2",
        "t,A temp,A flux,B temp,B flux",
        "t,A,A,B,B\n,Temperature,Heat flux,Temperature,Heat flux",
    ],
)
def test_a_value_and_a_flux_under_one_name(read, header):
    content = header + "\n" + rows("{t},{a},{n}00,{b},{n}50")
    assert_read(read(content))
    both = read(content, quantities=("value", "flux"), heat_flux="inward")
    assert_read(both)
    assert both.flux.tolist() == [[100, 200, 300, 400], [150, 250, 350, 450]]


@pytest.mark.parametrize("row", ["{t},{a} °C,{b} °C", "{t} s,{a}C,{b}C", "{t},{a} deg C,{b}℃"])
def test_a_unit_in_each_cell(read, row):
    data = read("Time,A,B\n" + rows(row))
    assert_read(data)
    assert data.units["value"].endswith("C")


def test_a_unit_that_changes_from_row_to_row_is_refused(read):
    with pytest.raises(qrm.InputError, match="changes its unit"):
        read("Time,A,B\n" + rows("{t},{a} {unit},{b} mV", unit=["mV", "mV", "V", "V"]))


@pytest.mark.parametrize(
    "sign",
    [
        "°",
        "'",
        "’",
        "`",
        "º",
        "˚",
        "o",
        "^",
        "*",
        "?",
        "Â°",
        "\ufffd",
        "ø",
        "¡",
        "deg ",
        "Deg. ",
        "DEG_",
        "Grad ",
        "&deg;",
    ],
)
def test_any_spelling_of_the_degree_sign(read, sign):
    data = read(f"t,A ({sign}C),B ({sign}F)\n" + rows("{t},{a},{b}", [VALUE[0], VALUE[1] * 1.8 + 32]))
    assert_read(data, VALUE + 273.15)


@pytest.mark.parametrize("unit", ["°R", "degR", "R", "°Ra"])
def test_rankine(read, unit):
    assert_read(read(f"t,A [K],B [{unit}]\n" + rows("{t},{a},{b}", [VALUE[0], VALUE[1] * 1.8])))


@pytest.mark.parametrize(
    ("unit", "mark", "count", "reason"),
    [
        (" [°C]", -273.15, 1, "absolute zero"),
        (" [°C]", -301.7, 1, "absolute zero"),
        (" [°F]", -1234.5, 1, "absolute zero"),
        (" [K]", -42.5, 1, "absolute zero"),
        ("", -876.5, 1, "absolute zero"),
        (" [°C]", 85, 2, "stand still"),
        (" [°C]", -242.02, 3, "stand still"),
        ("", 0, 2, "stand still"),
    ],
)
def test_an_unplugged_probe(read, unit, mark, count, reason):
    value = 20 + np.outer([1, 2], np.sqrt(np.arange(8))).round(2)
    written = value.copy()
    written[1, 3 : 3 + count], value[1, 3 : 3 + count] = mark, np.nan
    content = f"t,A{unit},B{unit}\n" + "".join(f"{t},{a},{b}\n" for t, (a, b) in enumerate(written.T))
    with pytest.warns(qrm.ReliabilityWarning, match=f"'B'.*{reason}"):
        # What is only unlikely may be a wall that was switched, so it stays.
        assert_read(read(content), value if reason == "absolute zero" else written, range(8))
    assert_read(read(content, missing=[mark]), value, range(8))
    assert_read(read(content, missing=["nan"]), written, range(8))


@pytest.mark.parametrize(
    ("unit", "readings"),
    [
        ("K", [0.02, -0.03, 0.4, 1.1, 1.5, 1.7]),
        ("°C", [100, 100, 30, 25, 23, 22]),
        ("°C", [20, 100, 100, 100, 100, 100]),
    ],
    ids=["a rise in kelvin", "a quench", "a wall that is switched on"],
)
def test_what_only_looks_like_a_mark(read, unit, readings):
    content = f"t,A [{unit}]\n" + "".join(f"{t},{a}\n" for t, a in enumerate(readings))
    assert_read(read(content, ("A",)), [readings], range(6))


@pytest.mark.parametrize(
    "layout",
    [
        "{day}/03/2025 09:30",
        "09:30:00 {day}/03/2025",
        "09:30,{day}.03.25",
        "Sat {day}/03/2025 09:30",
        "samedi, {day}-03-2025 09:30",
        "{day}/03/2025 Sat 09:30",
        "9:30 AM Sat {day}/03/2025",
        "{day}.03.25,09:30:00",
        "{day}/03/2025-09:30:00",
        "{day}. 03. 2025 09:30",
    ],
)
def test_the_day_comes_first_wherever_the_date_stands(read, layout):
    content = "time;A;B\n" + rows(layout + ";{a};{b}", day=["01", "02", "03", "04"])
    data = read(content, dayfirst=True)
    assert_read(data, times=86400 * np.arange(4))
    assert data.epoch == "2025-03-01T09:30:00"


def test_the_header_may_say_that_the_day_comes_first(read):
    content = "Date (dd/mm/yyyy),A,B\n" + rows("0{n}/03/2025,{a},{b}")
    assert_read(read(content), times=86400 * np.arange(4))


def test_a_time_that_comes_twice_in_its_zone_is_refused(read):
    with pytest.raises(qrm.InputError, match="unclear in it"):
        read("time,A,B\n" + rows("2025-10-26 02:0{n}:00 Europe/Berlin,{a},{b}"))
