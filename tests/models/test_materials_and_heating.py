"""Capacity, known heating, walls with a flux and a release, from records in closed form."""

import modes
import numpy as np
import pytest
from helpers import changed, relative

import fem_qrm as qrm

ELEMENTS = [
    {},
    {"element": "p1"},
    {"element": "p2"},
    pytest.param({"element": "morley", "refine": 1}, marks=pytest.mark.slow),
    {"element": "argyris"},
]
BAR = qrm.domains.interval(0, modes.LENGTH).with_subdomains(
    {"steel": lambda x: x[0] < modes.INTERFACE, "aluminium": lambda x: x[0] > modes.INTERFACE}
)
X = np.linspace(0, modes.LENGTH, 201)


def band(x):
    return 60 * np.exp(-(((x - 0.085) / 0.03) ** 2))


def bar_record(points):
    times, x = np.linspace(0, 400, 801), (X[1:] + X[:-1]) / 2
    mean = np.average(band(x), weights=modes.layer_capacity(x))
    series = modes.expansion(modes.layer_modes(80), band, modes.layer_capacity, modes.LENGTH, points, times)
    data = qrm.add_noise(qrm.CauchyData(points, times, 20 + mean + series), 0.002, "additive", background=20)
    return data, float(band(x) @ modes.layer_capacity(x)) * X[1]


def test_steel_meets_aluminium():
    data, heat = bar_record([0, 0.05, 0.13, 0.2])
    result = qrm.reconstruct(BAR, qrm.Operator(A=modes.CONDUCTIVITY, capacity=modes.CAPACITY), data, walls="insulated")
    assert relative(result.initial(X) - 20, band(X)) < 0.03
    assert result.total().value == pytest.approx(heat, rel=0.02)
    assert not any("capacity" in note for note in result.notes)


def test_steel_meets_aluminium_in_the_papers_model():
    data, heat = bar_record([0, 0.2])
    operator = qrm.Operator(A=modes.CONDUCTIVITY, capacity=modes.CAPACITY)
    result = qrm.reconstruct(BAR, operator, changed(data, flux=0 * data.value), model="qrm")
    assert relative(result.initial(X) - 20, band(X)) < 0.2
    assert result.total().value == pytest.approx(heat, rel=0.05)


def test_an_estimated_capacity_counts_in_the_total():
    data, heat = bar_record([0, 0.05, 0.13, 0.2])
    operator = qrm.Operator(A=modes.CONDUCTIVITY, capacity=modes.CAPACITY | {"steel": 8e6})
    result = qrm.reconstruct(BAR, operator, data, walls="insulated", estimate=["capacity:steel"])
    assert result.estimates["capacity:steel"].value == pytest.approx(3.8e6, rel=0.02)
    assert result.operator.capacity["steel"] == pytest.approx(3.8e6, rel=0.02)
    assert abs(result.total().value - heat) < 2 * result.total().std < 0.04 * heat


def test_values_alone_cannot_tell_conductivity_from_capacity():
    operator = qrm.Operator(A=modes.CONDUCTIVITY, capacity=modes.CAPACITY)
    with pytest.warns(qrm.ReliabilityWarning, match="cannot tell A and capacity apart"):
        qrm.reconstruct(BAR, operator, bar_record([0, 0.1, 0.2])[0], walls="insulated", estimate=["A", "capacity"])


@pytest.mark.parametrize(
    ("options", "is_noted"),
    [
        ({"A": {"steel": 1.2e-5, "aluminium": 9.5e-5}}, True),
        ({"A": "where(x < 0.1, 1.2e-5, 9.5e-5)"}, True),
        ({"A": {"steel": 1.2e-5, "aluminium": 9.5e-5}, "capacity": 1}, False),
        ({"A": {"steel": 2e-5, "aluminium": 2e-5}}, False),
        ({"A": "1.2e-5 + 4e-4 * x"}, False),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_jump_of_A_without_a_capacity_is_noted(options, is_noted):
    result = qrm.reconstruct(BAR, qrm.Operator(**options), bar_record([0, 0.2])[0], walls="insulated", check=False)
    assert any("A jumps at (0.1" in note or "A jumps at (0.0999" in note for note in result.notes) == is_noted


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"model": "corrected"}], ids=str)
def test_a_uniform_capacity_changes_only_the_units(disk, settings):
    plain = qrm.reconstruct(disk.mesh, qrm.Operator(), disk.data, **settings)
    operator, data = qrm.Operator(A=4e6, capacity=4e6), changed(disk.data, flux=4e6 * disk.data.flux)
    result = qrm.reconstruct(disk.mesh, operator, data, **settings)
    assert relative(result.initial(), plain.initial()) < 1e-4
    assert result.total().value == pytest.approx(4e6 * plain.total().value, rel=1e-4)


