from dataclasses import replace

import numpy as np
import pytest
import skfem
from changing_forms import JOINT, SLABS, orders, slab_mode, two_slabs
from helpers import relative
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem.models import mass

import fem_qrm as qrm

TIMES = np.linspace(0, 0.2, 11)


def spread(dim, count=60):
    return np.random.default_rng(0).random((count, dim)) * [1, 0.4, 0.4][:dim]


def values(model, f):
    return (model @ f(*model.nodes.T)).reshape(-1, len(TIMES))


@pytest.mark.parametrize(("element", "order"), [("p1", 2), ("p2", 3)])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_two_slabs_converge_at_full_order(dim, element, order):
    mode, points, errors = slab_mode(number=1), spread(dim, 200), []
    for refine in range(3):
        model = qrm.ForwardModel(two_slabs(dim, 0.2), SLABS, points, TIMES, element=element, refine=refine)
        errors.append(relative(values(model, lambda x, *_: mode(x)), mode(points[:, :1], TIMES)))
    assert np.abs(orders(errors) - order).max() < 0.35, errors
    assert errors[-1] < 4 / 10**order


@pytest.mark.parametrize("conductance", [1e-3, 2.5, 1e3, 1e30])
def test_the_simulator_follows_two_slabs(conductance):
    mode, points = slab_mode(min(conductance, 1e9)), np.array([0, 0.2, JOINT - 1e-4, JOINT + 1e-4, 1])
    operator = replace(SLABS, contact={("b", "a"): conductance})
    data = qrm.simulate(two_slabs(), operator, mode, points, TIMES, walls="insulated", tolerance=1e-4)
    assert np.abs(data.value - mode(points[:, None], TIMES)).max() < 2e-4


def test_a_sensor_on_the_contact_reads_the_mean_of_its_sides():
    points = [[JOINT - 1e-5, 0.13], [JOINT + 1e-5, 0.13], [JOINT, 0.13], [JOINT, 0.4]]
    left, right, *on = values(qrm.ForwardModel(two_slabs(2), SLABS, points, TIMES), lambda x, _: slab_mode()(x))
    assert abs(left[0] - right[0]) > 0.5
    np.testing.assert_allclose(on, [(left + right) / 2] * 2, atol=1e-3)


def test_a_curved_contact_is_that_of_a_cylinder():
    """A disk's core, on second-order cells, against its radius alone."""
    polar = qrm.domains.rectangle((0.5, 0), (1, 1), size=0.125)
    radius, turn = polar.p
    angle = np.pi / 2 * turn
    straight = skfem.MeshTri(np.array([radius * np.cos(angle), radius * np.sin(angle)]), polar.t)
    nodes = skfem.MeshTri2.from_mesh(polar).p
    bent = replace(
        skfem.MeshTri2.from_mesh(straight),
        doflocs=nodes[0] * np.array([np.cos(np.pi / 2 * nodes[1]), np.sin(np.pi / 2 * nodes[1])]),
    )
    is_inner = radius[polar.t].mean(axis=0) < 0.75
    bent = bent.with_subdomains({"a": np.flatnonzero(is_inner), "b": np.flatnonzero(~is_inner)})
    line = qrm.domains.interval(0.5, 1, size=0.01).with_subdomains(
        {"a": lambda x: x[0] < 0.75, "b": lambda x: x[0] > 0.75}
    )
    radii = np.array([0.55, 0.749, 0.751, 0.95])
    model = qrm.ForwardModel(bent, SLABS, radii[:, None] * [0.6, 0.8], TIMES)
    found = values(model, lambda x, y: 1.0 * (np.hypot(x, y) < 0.75))
    exact = qrm.simulate(line, replace(SLABS, symmetry="cylindrical"), "x < 0.75", radii, TIMES, walls="insulated")
    assert np.abs(found - exact.value).max() < 2e-3


@settings(max_examples=10, deadline=None)
@given(st.floats(-2, 4), st.integers(0, 100))
def test_heat_is_kept_where_a_contact_ends_inside_the_body(exponent, seed):
    mesh = qrm.domains.rectangle((0, 0), (1, 1), size=0.25).with_subdomains(
        {"a": lambda x: (x[0] < 0.5) & (x[1] < 0.5), "b": lambda x: (x[0] > 0.5) & (x[1] < 0.5)}
    )
    operator = qrm.Operator(contact={("a", "b"): 10**exponent})
    model = qrm.ForwardModel(mesh, operator, [[0.1, 0.1], [0.9, 0.9]], [0, 5])
    f = np.random.default_rng(seed).random(len(model.nodes))
    # The tip of the cut has one unknown, and its other four nodes two.
    assert len(f) == 9**2 + 4
    np.testing.assert_allclose((model @ f)[1::2], (mass.assemble(model.basis) @ f).sum(), rtol=1e-3)


def test_a_current_carries_its_load_across_a_contact():
    """With next to no conductance, a pulse must still come out on the other side, whole."""
    mesh = qrm.domains.interval(0, 4, size=0.01).with_subdomains({"a": lambda x: x[0] < 1.5, "b": lambda x: x[0] > 1.5})
    x = np.linspace(0, 4, 401) + 0.003
    for sign, origin in ((1, 0.8), (-1, 2.5)):
        operator = qrm.Operator(A=0.005, b=-sign, contact={("a", "b"): 1e-6})
        model = qrm.ForwardModel(mesh, operator, x[:-1], [0, 1.6])
        before, after = (model @ np.exp(-((model.nodes[:, 0] - origin) ** 2) / 0.02)).reshape(-1, 2).T
        assert after.sum() == pytest.approx(before.sum(), rel=2e-3)
        assert x[after.argmax()] == pytest.approx(origin + sign * 1.6, abs=0.03)


@pytest.mark.parametrize(
    ("contact", "words"),
    [
        ({("a", "b"): 0}, "positive.*mesh a gap"),
        ({("a", "b"): -3}, "positive"),
        ({("a", "b"): np.inf}, "Leave a perfect contact out"),
        ({("a", "a"): 1}, "two different"),
        ({("a", "b"): 1, ("b", "a"): 2}, "once"),
        ({"a": 1}, "each pair of subdomains"),
        (2e4, "each pair of subdomains"),
        ({("a", "far"): 1}, "do not touch"),
        ({("a", "bb"): 1}, "mesh lacks"),
        ({("a", "b"): 1, ("a", "near"): 1}, "same interface"),
    ],
)
def test_a_contact_that_cannot_be_is_refused(contact, words):
    mesh = two_slabs().with_subdomains({"far": lambda x: x[0] > 0.8, "near": lambda x: abs(x[0] - 0.5) < 0.1})
    with pytest.raises(qrm.InputError, match=words):
        qrm.simulate(mesh, qrm.Operator(contact=contact), "x", [0, 1], TIMES, walls="insulated")


def test_a_contact_needs_walls_to_be_simulated():
    with pytest.raises(qrm.InputError, match="Give walls="):
        qrm.simulate(two_slabs(), SLABS, "x", [0, 1], TIMES)
