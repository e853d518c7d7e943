"""One small record, saved the ways that people save it."""

import datetime

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import fem_qrm as qrm

POINTS, TIMES = np.array([[0.0, 0.25], [0.5, 0.0], [1.0, 0.75]]), np.array([0.0, 30, 60, 90])
VALUE, FLUX = 20.5 + np.arange(12).reshape(3, 4) / 8, -np.arange(12).reshape(3, 4) / 64
ROWS = [[*POINTS[i].tolist(), TIMES[j].item(), VALUE[i, j].item(), FLUX[i, j].item()] for i, j in np.ndindex(3, 4)]
HEADER = "x,y,t,value,flux"
START = datetime.datetime(2025, 3, 4, 23, 59)


def text(header=HEADER, rows=ROWS):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def with_times(write):
    return text(rows=[[x, y, write(START + datetime.timedelta(seconds=t)), u, g] for x, y, t, u, g in ROWS])


def assert_clean(data, value=VALUE, flux=FLUX):
    order = np.argsort(data.points[:, 0])
    for found, expected in (
        (data.points[order], POINTS),
        (data.times, TIMES),
        (data.value[order], value),
        (data.flux[order], flux),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="log.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return qrm.read_data(tmp_path / name, **options)

    return write_and_read


FORMS = {
    "plain": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text().replace(",", "\t").encode("utf-16"),
    "German Excel": text("X [m],Y [m],Zeit [s],Temperatur [°C],Fluss")
    .replace(",", ";")
    .replace(".", ",")
    .encode("cp1252"),
    "savetxt": "# " + text().replace(",", "  "),
    "title and blank rows": "Plate test, run 4\nOperator: none\n\n" + text().replace("\n", "\r\n\r\n"),
    "synonyms": text("Easting,NORTHING,Time (s),Temp,normal flux"),
    "T is a temperature": text("x,y,t,T,flux"),
    "row of units": text(HEADER + "\nm,m,s,K,K m/s"),
    "units given twice": text("x [m],y [m],t [s],value,flux\nm,m,s,-,-"),
    "comments and numbered names": text(
        "id," + HEADER + "\n# warm-up, 1", [[f"#{int(2 * row[0])}", *row] for row in ROWS]
    ),
    "repeated header and rows": text() + text(),
    "ISO timestamps": with_times(lambda moment: moment.isoformat() + "Z"),
    "dotted dates": with_times(lambda moment: f"{moment:%d.%m.%Y %H:%M:%S}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_long_tables(read, form):
    assert_clean(read(FORMS[form]))


@given(st.permutations(range(5)), st.permutations(ROWS))
def test_any_order_of_rows_and_columns(tmp_path_factory, columns, rows):
    path = tmp_path_factory.mktemp("order") / "log.csv"
    path.write_text(text(",".join(np.array(HEADER.split(","))[columns]), np.array(rows)[:, columns]))
    assert_clean(qrm.read_data(path))


def test_wide_tables_match_sensors_by_name(tmp_path):
    (tmp_path / "where.csv").write_text(
        text("sensor,x,y", [[name, *point] for name, point in zip(("A1", "A2", "A3"), POINTS, strict=True)])
    )
    (tmp_path / "value.csv").write_text(text("time,a3 [K],A2 [K],A1 [K]", np.column_stack([TIMES, VALUE[::-1].T])))
    (tmp_path / "flux.csv").write_text(text("t,A1,A2,A3,Remarks", np.column_stack([TIMES, FLUX.T, ["ok"] * 4])))
    files = {"sensors": tmp_path / "where.csv", "value": tmp_path / "value.csv", "flux": tmp_path / "flux.csv"}
    data = qrm.read_data(**files)
    assert_clean(data)
    assert data.names == ("A1", "A2", "A3")
    (tmp_path / "flux.csv").write_text(text("t,A1,A2,A4", np.column_stack([TIMES, FLUX.T])))
    with pytest.raises(qrm.InputError, match="column 4.*no sensor 'A4'"):
        qrm.read_data(**files)


def test_workbook_with_a_title_dates_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rig"])
    sheet = book.create_sheet("log")
    for row in [["Run 4"], [], HEADER.split(",")] + [
        [x, y, START + datetime.timedelta(seconds=t), u, g] for x, y, t, u, g in ROWS
    ]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_clean(qrm.read_data(tmp_path / "log.xlsx"))


def test_arrays(tmp_path):
    arrays = {"points": POINTS, "times": TIMES, "value": VALUE, "flux": FLUX}
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", {"record": arrays | {"value": VALUE.T}})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(array).T for name, array in arrays.items()})
    for name in ("a.npz", "a.mat", "new.mat"):
        assert_clean(qrm.read_data(tmp_path / name))
    np.savez(tmp_path / "objects.npz", **arrays | {"times": TIMES.astype(object)})
    with pytest.raises(qrm.InputError, match="Python objects"):
        qrm.read_data(tmp_path / "objects.npz")


def test_units_are_converted_and_reported(read):
    content = text("x [mm],y [cm],t [min],value [K],flux [K mm/min]", np.array(ROWS) * [1000, 100, 1 / 60, 1, 60_000])
    with pytest.warns(qrm.Note, match="converted mm to m.*converted min to s"):
        assert_clean(read(content))


@pytest.mark.parametrize(("direction", "sign"), [("outward", -1), ("inward", 1)])
def test_heat_flux_needs_an_explicit_conversion(read, direction, sign):
    content = text("x,y,t,value,q [kW/m²]", np.array(ROWS) * [1, 1, 1, 1, sign * 4000])
    assert_clean(read(content, heat_flux=direction, heat_capacity=4e6))
    with pytest.raises(qrm.InputError, match="heat_flux='outward'"):
        read(content)


def test_empty_cells_and_absent_rows_are_missing_samples(read):
    rows = [[*ROWS[0][:3], "", "NaN"], [*ROWS[1][:3], "#N/A", -9999], *ROWS[3:]]
    value, flux = VALUE.copy(), FLUX.copy()
    value[0, :3] = flux[0, :3] = np.nan
    assert_clean(read(text(rows=rows), missing=[-9999]), value, flux)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (with_times(lambda moment: f"{moment:%d/%m/%Y %H:%M:%S}"), "line 4, column 3.*dayfirst", {"dayfirst": True}),
        (text().partition("\n")[2], "no header", {"columns": HEADER.split(",")}),
        (text("x,y,clock,value,flux"), "line 1: no column is 't'", {"columns": {"clock": "t"}}),
        (text("x,y,t,value,temp"), "column 5.*could both be 'value'", {"columns": {"temp": "flux"}}),
        (text("x [mm],y,t,value,flux"), "column 2.*has no unit", {"units": {"length": "m"}}),
    ],
    ids=range(5),
)
def test_ambiguity_is_refused_and_an_option_settles_it(read, content, message, remedy):
    with pytest.raises(qrm.InputError, match=f"log.csv.*{message}"):
        read(content)
    assert_clean(read(content, **remedy))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(rows=[*ROWS, [*ROWS[0][:3], 99, 0]]), "line 14, column 4.*duplicate of line 2"),
        (text().replace("20.75", "2O.75"), "line 4, column 4.*'2O.75' is not a number"),
        (text().replace("20.75", "-9999"), "line 4, column 4.*missing="),
        (text().replace("20.75", "inf"), "line 4, column 4.*infinite"),
        (text().replace("20.75,", ""), "line 4.*4 cells"),
        (text().replace("20.75", "20,75"), "line 4.*more cells"),
        ("x;y;t;value\n0;1;0;1,250\n0;1;1;1,375\n", "line 2, column 4.*decimal="),
        (text("x,y,t,value [K],flux [K/m]"), "Multiply a gradient"),
        (text("x,y,t [furlong],value,flux"), "not a known unit of time"),
        (text().replace("\n0.5", "\n#DIV/0!", 1), "line 6, column 1.*not a number"),
        (text(rows=np.array(ROWS) * [1, 1, 1 / 86400, 1, 1] + [0, 0, 45730, 0, 0]), "date in days"),
        (HEADER + "\n", "no rows"),
        (b"\0\1\2\3\0\0\7" * 20, "not a text file"),
    ],
    ids=range(13),
)
def test_faults_are_named_with_their_place(read, content, message):
    with pytest.raises(qrm.InputError, match=message):
        read(content)
