"""What loggers write: a table of positions, and wide tables that hold much else besides."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
VALUE = np.array([[20.5, 21.25, 22.75, 23.5], [19.5, 19.75, 20.25, 21.5]])


def table(stamps=("0", "1", "2", "3"), header="time,A,B", value=VALUE):
    return header + "\n" + "".join(f"{t},{a},{b}\n" for t, a, b in zip(stamps, *value, strict=True))


def read_in(folder, content, names=("A", "B"), **options):
    (folder / "sensors.csv").write_text("name,x,y\n" + "".join(f"{name},{i},0\n" for i, name in enumerate(names)))
    if isinstance(content, str):
        (folder / "log.csv").write_text(content, encoding="utf-8")
    return qrm.read_data(
        sensors=folder / "sensors.csv", value=folder / "log.csv" if isinstance(content, str) else content, **options
    )


@pytest.fixture
def read(tmp_path):
    return lambda *given, **options: read_in(tmp_path, *given, **options)


def test_the_positions_say_which_columns_matter(read):
    rows = "".join(f"{n + 1},{n},{a},ok,{b},12.6\n" for n, (a, b) in enumerate(VALUE.T))
    data = read("Model,X200,Serial,1234,Rate,1\nRecord,time,A,Alarm,B,Battery\n" + rows)
    assert (data.value == VALUE).all()
    assert "Battery" in " ".join(data.notes)


def test_a_placed_sensor_without_readings_is_never_silent(read):
    for content in (table(header="time,A,Supply"), table(value=[VALUE[0], ["NaN"] * 4])):
        with pytest.warns(qrm.ReliabilityWarning, match="'B'"):
            read(content)
    with pytest.raises(qrm.InputError, match="'OPEN' is not a number"):
        read(table(value=[VALUE[0], ["OPEN"] * 4]))


def test_an_option_for_one_table_does_not_break_another(read):
    assert (read(table().replace(",", ";").replace(".", ","), delimiter=";", decimal=",").value == VALUE).all()


@pytest.mark.parametrize(
    ("header", "stamps", "times"),
    [
        ("time,ms", [f"2025-03-14 10:00:0{n // 2},{500 * (n % 2)}" for n in range(4)], [0, 0.5, 1, 1.5]),
        ("time", [f"2025-03-14 10:00:00:{250 * n:03}" for n in range(4)], [0, 0.25, 0.5, 0.75]),
        ("time", ["25/03/14 23:58", "25/03/14 23:59", "25/03/15 00:00", "25/03/15 00:01"], [0, 60, 120, 180]),
        (
            "time",
            ["2025-03-30 01:58 CET", "2025-03-30 01:59 CET", "2025-03-30 03:00 CEST", "2025-03-30 03:01 CEST"],
            [0, 60, 120, 180],
        ),
        (
            "time",
            [
                f"2025-03-30 {clock} UTC+0{zone}:00"
                for clock, zone in (("01:58", 1), ("01:59", 1), ("03:00", 2), ("03:01", 2))
            ],
            [0, 60, 120, 180],
        ),
    ],
)
def test_times(read, header, stamps, times):
    assert read(table(stamps, header + ",A,B")).times == pytest.approx(times)


def test_a_reading_of_dates_that_makes_an_even_log_jump_is_refused(read):
    with pytest.raises(qrm.InputError, match="dayfirst"):
        read(table(["04/03/2025 23:58", "04/03/2025 23:59", "05/03/2025 00:00", "05/03/2025 00:01"]), dayfirst=False)


def test_a_decimal_comma_after_many_whole_numbers(read):
    rows = "".join(f"{n};20;21\n" for n in range(400))
    assert read(f"time;A;B\n{rows}400;20,125;21\n401;20,5;21\n").value[0, -2:].tolist() == [20.125, 20.5]
    with pytest.raises(qrm.InputError, match="decimal="):
        read(f"time;A;B\n{rows}400;20,125;21\n")


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
def test_sentinels_and_totals_are_no_data(read):
    content = table().replace("21.25", "-11111") + "Total,88,81\n"
    with pytest.raises(qrm.InputError, match=r"missing=\[-11111\]"):
        read(content)
    data = read(content, missing=[-11111])
    np.testing.assert_array_equal(data.value, np.where(VALUE == 21.25, np.nan, VALUE))


def test_fahrenheit_beside_celsius_when_names_are_whole_headers(read):
    names = ["A (°C)", "B (°F)"]
    data = read(table(header=",".join(["time", *names]), value=[VALUE[0], VALUE[1] * 1.8 + 32]), names)
    assert data.value == pytest.approx(VALUE + 273.15)


@pytest.mark.parametrize("names", [("#A1", "B"), ("1.1", "1.10")])
def test_awkward_names(read, names):
    data = read(table(header=",".join(["time", *names])), names)
    assert data.names == names
    assert (data.value == VALUE).all()


def test_formulas_without_stored_values_are_refused(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "A", "B"], *([n, 20 + n, f"=B{n + 2}+1"] for n in range(4))]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(qrm.InputError, match="formula"):
        read(tmp_path / "log.xlsx")


@pytest.mark.parametrize(
    ("first", "second", "ratio"), [("mM", "M", 1e3), ("kg/L", "Mg/L", 1e3), ("mg/L", "ug/L", 1e-3)]
)
def test_units_keep_their_case(read, first, second, ratio):
    data = read(table(header=f"time,A [{first}],B [{second}]"))
    assert data.value[1] / data.value[0] == pytest.approx(ratio * VALUE[1] / VALUE[0])


def test_a_flux_in_the_values_unit_times_a_speed(tmp_path):
    (tmp_path / "log.csv").write_text("x,y,t,value [mg/L],flux [mg/L m/s]\n0,0,0,1,-2\n0,0,1,3,-4\n")
    data = qrm.read_data(tmp_path / "log.csv")
    assert (data.value.tolist(), data.flux.tolist(), data.units["value"]) == ([[1, 3]], [[-2, -4]], "mg/L")


def test_a_file_for_each_sensor(read, tmp_path):
    for name, first, values in (("A", 0, VALUE[0]), ("B", 1, VALUE[1])):
        rows = "".join(f"2025-03-14 10:00:0{first + 2 * n},{value}\n" for n, value in enumerate(values))
        (tmp_path / f"{name}.csv").write_text("time,temperature\n" + rows)
    data = read([tmp_path / "B.csv", tmp_path / "A.csv"])
    assert data.times.tolist() == list(range(8))
    assert ([data.value[0, ::2], data.value[1, 1::2]] == VALUE).all()


@given(
    order=st.permutations(["time", "A", "B", "Battery", "Status"]),
    separators=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    stamp=st.sampled_from([None, "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"]),
    titles=st.lists(st.sampled_from(["Logger 7", "", "# exported", "Interval{0}30{0}s"]), max_size=3),
    quote=st.sampled_from(["", '"']),
    ending=st.sampled_from(["\n", "\r\n"]),
    seed=st.integers(0, 100),
)
def test_any_layout_reads_back(tmp_path_factory, order, separators, stamp, titles, quote, ending, seed):
    value, (delimiter, decimal) = np.random.default_rng(seed).normal(20, 3, (2, 6)).round(2), separators
    times = 30 * np.arange(6)
    first = datetime.datetime(2025, 3, 14, 11, 59)
    columns = {
        "time": [f"{first + datetime.timedelta(seconds=int(t)):{stamp}}" if stamp else str(t) for t in times],
        "Battery": ["12"] * 6,
        "Status": ["ok"] * 6,
    } | {name: [f"{number:.2f}".replace(".", decimal) for number in row] for name, row in zip("AB", value, strict=True)}
    rows = [order, *zip(*(columns[name] for name in order), strict=True)]
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in rows]
    data = read_in(tmp_path_factory.mktemp("log"), ending.join([title.format(delimiter) for title in titles] + lines))
    assert (data.times == times).all()
    assert (data.value == value).all()