def test_finite_differences_take_a_uniform_capacity(square):
    data = changed(square.data, flux=5 * square.data.flux)
    plain, result = (
        qrm.FiniteDifferenceSolver(square.mesh, operator, record, grid=15, n_modes=6).solve()
        for operator, record in ((qrm.Operator(), square.data), (qrm.Operator(A=5, capacity=5), data))
    )
    assert relative(result.initial(), plain.initial()) < 1e-6
    assert result.total().value == pytest.approx(5 * plain.total().value)


@pytest.mark.parametrize(
    ("element", "size", "order"), [("p1", 0.1, 2), ("p2", 0.25, 3), ("morley", 0.1, 2), ("argyris", 1, 6)]
)
@pytest.mark.slow
def test_each_element_keeps_its_order_under_a_varying_capacity(element, size, order):
    # exp(t) u lies in the span of the time basis, and div grad u = (x^2 + y^2 - 2) u.
    def u(x, y):
        return np.exp(-(x**2 + y**2) / 2)

    mesh, times = qrm.domains.rectangle(size=size), np.linspace(0, 1, 12)
    points = qrm.boundary_points(mesh, 4000)
    value = np.outer(u(*points.T), np.exp(times))
    data = qrm.CauchyData(points, times, value, -value * np.isclose(points, 1).any(axis=1)[:, None])
    operator = qrm.Operator(c="4 - y**2", ambient=0, capacity="2 + x**2")
    settings = {"n_modes": 2, "window": 1, "epsilon": 1e-13, "background": 0, "norm": "l2"}
    table = qrm.studies.convergence(mesh, operator, data, element=element, exact=u, **settings)
    assert table.orders[element] == pytest.approx(order, rel=0.25)


def heated(disk, on, off, centre=(-0.3, 0.3), width=0.08):
    """Return the disk's record with a narrow heater beside its spot, and that heater, for A = capacity = 3."""
    data, power = disk.data, 0.05 / width**2 / (off - on)
    first, second = (modes.steady_gaussian_source(data.points, centre, width, data.times - t) for t in (on, off))
    value, gradient = (power * (one - other) for one, other in zip(first, second, strict=True))
    flux = data.flux + np.einsum("mkd,md->mk", gradient, data.points / np.hypot(*data.points.T)[:, None])
    pattern = f"{3 * power} * exp(-((x - {centre[0]})**2 + (y - {centre[1]})**2) / {2 * width**2})"
    record = qrm.add_noise(changed(data, value=data.value + value, flux=3 * flux), 0.01)
    return record, qrm.Heating(pattern, f"where({on} <= t < {off}, 1, 0)")


@pytest.mark.parametrize("settings", [*ELEMENTS, {"model": "corrected"}], ids=str)
@pytest.mark.slow
def test_a_heater_that_is_switched_off(disk, settings):
    data, heater = heated(disk, 0, 0.03)
    mesh = qrm.domains.disk(size=0.2) if settings.get("element") == "argyris" else disk.mesh
    result = qrm.reconstruct(mesh, qrm.Operator(A=3, capacity=3, heating=heater), data, **settings)
    assert result.settings["model"] == settings.get("model", "qrm")
    assert disk.error(result) < (0.2 if settings.get("element") in ("p1", "morley") else 0.07)
    assert result.check().passed
    inside = np.array([[-0.2, 0.3]])
    rise = 0.05 / 0.08**2 / 0.03 * modes.steady_gaussian_source(inside, (-0.3, 0.3), 0.08, np.array([0.06, 0.03]))[0]
    spot = 0.22**2 / (0.22**2 + 0.12) * np.exp(-(0.45**2 + 0.4**2) / (2 * (0.22**2 + 0.12)))
    assert result.state(inside, 0.06) == pytest.approx(rise[0, 0] - rise[0, 1] + spot, rel=0.1)


