import ast
import re
from dataclasses import replace

import meshio
import numpy as np
import pytest
from changing_forms import JOINT, SLABS, slab_mode, two_slabs
from helpers import ROOT, relative

import fem_qrm as qrm

TIMES = np.linspace(0, 0.4, 81)
POINTS = np.array([[x, y] for x in (0.1, 0.3, 0.55, 0.9) for y in (0, 0.4)])
PROBES = np.column_stack([np.linspace(0.005, 0.995, 100), np.full(100, 0.17)])
MODES = slab_mode(), slab_mode(number=1)


def truth(x, t=0.0):
    return 5 + MODES[0](x, t) + 0.3 * MODES[1](x, t)


def record(points=POINTS):
    noise = 0.003 * np.random.default_rng(0).standard_normal((len(points), len(TIMES)))
    return qrm.CauchyData(points, TIMES, truth(points[:, :1], TIMES) + noise)


def assert_right(result, probes=PROBES, slack=0.0):
    assert result.verdict == "passed"
    assert relative(result.initial(probes) - 5, truth(probes[:, 0]) - 5) < 0.04
    assert np.mean(np.abs(result.initial(probes) - truth(probes[:, 0])) < 2 * result.std(probes) + slack) > 0.85


@pytest.fixture(scope="module")
def result():
    return qrm.reconstruct(two_slabs(2), SLABS, record(), walls="insulated")


def test_f_and_u_jump(result):
    assert_right(result)
    sides = np.array([[JOINT - 1e-4, 0.2], [JOINT + 1e-4, 0.2]])
    np.testing.assert_allclose(result.state(sides, [0, 0.1]), truth(sides[:, :1], np.array([0, 0.1])), atol=0.06)
    assert result.std(sides, 0.1).max() < 0.01
    assert result.check().passed


