"""No row, coordinate, unit or qualifier of a log is dropped without a word."""

import csv
import io

import numpy as np
import pytest
from logs import TIMES, VALUE, assert_read, read_wide, rows, write

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
PLAIN = "t,A,B\n" + rows("{t},{a},{b}")
LATE = np.where(np.arange(4) < 2, np.nan, VALUE)


def placed(folder, sensors, **options):
    return qrm.read_data(
        sensors=write(folder / "where.csv", sensors), value=write(folder / "log.csv", PLAIN), **options
    )


@pytest.mark.parametrize(
    "sensors",
    [
        "Units,mm\nname,x,y\nA,0,25\nB,50,0\n",
        "# Length unit: millimetres\nname,x,y\nA,0,25\nB,50,0\n",
        "Plate 7\nAll dimensions in mm.\nname,x,y\nA,0,25\nB,50,0\n",
        "name,x,y,CoordUnits\nA,0,25,mm\nB,50,0,\n",
        "WellName,x [mm],y [mm],Aquifer\nA,0,25,upper\nB,50,0,lower\n",
    ],
)
def test_the_sensors_unit_counts_wherever_it_stands(tmp_path, sensors):
    data = placed(tmp_path, sensors)
    assert (data.names, data.points.tolist()) == (("A", "B"), [[0, 0.025], [0.05, 0]])


@pytest.mark.parametrize(
    "sensors", ["name,x,y,unit\nA,0,25,mm\nB,5,0,cm\n", "name,x [m],y [m],unit\nA,0,2,mm\nB,5,0,mm\n"]
)
def test_units_that_disagree_are_refused(tmp_path, sensors):
    with pytest.raises(qrm.InputError, match="mm"):
        placed(tmp_path, sensors)


def test_a_title_may_give_the_unit_of_time(tmp_path):
    assert_read(read_wide(tmp_path, "Time unit: min\n" + PLAIN), times=60 * np.array(TIMES))


@pytest.mark.parametrize("header", ["depth", "Elevation"])
def test_a_third_coordinate_is_named_and_its_advice_works(tmp_path, header):
    sensors = f"name,x,y,{header}\nA,0,12,3\nB,0,12,7.5\n"
    with pytest.warns(qrm.ReliabilityWarning, match=f"{header}.*not read"):
        placed(tmp_path, sensors)
    assert placed(tmp_path, sensors, columns={header: "z"}).points.tolist() == [[0, 12, 3], [0, 12, 7.5]]
    assert placed(tmp_path, sensors, columns={header: "ignore"}).points.shape == (2, 2)


@pytest.mark.parametrize("mark", ["<0.05", "< 1", "ND", "<LOD", ">1000"])
def test_non_detects_are_left_out_aloud_and_keep_their_rows(tmp_path, mark):
    content = "t,A,B\n" + rows("{t},{a},{b}", LATE).replace("nan", mark)
    with pytest.warns(qrm.ReliabilityWarning, match=f"4 readings beyond a detection limit, the first '{mark}'.*line 2"):
        data = read_wide(tmp_path, content)
    assert_read(data, LATE)
    assert "detection limit" in " ".join(data.notes)
    assert_read(read_wide(tmp_path, content, missing=[mark]), LATE)


@pytest.mark.parametrize("blank", ["", "NaN"])
def test_first_rows_without_readings_still_start_the_clock(tmp_path, blank):
    assert_read(read_wide(tmp_path, "time,A,B\n" + rows("{clock},{a},{b}", LATE).replace("nan", blank)), LATE)