def slab_record(rise, points=(0, 0.1, 0.25, 0.5, 0.9, 1.3)):
    """A spot at 0.3 in a deep slab with an insulated face, and some further rise."""
    x, times = np.array(points), np.linspace(0, 0.03, 301)
    spread = 0.06**2 + 2 * times
    images = sum(0.06 / np.sqrt(spread) * np.exp(-((x[:, None] - at) ** 2) / (2 * spread)) for at in (-0.3, 0.3))
    return qrm.add_noise(qrm.CauchyData(x, times, 20 + images + rise(x, times)), 0.002, "additive", background=20)


def slab_error(result):
    x = np.linspace(0, 0.6, 61)
    return relative(result.initial(x) - 20, np.exp(-((x - 0.3) ** 2) / (2 * 0.06**2)))


SLAB = qrm.domains.interval(0, 1.5)


@pytest.mark.parametrize(("on", "off"), [(0, 1), (0, 2e-4), (0.01003, 0.012)])
def test_a_wall_with_a_known_flux(on, off):
    power = 0.1 / (min(off, 0.03) - on)
    data = slab_record(lambda x, t: power * (modes.heated_face(x, t - on) - modes.heated_face(x, t - off)))
    walls = {"left": qrm.Neumann(f"where({on} <= t < {off}, {power}, 0)"), "right": "insulated"}
    result = qrm.reconstruct(SLAB, qrm.Operator(), data, walls=walls)
    assert slab_error(result) < 0.05
    assert result.check().passed


def test_a_flux_and_each_heating_are_estimated():
    data = slab_record(lambda x, t: 3 * modes.heated_face(x, t) + 20 * np.minimum(t, 0.01) - 30 * (t - 0.02).clip(0))
    heating = [qrm.Heating(10, "t < 0.01"), qrm.Heating(-60, qrm.Series([0, 0.02, 0.020001, 0.03], [0, 0, 1, 1]))]
    walls = {"left": qrm.Neumann(5), "right": "insulated"}
    result = qrm.reconstruct(
        SLAB, qrm.Operator(heating=heating), data, walls=walls, estimate=["neumann", "heating:each"]
    )
    found = [result.estimates[name].factor for name in ("neumann", "heating:0", "heating:1")]
    assert found == pytest.approx([0.6, 2, 0.5], rel=0.03)
    assert result.walls["left"].flux == pytest.approx(3, rel=0.03)
    assert slab_error(result) < 0.05


def released(rate_times, rates):
    """The slab's spot, delivered along a rate that is linear between its samples."""
    x, times = np.array([0, 0.1, 0.25, 0.5]), np.linspace(0, 0.05, 301)
    moments = np.linspace(rate_times[0], rate_times[-1], 2001)
    moments = (moments[1:] + moments[:-1]) / 2
    shares, age = np.interp(moments, rate_times, rates), times[:, None] - moments
    spread = 0.06**2 + 2 * age.clip(0)
    spot = sum(0.06 / np.sqrt(spread) * np.exp(-((x[:, None, None] - at) ** 2) / (2 * spread)) for at in (-0.3, 0.3))
    value = 20 + (spot * (age > 0)) @ shares / shares.sum()
    return qrm.add_noise(qrm.CauchyData(x, times, value), 0.002, "additive", background=20)


@pytest.mark.parametrize("release", [0.01, qrm.Series([0.01, 0.012, 0.03], [0, 7, 0])], ids=["even", "logged"])
def test_a_release(release, tmp_path):
    data = released([0, 0.01], [1, 1]) if release == 0.01 else released(release.times, release.values)
    result = qrm.reconstruct(SLAB, qrm.Operator(), data, walls="insulated", release=release)
    assert slab_error(result) < 0.07
    assert result.total().value == pytest.approx(0.06 * np.sqrt(2 * np.pi), rel=0.02)
    assert result.state(0.3, 0) == pytest.approx(20, abs=0.01)
    assert result.std(0.3, 0) < 0.01
    simulated = qrm.simulate(SLAB, qrm.Operator(), result, data.points, data.times, walls="insulated", release=release)
    assert relative(simulated.value - 20, data.value - 20) < 0.01
    result.save(tmp_path / "result.npz")
    assert qrm.load_result(tmp_path / "result.npz").check(qrm.Operator(), data, walls="insulated").misfit < 0.01


