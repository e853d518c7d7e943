from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import fem_qrm as qrm
from fem_qrm.plots.layout import plot_layout

SIDES = [{}, {"width": 0.08}, {"width": 0.08, "depth": 0.05}]


def drawn(folder, mesh, sensors, names=None, unit=None, ending="png"):
    sensors = np.reshape(sensors, (-1, mesh.dim()))
    figure = plot_layout(mesh, sensors, np.zeros(len(sensors), dtype=bool), folder / f"a.{ending}", names, unit)
    FigureCanvasAgg(figure).draw()
    return figure


def colour_at(figure, axes, point):
    image = np.asarray(figure.canvas.buffer_rgba())[::-1]
    column, row = axes.transData.transform(point).astype(int)
    return np.median(image[row - 3 : row + 4, column - 3 : column + 4], axis=(0, 1)) / 255


def in_the_legend(figure):
    legend = figure.legends[0]
    return {text.get_text().strip(): handle for text, handle in zip(legend.texts, legend.legend_handles, strict=True)}


@pytest.mark.parametrize("sides", SIDES)
def test_each_material_has_the_colour_of_its_entry_in_the_legend(tmp_path, sides):
    mesh = qrm.domains.layers({"steel": 0.02, "resin": 0.03}, size=0.01, **sides)
    figure = drawn(tmp_path, mesh, [], unit="m")
    axes = figure.axes[-1]
    for name, height in (("steel", 0.012), ("resin", 0.037)):
        shown = colour_at(figure, axes, (0.024, height) if sides else (height, 0.02))
        assert shown == pytest.approx(in_the_legend(figure)[name].get_facecolor(), abs=0.03)
    assert axes.get_xlabel().endswith(" [m]")
    assert figure.get_suptitle() == "The body, with 2 materials"


def test_an_inclusion_shows_through_a_solid(tmp_path):
    mesh = qrm.domains.box(size=0.25).with_subdomains({"core": lambda x: np.abs(x - 0.5).max(axis=0) < 0.25})
    figure = drawn(tmp_path, mesh, [])
    core = in_the_legend(figure)["core"].get_facecolor()
    assert colour_at(figure, figure.axes[0], (0.55, 0.45)) == pytest.approx(core, abs=0.03)
    assert colour_at(figure, figure.axes[0], (0.1, 0.15)) != pytest.approx(core, abs=0.03)


@pytest.mark.parametrize("sides", SIDES)
def test_crowded_names_are_all_shown_and_cover_nothing(tmp_path, sides):
    mesh = qrm.domains.layers({"steel": 0.05}, size=0.01, **sides)
    sensors = 0.02 + 0.01 * np.random.default_rng(0).random((8, mesh.dim()))
    names = [f"TC{number}" for number in range(8)]
    for axes in drawn(tmp_path, mesh, sensors, names).axes:
        labels = [text for text in axes.texts if text.get_text()]
        assert sorted(name for text in labels for name in text.get_text().split(", ")) == names
        boxes = [text.get_window_extent() for text in labels]
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        dots = axes.transData.transform(axes.lines[0].get_xydata())
        assert not any(box.count_contains(dots) for box in boxes)


def test_a_crowd_of_sensors_goes_unnamed(tmp_path):
    mesh = qrm.domains.disk(size=0.3)
    figure = drawn(tmp_path, mesh, qrm.boundary_points(mesh, 100), [f"TC{number}" for number in range(100)])
    assert not figure.axes[0].texts


def test_users_text_stays_text(tmp_path):
    mesh = qrm.domains.layers({r"$\steel$": 1, "_foam\x01": 1})
    figure = drawn(tmp_path, mesh, [0.5], [r"$\no$<b>"], r"$\m$", "svg")
    assert {r"\$\steel\$", "_foam"} <= in_the_legend(figure).keys()
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("mesh", "symmetry", "entries"),
    [
        (qrm.domains.interval(), None, {"left", "right"}),
        (qrm.domains.interval(), "spherical", {"right", "centre of symmetry"}),
        (qrm.domains.interval(0.5, 1), "cylindrical", {"left", "right"}),
        (qrm.domains.rectangle(), "cylindrical", {"right", "bottom", "top", "axis of symmetry"}),
    ],
)
def test_the_axis_of_a_symmetry_is_no_boundary(tmp_path, mesh, symmetry, entries):
    nowhere = np.zeros((0, mesh.dim()))
    figure = plot_layout(mesh, nowhere, np.zeros(0, dtype=bool), tmp_path / "a.png", symmetry=symmetry)
    assert set(in_the_legend(figure)) == entries
