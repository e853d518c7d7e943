"""Titles, units, verdicts and sensors on the pictures of a result, the comparison with a truth, and animations."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
import skfem
from matplotlib import pyplot
from matplotlib.text import Text
from PIL import Image, ImageSequence

import fem_qrm as qrm
from fem_qrm.api.result import Result, reconstruction_of
from fem_qrm.cli.main import main
from fem_qrm.plots import animation
from fem_qrm.plots.fields import plot_state

UNITS = {"length": "m", "time": "s", "value": "°C"}
TRUTH = "20 + 5 * cos(pi * x)"


def altered(result, **changes):
    return Result(replace(reconstruction_of(result), **changes))


def drawn(plot, **options):
    return plot(io.BytesIO(), **options)


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def stated_error(figure):
    return float(re.search(r"error above the background: (\S+)%", figure.get_suptitle())[1]) / 100


def red_share(image):
    red, green, blue = np.moveaxis(np.asarray(image.convert("RGB"), dtype=int), 2, 0)
    return np.mean((abs(red - 192) < 12) & (green < 12) & (blue < 12))


def frames_of(path):
    with Image.open(path) as film:
        return [frame.convert("RGB") for frame in ImageSequence.Iterator(film)]


@pytest.fixture(scope="module")
def rod():
    """Its nodes are out of order, and it has two halves."""
    nodes = np.random.default_rng(0).permutation(np.linspace(0, 1, 41))
    order = np.argsort(nodes)
    mesh = skfem.MeshLine1(nodes[None], np.array([order[:-1], order[1:]]))
    mesh = mesh.with_subdomains({"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5})
    times, x = np.linspace(0, 0.3, 61), np.linspace(0.05, 0.9, 6)
    value = 20 + 5 * np.outer(np.cos(np.pi * x), np.exp(-(np.pi**2) * times))
    value += np.random.default_rng(1).normal(0, 0.02, value.shape)
    data = qrm.CauchyData(x, times, value, units=UNITS)
    return nodes, qrm.reconstruct(mesh, qrm.Operator(), data, walls="insulated", background=20, refine=1)


@pytest.fixture(scope="module")
def line(rod):
    return rod[1]


@pytest.fixture(scope="module")
def heated():
    slab, walls = qrm.domains.interval(), {"left": qrm.Neumann(2), "right": "insulated"}
    data = qrm.add_noise(qrm.simulate(slab, qrm.Operator(), 0, [[0.2]], np.linspace(0, 1, 41), walls=walls), 0.01)
    walls["left"] = qrm.Neumann(qrm.Unknown())
    return qrm.reconstruct(slab, qrm.Operator(), data, walls=walls, initial=0)


@pytest.mark.parametrize(
    ("unit", "title", "label"),
    [
        ("°C", "temperature", "temperature [°C]"),
        ("K", "temperature", "temperature [K]"),
        ("mg/L", "concentration", "concentration [mg/L]"),
        ("mol m-3", "concentration", "concentration [mol m-3]"),
        ("ppm", "concentration", "concentration [ppm]"),
        ("mV", "state", "value [mV]"),
        (r"$\oops$", "state", r"value [\$\oops\$]"),
    ],
)
def test_the_unit_names_the_quantity(line, unit, title, label):
    figure = drawn(altered(line, units=UNITS | {"value": unit}).plot)
    assert figure.get_suptitle() == f"Initial {title} at t = 0 s"
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("x [m]", label)


def test_colour_bars_and_axes_have_units(corrected_result):
    field, std, *bars = drawn(altered(corrected_result, units=UNITS).plot).axes
    assert (field.get_ylabel(), std.get_xlabel()) == ("y [m]", "x [m]")
    assert [bar.get_xlabel() for bar in bars] == ["temperature [°C]", "standard deviation [°C]"]


@pytest.mark.parametrize("verdict", ["passed", "doubtful", "unchecked", "failed"])
def test_only_a_failed_picture_is_red(line, verdict):
    stream = io.BytesIO()
    figure = altered(line, verdict=verdict).plot(stream)
    assert f"{verdict}:" in words(figure).lower()
    share = red_share(Image.open(stream))
    assert share > 0.05 if verdict == "failed" else share < 0.001


@pytest.mark.slow
def test_every_picture_has_the_verdict_and_the_first_warning_and_fits_a_page(
    line, corrected_result, ball_result, heated
):
    warnings = (r"The tag $\oops$ is odd. " + "And so on. " * 60, "Another.")
    line, plane, solid, heated = (
        altered(result, verdict="failed", warnings=warnings, units={"value": "$_$", "time": "$^$", "length": "$_$"})
        for result in (line, corrected_result, ball_result, heated)
    )
    wall = heated.histories["left"]
    plots = (plane.plot_lcurve, line.plot_modes, heated.plot, wall.value.plot, wall.transfer_coefficient(9).plot)
    figures = [drawn(plot) for plot in plots]
    for result in (line, plane, solid):
        figures += [drawn(result.plot), drawn(result.plot, t=0.01), drawn(result.plot, truth="x")]
    for figure in figures:
        assert "FAILED" in words(figure)
        assert r"Warning 1 of 2: The tag \$\oops\$ is odd." in words(figure)
        figure.draw_without_rendering()
        heading = [text.get_window_extent() for text in figure.texts]
        assert all(figure.bbox.contains(*corner) for box in heading for corner in box.corners())
        assert max(axes.get_tightbbox().y1 for axes in figure.axes) <= min(box.y0 for box in heading)
        printed = 17 / 2.54 / figure.get_figwidth()
        assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) * printed > 7


def test_a_check_has_its_own_verdict(line):
    assert "Check passed" in words(drawn(line.check().plot))
    assert "Check FAILED" in words(drawn(line.check(qrm.Operator(A=3)).plot))


def test_a_stream_gets_a_png_and_pyplot_no_figure(line):
    before, stream = pyplot.get_fignums(), io.BytesIO()
    line.plot(stream)
    assert stream.getvalue().startswith(b"\x89PNG")
    assert pyplot.get_fignums() == before
    with pytest.raises(qrm.InputError, match="Expected the path"):
        line.plot(io.StringIO())


def test_a_later_state_has_its_time_and_any_deviation(line):
    figure = drawn(line.plot, t=0.1)
    x, u = figure.axes[0].lines[0].get_data()
    assert figure.get_suptitle() == "Temperature at t = 0.1 s"
    assert u == pytest.approx(20 + 5 * np.cos(np.pi * x) * np.exp(-0.1 * np.pi**2), abs=0.05)

    figure = plot_state(reconstruction_of(line), io.BytesIO(), 9, lambda x, t: x + t, lambda x, t: 0 * x + 0.25)
    x, band = figure.axes[0].collections[0].get_paths()[0].vertices.T
    assert figure.get_suptitle() == "Temperature at t = 9 s, a forecast"
    assert np.abs(band - x - 9) == pytest.approx(0.5)


def test_a_gap_in_the_log_is_named(default_result):
    figure = plot_state(reconstruction_of(default_result), io.BytesIO(), 0.01, lambda x, t: np.nan * x[:, :1])
    assert "long gap" in figure.get_suptitle()


def test_all_sensors_show_in_3d_and_a_camera_leaves_the_field_free(ball_result):
    across = np.linspace(-0.5, 0.5, 50)
    pixels = np.array([(x, y, 0.0) for x in across for y in across])
    inside = np.array([[0.3, 0.4, -0.6], [-0.5, -0.3, 0.5]])
    figure = drawn(altered(ball_result, sensors=np.vstack([pixels, inside])).plot, through=(0, 0, 0))
    camera, alone = figure.axes[-1].lines
    np.testing.assert_array_equal(np.transpose(camera.get_data_3d()), pixels)
    np.testing.assert_array_equal(np.transpose(alone.get_data_3d()), inside)
    assert alone.get_markersize() > 3 * camera.get_markersize()
    (dots,) = figure.axes[0].lines
    np.testing.assert_array_equal(dots.get_xydata(), inside[:, :2])


def test_every_form_of_a_truth_gives_the_same_comparison(rod):
    nodes, result = rod
    x = (np.arange(10_000) + 0.5) / 10_000
    expected = np.linalg.norm(result.initial(x) - 20 - 4 * np.cos(np.pi * x)) / np.linalg.norm(4 * np.cos(np.pi * x))

    def truth(x):
        return 20 + 4 * np.cos(np.pi * x)

    halves = {"near": truth, "far": "20 + 4 * cos(pi * x)"}
    for form in (truth, "20 + 4 * cos(pi * x)", halves, truth(nodes), list(truth(result.mesh.p[0]))):
        figure = drawn(result.plot, truth=form)
        assert stated_error(figure) == pytest.approx(expected, rel=0.01)
        x, difference = figure.axes[1].lines[0].get_data()
        assert difference == pytest.approx(result.initial(x) - truth(x), abs=0.005)
    assert stated_error(drawn(result.plot, truth=result)) == 0
    assert "No relative error" in drawn(result.plot, truth=20).get_suptitle()


def test_truth_and_estimate_share_their_colours(disk, default_result):
    figure = drawn(default_result.plot, truth=lambda x, y: 2 * disk.truth(x, y))
    true, found, difference = (axes.collections[0] for axes in figure.axes[:3])
    assert true.get_clim() == found.get_clim() == pytest.approx((0, 2), abs=0.05)
    np.testing.assert_allclose(difference.get_array(), found.get_array() - true.get_array())
    assert -difference.norm.vmin == difference.norm.vmax >= np.abs(difference.get_array()).max()
    assert stated_error(figure) == pytest.approx(0.5, abs=0.03)


def test_a_solid_is_compared_too(ball, ball_result):
    figure = drawn(ball_result.plot, truth=ball.truth)
    assert [row.get_suptitle().split(",")[0] for row in figure.subfigs[:3]] == ["Truth", "Estimate", "Difference"]
    assert stated_error(figure) == pytest.approx(ball.error(ball_result), rel=0.02)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"truth": TRUTH, "t": 0.1}, "Leave out one"),
        ({"truth": [1, 2, 3, 4, 5]}, "needs a row for each"),
        ({"truth": lambda x, y: x}, "on this 1D mesh"),
        ({"truth": {"middle": 1}}, "which the mesh lacks"),
        ({"truth": object()}, "truth must be"),
    ],
)
def test_a_bad_truth_is_refused_before_a_figure_opens(line, options, match):
    before = pyplot.get_fignums()
    with pytest.raises(qrm.InputError, match=match):
        line.plot(**options)
    assert pyplot.get_fignums() == before


def test_a_truth_of_another_dimension_is_refused(line, default_result):
    with pytest.raises(qrm.InputError, match="2D result"):
        line.plot(truth=default_result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "default_result", "ball_result", "heated"])
def test_a_gif_has_a_frame_for_each_time_and_the_verdict(request, name, tmp_path):
    altered(request.getfixturevalue(name), verdict="failed").save(tmp_path / "u.gif")
    frames = frames_of(tmp_path / "u.gif")
    assert len(frames) == 41
    assert min(map(red_share, frames)) > 0.03
    first, last = (np.asarray(frame)[frame.height // 4 :] for frame in (frames[0], frames[-1]))
    assert (first != last).any(axis=2).mean() > 0.003
    assert [file.name for file in tmp_path.iterdir()] == ["u.gif"]


@pytest.mark.slow
def test_a_problem_file_can_ask_for_a_gif(tmp_path):
    problem = tmp_path / "plate" / "problem.toml"
    assert main(["init", str(problem.parent)]) == 0
    problem.write_text(problem.read_text(encoding="utf-8").replace("files = [", 'files = ["u.gif", '), encoding="utf-8")
    assert main(["solve", str(problem)]) == 0
    assert len(frames_of(problem.with_name("u.gif"))) == 41


def test_the_scale_is_fixed_and_a_hundredth_stays_visible(default_result, tmp_path):
    found, calls = reconstruction_of(default_result), []

    def state(points, times):
        calls.append(times)
        return found.background + np.outer(np.ones(len(points)), [1, 0.5, 0, np.nan, 0.5, 0.01])

    animation.save_animation(found, tmp_path / "u.gif", np.arange(6.0), state)
    colours = [frame.getpixel((frame.width // 2, frame.height // 2)) for frame in frames_of(tmp_path / "u.gif")]
    full, half, background, gap, half_again, faint = np.array(colours)
    assert len(calls) == 1
    assert (half == half_again).all()
    assert np.abs(full - half).max() > 30
    assert np.abs(faint - background).max() > 60
    assert gap.min() > 245


@pytest.mark.parametrize("name", ["line", "default_result"])
@pytest.mark.parametrize("value", [np.nan, 20.0])
def test_a_lone_frame_of_nothing_is_written(request, name, value, tmp_path):
    found = reconstruction_of(request.getfixturevalue(name))
    animation.save_animation(found, tmp_path / "u.gif", np.zeros(1), lambda x, t: np.full((len(x), 1), value))
    assert len(frames_of(tmp_path / "u.gif")) == 1


def test_an_interrupted_animation_leaves_the_old_file(line, tmp_path, monkeypatch):
    def interrupted(_, stream, *__, **___):
        stream.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "u.gif").write_text("old")
    monkeypatch.setattr(Image.Image, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        animation.save_animation(reconstruction_of(line), tmp_path / "u.gif", np.array([0, 0.1]), line.state)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"u.gif": "old"}
