import re

import numpy as np
import pytest
from scipy.special import j0

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.cli.problem_file import read_problem
from fem_qrm.meshing import simplices


def written(folder, mesh, rest="[operator]\nA = 1"):
    (folder / "a.toml").write_text(f"[mesh]\n{mesh}\n{rest}\n")
    return folder / "a.toml"


@pytest.mark.parametrize(
    ("mesh", "measure", "tags"),
    [
        ("interval = [1, 3]\nsize = 0.5", 2, "left right"),
        ("rectangle = [[0, 0], [200, 120]]\nscale = 0.001\nsize = 20", 0.024, "left right bottom top"),
        ("box = [[0, 0, 0], [1, 2, 3]]\nsize = 0.5", 6, "left right front back bottom top"),
        ("disk = 50\ncentre = [100, 0]\nscale = 0.01\ncurved = true", np.pi / 4, ""),
        ("ellipse = [2, 1]", 2 * np.pi, ""),
        ("annulus = [0.5, 1]", 0.75 * np.pi, "inner outer"),
        ("ball = 1", 4 / 3 * np.pi, ""),
        ("layers = { steel = 10, foam = 50 }\nscale = 0.001", 0.06, "left right"),
        ('layers = [["a", 1], ["b", 2], ["a", 1]]\nwidth = 3', 12, "left right bottom top"),
    ],
)
def test_a_shape_has_its_measure_and_its_walls_can_be_named(tmp_path, mesh, measure, tags):
    problem = written(tmp_path, mesh, "[operator]\nA = 1\n[walls]\nboundary = { value = 20 }")
    made = read_problem(problem).load().mesh
    assert simplices.cell_measures(made).sum() == pytest.approx(measure, rel=0.02)
    assert set(made.boundaries) == {"boundary", *tags.split()}
    assert set(made.boundaries["boundary"]) == set(made.boundary_facets())
    assert main(["check", str(problem)]) == 0


def test_scale_applies_to_every_length(tmp_path):
    mesh = read_problem(written(tmp_path, "disk = 50\ncentre = [100, 0]\nsize = 10\nscale = 0.5")).load().mesh
    np.testing.assert_array_equal(mesh.p, qrm.domains.disk(25, centre=(50, 0), size=5).p)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ("rectangle = [0.2, 0.12]", r"The form is rectangle = \[\[x0, y0\], \[x1, y1\]\]"),
        ("interval = 3", r"interval = \[lower, upper\]"),
        ("disk = { radius = 1 }", "The form is disk = radius"),
        ("disk = 1\nwidth = 2", "width under .mesh. does not go with disk"),
        ('disk = 1\ncurved = "no"', "curved must be"),
        ("disk = 1\nball = 1", "both disk and ball"),
        ('file = "a.msh"\nsize = 1', "goes with a shape"),
        ("disc = 1", "Did you mean 'disk'"),
        ("size = 1", "one of file, interval"),
        ("disk = 1\nscale = -1", "scale must be positive"),
        ("layers = { steel = '1 cm' }", "thickness of 'steel' must be a number"),
    ],
)
def test_a_faulty_shape_is_named(tmp_path, mesh, message):
    with pytest.raises(qrm.InputError, match=message):
        read_problem(written(tmp_path, mesh)).load()


def test_the_shapes_in_the_template_are_valid(tmp_path):
    main(["init", str(tmp_path)])
    shapes = re.findall(r"^# ((?:rectangle|disk|layers) = .*)", (tmp_path / "problem.toml").read_text(), re.MULTILINE)
    assert [read_problem(written(tmp_path, shape)).load().mesh.dim() for shape in shapes] == [2, 2, 1]


@pytest.mark.filterwarnings("ignore::fem_qrm.Note")
def test_a_disk_with_a_named_wall_is_solved(tmp_path):
    # The slowest mode of a disk whose wall is held at zero.
    root = 2.404826
    points = np.array([(r * np.cos(a), r * np.sin(a)) for r in (0.2, 0.5, 0.8) for a in r + np.arange(5) * 1.257])
    times = np.linspace(0, 0.3, 61)
    value = np.outer(j0(root * np.hypot(*points.T)), np.exp(-(root**2) * times))
    qrm.add_noise(qrm.CauchyData(points, times, value), 0.002, "additive").save(tmp_path / "log.csv")
    rest = '[data]\nfile = "log.csv"\n[operator]\nA = 1\n[walls]\nboundary = { value = 0 }\n[output]\nfiles = "f.npz"'
    assert main(["solve", str(written(tmp_path, "disk = 1", rest))]) == 0
    assert qrm.load_result(tmp_path / "f.npz").initial([[0, 0]]) == pytest.approx(1, abs=0.02)