@pytest.mark.parametrize("dim", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_on_a_line_and_in_a_solid(dim, tmp_path):
    points = np.unique([[*point, z][:dim] for point in POINTS for z in (0, 0.2, 0.4)], axis=0)
    found = qrm.reconstruct(two_slabs(dim), SLABS, record(points), walls="insulated")
    # In the solid, the prior takes the quiet part for a background, and misses its bend of 0.5% of the jump.
    assert_right(found, np.c_[PROBES, PROBES[:, 1]][:, :dim], 0.01 * (dim == 3))
    found.plot(tmp_path / "f.png")


@pytest.mark.parametrize(("name", "guess"), [("contact", 8), pytest.param("contact:a/b", 0.5, marks=pytest.mark.slow)])
def test_the_conductance_is_estimated(name, guess, tmp_path):
    guessed = replace(SLABS, contact={("a", "b"): guess})
    found = qrm.reconstruct(two_slabs(2), guessed, record(), walls="insulated", estimate=[name])
    assert_right(found)
    estimate = found.estimates[name]
    assert abs(estimate.value - 2.5) < 3 * estimate.std * guess < 0.15
    found.save(tmp_path / "result.npz")
    assert qrm.load_result(tmp_path / "result.npz").check(guessed, record()).passed


def test_exported_files_show_the_jump(result, tmp_path):
    for ending in ("vtu", "csv", "xdmf"):
        result.save(tmp_path / f"f.{ending}")
    shown = meshio.read(tmp_path / "f.vtu")
    f, cells = shown.point_data["f"], shown.cells[0].data
    sides = shown.points[cells, 0].mean(axis=1, keepdims=True)
    assert np.abs(f[cells] - truth(shown.points[cells, 0] + 1e-6 * np.sign(sides - JOINT))).max() < 0.15
    x, _, f, _ = np.loadtxt(tmp_path / "f.csv", delimiter=",", skiprows=1).T
    assert np.ptp(f[np.abs(x - JOINT) < 1e-5]) == pytest.approx(abs(truth(JOINT - 1e-9) - truth(JOINT + 1e-9)), rel=0.1)


def test_the_picture_shows_the_jump(result):
    image = result.plot().axes[0].collections[0]
    triangles = image._triangulation.triangles
    assert np.ptp(image.get_array()[triangles], axis=1).max() < 0.1 < np.ptp(image.get_array())


def test_a_saved_result_keeps_both_sides(result, tmp_path):
    result.save(tmp_path / "result.npz")
    saved = qrm.load_result(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as arrays:
        assert np.ptp(arrays["f"][arrays["cells"]], axis=1).max() < 0.2 < np.ptp(arrays["f"])
    np.testing.assert_allclose(saved.state(PROBES, [0, 0.1]), result.state(PROBES, [0, 0.1]), atol=1e-12)
    assert saved.mean("b").std == pytest.approx(result.mean("b").std, rel=1e-4)
    assert saved.check(SLABS, record()).passed
    assert not saved.check(replace(SLABS, contact=None), record()).passed


def test_a_result_with_a_contact_of_version_4():
    saved = qrm.load_result(ROOT / "tests" / "fixtures" / "result-contact-v4.npz")
    assert_right(saved, PROBES[:, :1])
    assert saved.check(SLABS, record(POINTS[::2, :1])).passed


def test_a_sensor_on_the_contact_gets_a_note():
    points = np.array([[0.1], [0.3], [JOINT], [0.9]])
    value = (truth(points - 1e-9, TIMES) + truth(points + 1e-9, TIMES)) / 2
    found = qrm.reconstruct(
        two_slabs(), SLABS, qrm.add_noise(qrm.CauchyData(points, TIMES, value), 0.002), walls="insulated"
    )
    assert_right(found, PROBES[:, :1])
    assert any("1 sensors stand on a contact" in note for note in found.notes)


@pytest.mark.slow
def test_the_diagnosis_names_a_contact_and_its_remedy_works():
    with pytest.warns(qrm.ReliabilityWarning, match="imperfect contact between 'a' and 'b'"):
        found = qrm.reconstruct(two_slabs(2), replace(SLABS, contact=None), record(), walls="insulated")
    assert found.verdict == "failed"
    contact, estimate = map(
        ast.literal_eval, re.search(r"contact=(\{.*\}).*estimate=(\[.*\])", found.warnings[0]).groups()
    )
    assert_right(
        qrm.reconstruct(two_slabs(2), replace(SLABS, contact=contact), record(), walls="insulated", estimate=estimate)
    )


@pytest.mark.slow
def test_the_diagnosis_names_a_wrong_conductance():
    with pytest.warns(qrm.ReliabilityWarning, match=r"the contact's conductance x 0\.2[45]"):
        qrm.reconstruct(two_slabs(2), replace(SLABS, contact={("a", "b"): 10}), record(), walls="insulated")


def test_a_poor_contact_keeps_the_late_samples():
    mode, times, points = slab_mode(0.005), np.r_[0, np.geomspace(0.005, 100, 200)], np.array([0, 0.2, 0.3])
    data = qrm.add_noise(qrm.CauchyData(points, times, mode(points[:, None], times)), 0.002)
    # Of the far part, the sensors feel only its mean.
    with pytest.warns(qrm.ReliabilityWarning, match="only about . patterns"):
        found = qrm.reconstruct(two_slabs(), replace(SLABS, contact={("a", "b"): 0.005}), data, walls="insulated")
    assert found.settings["window"] == 100
    assert found.mean("b").value == pytest.approx(mode(np.array(0.7)), abs=0.02)


@pytest.mark.slow
def test_the_studies_take_a_contact_and_a_changing_coefficient():
    problem = two_slabs(2), replace(SLABS, c="1e-4 * t", ambient=5), record()
    with pytest.warns(qrm.ReliabilityWarning, match="stalls"):
        table = qrm.studies.convergence(
            *problem, exact=lambda x, y: truth(x), walls="insulated", element="p2", levels=2
        )
    assert [row["failure"] for row in table.rows] == ["", ""]
    assert max(row["error"] for row in table.rows) < 0.03


def test_what_cannot_take_a_contact_says_so():
    square = qrm.gallery.problem("square")
    mesh = square.mesh.with_subdomains({"a": lambda x: x[0] < 0, "b": lambda x: x[0] > 0})
    operator = qrm.Operator(contact={("a", "b"): 1})
    with pytest.raises(qrm.InputError, match="cannot take a contact.*model='corrected'"):
        qrm.reconstruct(mesh, operator, square.data, model="qrm")
    with pytest.raises(qrm.InputError, match="cannot represent a contact.*Use reconstruct"):
        qrm.FiniteDifferenceSolver(mesh, operator, square.data)
    with pytest.raises(qrm.InputError, match="no contact"):
        qrm.gallery.gaussians(mesh, operator, [((0, 0), 0.2, 1)], 16, TIMES)
    with pytest.raises(qrm.InputError, match="the operator has none"):
        qrm.reconstruct(mesh, qrm.Operator(), square.data, estimate=["contact"])


def test_a_part_needs_no_sensor_of_its_own():
    times, points = np.linspace(0, 3, 151), np.array([0.5, 0.75, 1])
    data = qrm.simulate(two_slabs(), SLABS, {"a": 3, "b": 1}, points, times, walls="insulated")
    found = qrm.reconstruct(two_slabs(), SLABS, qrm.add_noise(data, 0.001, "additive"), walls="insulated", support="a")
    assert found.verdict == "passed"
    assert found.mean("a").value == pytest.approx(3, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["spots", "smooth"])
@pytest.mark.parametrize("crosses", [True, False])
def test_a_spot_may_reach_across_a_contact_or_stop_at_it(prior, crosses):
    def f(x, y):
        return np.exp(-((x - 0.34) ** 2 + (y - 0.15) ** 2) / 0.008) * (crosses | (x < JOINT))

    points = [[x, y] for x in (0.1, 0.25, 0.35, 0.45, 0.6) for y in (0, 0.25, 0.4)]
    data = qrm.simulate(two_slabs(2), SLABS, f, points, np.linspace(0, 0.1, 101), walls="insulated")
    data = qrm.add_noise(qrm.CauchyData(points, data.times, data.value), 0.003, "additive")
    found = qrm.reconstruct(two_slabs(2), SLABS, data, walls="insulated", prior=prior)
    probes = np.random.default_rng(0).random((2000, 2)) * [0.7, 0.4]
    assert relative(found.initial(probes), f(*probes.T)) < 0.1
    assert len(found.spots) == (prior == "spots")
    assert (found.peak().resolution or 1) > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stated", "guessed", "words"),
    [
        ({}, [], "between 'a' and 'b' and between 'b' and 'c'"),
        ({("b", "a"): 9}, ["contact:a/b"], "between 'b' and 'c'"),
        ({("a", "b"): 5, ("b", "c"): 6}, [], r"contact:b/c x 0\.2[45]"),
    ],
)
def test_the_remedies_work_for_two_contacts(stated, guessed, words):
    parts = {"a": lambda x: x[0] < 0.3, "b": lambda x: abs(x[0] - 0.45) < 0.15, "c": lambda x: x[0] > 0.6}
    mesh = qrm.domains.interval(size=0.02).with_subdomains(parts)
    operator = qrm.Operator(A={"a": 1, "b": 0.5, "c": 2}, capacity=1, contact={("a", "b"): 5, ("b", "c"): 1.5})
    points = [0, 0.1, 0.2, 0.4, 0.5, 0.7, 0.85, 1]
    data = qrm.simulate(mesh, operator, {"a": 3, "b": 1, "c": 2}, points, np.linspace(0, 1, 201), walls="insulated")
    data = qrm.add_noise(qrm.CauchyData(points, data.times, data.value), 0.002, "additive")
    with pytest.warns(qrm.ReliabilityWarning, match=words):
        found = qrm.reconstruct(mesh, replace(operator, contact=stated), data, walls="insulated", estimate=guessed)
    contact, estimate = re.search(r"(?:contact=(\{.*\}).*)?estimate=(\[.*\])", found.warnings[0]).groups()
    mended = replace(operator, contact=ast.literal_eval(contact) if contact else stated)
    found = qrm.reconstruct(mesh, mended, data, walls="insulated", estimate=ast.literal_eval(estimate))
    assert found.verdict == "passed"
    np.testing.assert_allclose(found.initial([0.15, 0.45, 0.8]), [3, 1, 2], atol=0.03)