@pytest.mark.parametrize(("header", "mark"), [("sign", "<"), ("Lab qualifier", "U")])
def test_a_column_of_qualifiers_is_applied(tmp_path, header, mark):
    marks = [mark, mark, "", ""]
    long = f"well,t,{header},value\n" + rows("A,{t},{q},{a}", q=marks) + rows("B,{t},{q},{b}", q=marks)
    with pytest.warns(qrm.ReliabilityWarning, match="4 readings beyond"):
        sensors = write(tmp_path / "where.csv", "well,x,y\nA,0,0\nB,1,0\n")
        assert_read(qrm.read_data(write(tmp_path / "long.csv", long), sensors=sensors), LATE)
    wide = f"t,A,A {header},B,B {header}\n" + rows("{t},{a},{q},{b},{q}", q=marks)
    with pytest.warns(qrm.ReliabilityWarning, match="4 readings beyond"):
        assert_read(read_wide(tmp_path, wide), LATE)


def test_a_qualifier_that_cannot_be_applied_is_named(tmp_path):
    with pytest.warns(qrm.ReliabilityWarning, match="detected.*all were taken as measured"):
        read_wide(tmp_path, "t,A,B,detected\n" + rows("{t},{a},{b},{q}", q="NNYY"))


def test_the_other_columns_of_a_long_table_are_listed(tmp_path):
    content = "x,y,t,value,flux,operator\n" + rows("0,0,{t},{a},0,night shift")
    with pytest.warns(qrm.Note, match="not read are the columns 'operator'"):
        qrm.read_data(write(tmp_path / "log.csv", content))


def test_two_named_sensors_may_share_a_place(tmp_path):
    content = "name,x,t,value\n" + rows("A,0.5,{t},{a}") + rows("B,0.5,{t},{b}")
    assert_read(qrm.read_data(write(tmp_path / "log.csv", content)))


@pytest.mark.parametrize("header", ["t,A SP,A PV,B SP,B PV\n", "t,A,A,B,B\n,SP,PV,SP,PV\n"])
def test_a_set_point_is_no_reading(tmp_path, header):
    assert_read(read_wide(tmp_path, header + rows("{t},5{n},{a},5{n},{b}")))


def test_a_table_with_a_row_for_each_sensor_is_refused(tmp_path):
    with pytest.raises(qrm.InputError, match="Transpose"):
        read_wide(tmp_path, "Well,2025-03-13,2025-04-13\nA,1.5,2.5\nB,3.5,4.5\n")


@pytest.mark.parametrize("names", [("rod;0", "rod;1"), ("rod\nTC0", "rod\nTC1"), ("a|1", "a|2")])
def test_a_name_may_hold_a_delimiter_or_span_lines(tmp_path, names):
    def written(name, table):
        stream = io.StringIO()
        csv.writer(stream).writerows(table)
        return write(tmp_path / name, stream.getvalue())

    sensors = written("where.csv", [["name", "x"], [names[0], 0.25], [names[1], 0.75]])
    assert_read(
        qrm.read_data(sensors=sensors, value=written("log.csv", [["t", *names], *zip(TIMES, *VALUE, strict=True)]))
    )


@pytest.mark.parametrize("title", ["Cable length (ft)", "Plate 3, coordinates in mm, origin at the corner"])
def test_a_unit_that_a_title_only_mentions_is_named_and_not_used(tmp_path, title):
    with pytest.warns(qrm.ReliabilityWarning, match="positions have no unit, and the line"):
        assert placed(tmp_path, f"{title}\nname,x,y\nA,0,25\nB,50,0\n").points.tolist() == [[0, 25], [50, 0]]


def test_the_unit_of_something_else_is_not_the_positions(tmp_path):
    data = placed(tmp_path, "Wavelength unit: nm\nname,x,y,lead,lead unit\nA,0,25,3,ft\nB,50,0,3,ft\n")
    assert data.points.tolist() == [[0, 25], [50, 0]]


def test_a_depth_or_a_code_that_changes_between_a_wells_rows_is_named(tmp_path):
    content = "well,t,value,depth,qualifier\n" + rows("A,{t},{a},{n},{q}", q=["U", "R", "", ""])
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.read_data(write(tmp_path / "log.csv", content), sensors=write(tmp_path / "where.csv", "well,x,y\nA,0,0\n"))
    said = " ".join(str(entry.message) for entry in heard)
    assert "'depth') differs between the rows" in said
    assert "also has the marks 'R'" in said
