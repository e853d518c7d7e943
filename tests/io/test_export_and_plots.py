import json
import time
from itertools import pairwise
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import changed
from matplotlib.figure import Figure

import fem_qrm as qrm
from fem_qrm.api import display
from fem_qrm.plots.canvas import PAGE_WIDTH
from fem_qrm.plots.panels import Layer, Marks, colours_for
from fem_qrm.plots.solids import Solid


def test_files_are_in_the_users_plane_and_coordinates(disk, tmp_path):
    points = np.insert(disk.mesh.p.T + 5e5, 1, 7.0, axis=1)
    data = changed(disk.data, points=disk.data.points + 5e5, value=disk.data.value + 293.15)
    result = qrm.reconstruct(meshio.Mesh(points, [("triangle", disk.mesh.t.T)]), disk.operator, data, model="corrected")
    for name in ("f.vtu", "f.csv", "u.xdmf", "summary.json"):
        result.save(tmp_path / name)
    f = result.initial(points[:, [0, 2]])

    vtu = meshio.read(tmp_path / "f.vtu")
    np.testing.assert_allclose(vtu.points, points, rtol=1e-14)
    np.testing.assert_allclose([vtu.point_data["f"], vtu.point_data["std"]], [f, result.std()], rtol=1e-9)
    table = np.genfromtxt(tmp_path / "f.csv", delimiter=",", names=True)
    np.testing.assert_allclose([table["z"], table["f"]], [points[:, 2], f], rtol=1e-9)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "u.xdmf") as series:
        np.testing.assert_allclose(series.read_points_cells()[0], points, rtol=1e-14)
        t, fields, _ = series.read_data(10)
    np.testing.assert_allclose(fields["u"], result.state(None, t))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["f"]["max_at"] == pytest.approx([5e5 + 0.25, 7, 5e5 - 0.1], abs=0.08)
    assert (summary["settings"], summary["versions"]["fem_qrm"]) == (result.settings, qrm.__version__)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(default_result, tmp_path, monkeypatch):
    def interrupted(path, *_, **__):
        Path(path).write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "f.vtu").write_text("old")
    monkeypatch.setattr(meshio.vtu, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        default_result.save(tmp_path / "f.vtu")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"f.vtu": "old"}


@pytest.mark.slow
def test_plots_have_labels_colour_bars_and_sensors(corrected_result, tmp_path):
    field, std, *bars = corrected_result.plot(tmp_path / "f.png").axes
    assert (field.get_xlabel(), field.get_ylabel(), len(field.lines[0].get_xdata()), len(bars)) == ("x", "y", 64, 2)
    assert "standard deviation" in std.get_title()
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    misfit, roughness = corrected_result.plot_lcurve(tmp_path / "l.svg").axes[0].lines[0].get_data()
    assert (np.diff(misfit) > -1e-9).all() and (np.diff(roughness) < 0).all()
    assert corrected_result.check().plot(tmp_path / "check.pdf").axes[1].get_title().endswith("%: consistent")


def test_3d_results_are_sliced(ball_result, tmp_path):
    panels = ball_result.plot(tmp_path / "f.png", through=(0.2, 0.1, 0)).axes[:3]
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in panels] == ["xy", "xz", "yz"]
    assert "y = 0.1" in panels[1].get_title()


def test_a_thin_plate_fills_its_panels_and_stays_on_the_page():
    mesh = qrm.domains.box((0, 0, 0), (2, 1, 0.02), size=0.1)
    solid = Solid(mesh, Marks("xyz", np.array([[0.2, 0.2, 0.0]])), np.array([1, 0.5, 0.02]))
    figure = Figure(figsize=(PAGE_WIDTH, solid.height(1)), layout="constrained")
    solid.draw(figure, [Layer("f", solid.points[:, 0], colours_for(solid.points[:, 0], 0.0), "value")])
    figure.draw_without_rendering()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert [axes.name for axes in figure.axes].count("3d") == 2
    assert all(axes.bbox.width > 0.13 * figure.bbox.width for axes in figure.axes[:3])
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in pairwise(boxes[:3]))
    for axes, area in zip(figure.axes, (2, 0.04, 0.02), strict=False):
        corners = np.array([path.vertices[:3] for path in axes.collections[0].get_paths()])
        assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(area)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_only(capsys, monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    shown = ""
    with display.shown_progress(None) as progress, progress.stage("factorisation"):
        progress.advance(0.5)
        for _ in range(200 if terminal else 70):
            time.sleep(0.02)
            if "50%" in (shown := shown + capsys.readouterr().err):
                break
    assert ("factorisation" in shown and "50%" in shown) if terminal else not shown


def test_slices_outside_the_body_are_refused(ball_result):
    with pytest.raises(qrm.InputError, match="through must lie between"):
        ball_result.plot(through=[0, 0, 500])


def test_the_check_draws_all_of_a_few_sensors_and_counts_many(corrected_result, tmp_path):
    times, x = np.linspace(0, 0.1, 41), np.linspace(0.05, 0.9, 6)
    value = np.outer(np.cos(np.pi * x), np.exp(-(np.pi**2) * times))
    data = qrm.add_noise(qrm.CauchyData(x, times, value, names="abcdef", units={"value": "°C"}), 0.01)
    few = qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), data, walls="insulated").check()
    axes = few.plot(tmp_path / "few.png").axes[0]
    assert (axes.get_legend_handles_labels()[1], axes.get_ylabel()) == (
        [f"sensor {n}" for n in "abcdef"],
        "temperature [°C]",
    )
    assert "5 of 64 sensors" in corrected_result.check().plot(tmp_path / "many.png").axes[0].get_title()


def test_a_tag_along_a_tables_axis_stays_text(tmp_path):
    table = qrm.studies.Table("study", [{"support": "zone$_$1", "error": 0.1}], "support", "error")
    assert table.plot(tmp_path / "table.png").axes[0].get_xticklabels()[0].get_text() == r"zone\$_\$1"