def test_a_short_release_late_in_the_record():
    early = released([0, 0.002], [1, 1])
    waiting = 20 + 0.002 * np.random.default_rng(0).standard_normal((len(early.points), 50))
    data = qrm.CauchyData(early.points, np.r_[np.arange(50) / 10, 5 + early.times], np.hstack([waiting, early.value]))
    result = qrm.reconstruct(SLAB, qrm.Operator(), data, walls="insulated", release=([5, 5.002], [1, 1]))
    assert slab_error(result) < 0.05


def test_a_strong_heater_narrower_than_the_cells_leaves_the_papers_picture_alone():
    x, times, k = np.array([0, 1.0]), np.linspace(0, 0.1, 201), np.pi * np.arange(1, 400)[:, None]
    power, width = 3000, 0.01
    heated = power * width * np.sqrt(2 * np.pi) * np.exp(-((k * width) ** 2) / 2) * np.cos(0.73 * k)
    series = 2 * heated * -np.expm1(-(k**2) * times) / k**2 + (k == np.pi) * np.exp(-(k**2) * times)
    value = power * width * np.sqrt(2 * np.pi) * times + np.cos(k * x).T @ series
    operator = qrm.Operator(heating=qrm.Heating(f"{power} * exp(-(x - 0.73)**2 / {2 * width**2})"))
    mesh, data = qrm.domains.interval(size=0.05), qrm.CauchyData(x, times, value, 0 * value)
    result = qrm.reconstruct(mesh, operator, data, element="p2", refine=0)
    assert np.abs(result.initial(mesh.p.T) - np.cos(np.pi * mesh.p[0])).max() < 0.01


def test_a_heater_that_misses_the_mesh_is_warned_of():
    operator = qrm.Operator(heating=qrm.Heating("where(abs(x - 300) < 5, 1, 0)"))
    with pytest.warns(qrm.ReliabilityWarning, match="zero on the whole mesh"):
        qrm.reconstruct(SLAB, operator, slab_record(lambda x, t: 0), walls="insulated")


@pytest.mark.slow
def test_a_diffusivity_given_with_a_capacity_is_warned_of():
    data = bar_record([0, 0.2])[0]
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.reconstruct(
            BAR, qrm.Operator(A=1.2e-5, capacity=3.8e6), changed(data, flux=20 - data.value), model="corrected"
        )
    assert any("check the units of A" in str(warning.message) for warning in heard)


@pytest.mark.parametrize(
    ("operator", "settings", "message"),
    [
        ({"capacity": 0}, {}, "capacity must be positive, got 0"),
        ({"capacity": "x - 0.5"}, {}, "capacity must be positive, but is"),
        ({"heating": "x"}, {}, r"Heating\(pattern, history\)"),
        ({"heating": qrm.Heating(1, qrm.Series([0, 0.02], [1, 1]))}, {}, "with zeros where it was off"),
        ({}, {"release": [0, 60]}, "release must be a length of time"),
        ({}, {"estimate": "heating"}, "the operator has none"),
        ({}, {"estimate": "neumann"}, "no wall is a Neumann wall"),
        ({}, {"release": 0.01, "model": "qrm", "walls": None}, "cannot use the setting release. Use model='corrected'"),
        ({}, {"release": -1}, "zero or more"),
        ({}, {"release": "t < 1"}, "a length of time, or a Series"),
        ({}, {"release": qrm.Series([0, 1], [1, -1])}, "clip it at zero"),
        ({}, {"release": qrm.Series([-1, 1], [1, 1])}, "Give start=-1"),
        ({}, {"release": qrm.Series([1, 2], [1, 1])}, "after the last sample"),
    ],
    ids=range(13),
)
def test_refusals(operator, settings, message):
    data = slab_record(lambda x, t: 0)
    with pytest.raises(qrm.InputError, match=message):
        qrm.reconstruct(SLAB, qrm.Operator(**operator), data, **{"walls": "insulated"} | settings)
