"""The paper's least-squares system, its weight and its L-curve."""

import numpy as np
import pytest
import skfem
from helpers import changed, relative
from scipy.sparse.linalg import spsolve
from skfem.helpers import dd, dot, grad, trace

import fem_qrm as qrm

SIZES = {None: 0.1, "p1": 0.14, "p2": 0.3, "morley": 0.2, "argyris": 0.45}
SOURCE = [((0.25, -0.1), 0.22, 1)]


def problem(element, operator=None):
    mesh = qrm.domains.disk(size=SIZES[element])
    return qrm.gallery.gaussians(mesh, operator or qrm.Operator(b=[0.5, 0], c=-1), SOURCE, 64, np.linspace(0, 0.2, 61))


def solver(element, **settings):
    known = problem(element)
    return qrm.Solver(known.mesh, known.operator, qrm.add_noise(known.data, 0.02), element=element, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("element", SIZES)
def test_the_terms_add_up_and_another_solver_gives_the_same_result(element):
    own = solver(element)
    system, expected = own.system, own.solve()
    assert list(system.terms) == ["residual", "regulariser", "value", "flux"]
    assert abs(sum(system.terms.values()) - system.matrix).max() < 1e-12 * abs(system.matrix).max()
    np.testing.assert_allclose(sum(system.loads.values()), system.load)
    assert (abs(system.terms["flux"]).max() == 0) == (element in ("p1", "p2"))
    coefficients = (
        np.linalg.solve(system.matrix.toarray(), system.load)
        if element is None
        else spsolve(system.matrix, system.load)
    )
    result = system.result(coefficients)
    assert relative(result.initial(), expected.initial()) < 1e-6
    assert result.verdict == expected.verdict == "passed"
    assert result.misfits == pytest.approx(expected.misfits, rel=1e-4)


@pytest.mark.parametrize("element", [None, "p2", "argyris"])
def test_the_regulariser_is_epsilon_times_the_h1_product_on_the_basis(element):
    system = solver(element, epsilon=1e-3).system
    h1 = skfem.BilinearForm(lambda u, v, _: u * v + dot(grad(u), grad(v))).assemble(system.basis)
    term = system.terms["regulariser"]
    assert abs(1e-3 * system.for_each_mode(h1) - term).max() < 1e-10 * abs(term).max()


def test_the_terms_are_the_integrals_that_the_manual_gives():
    """On a square, in other units, with Argyris elements and a weight."""
    square = qrm.domains.rectangle((10, 0), (14, 4), size=1.4)
    operator = qrm.Operator(A=3.0, c=-0.5)
    data = qrm.gallery.gaussians(square, operator, [((12, 2), 0.5, 1)], 60, np.linspace(0, 0.3, 61)).data
    system = qrm.Solver(
        square, operator, data, element="argyris", n_modes=4, window=0.2, weight="1 + y", refine=0
    ).system
    U = np.random.default_rng(0).standard_normal((system.basis.N, 4))
    A, c = 3.0 * 0.2 / system.length**2, -0.5 * 0.2

    def weight(basis):
        return 1 + system.origin[1] + system.length * np.asarray(basis.global_coordinates())[1]

    def energy(name):
        return U.ravel() @ system.terms[name] @ U.ravel()

    modes = [system.basis.interpolate(mode) for mode in U.T]
    residual = np.array([A * trace(dd(u)) + c * u for u in modes]) - np.tensordot(system.S, np.array(modes), 1)
    assert energy("residual") == pytest.approx(np.sum(weight(system.basis) * residual**2 * system.basis.dx))
    boundary = system.boundary_basis
    traces = [boundary.interpolate(mode) for mode in U.T]
    misses = {"value": np.array(traces), "flux": np.array([A * dot(grad(u), boundary.normals) for u in traces])}
    for name, miss in misses.items():
        assert energy(name) == pytest.approx(sum(one.ravel() @ system.penalties[name] @ one.ravel() for one in miss))
    heights = np.abs(system.basis.dx.sum(axis=1))[boundary.tind] * 2 / boundary.dx.sum(axis=1)
    expected = 1000 * weight(boundary) * boundary.dx / heights[:, None]
    np.testing.assert_allclose(system.penalties["flux"].diagonal(), expected.ravel())


@pytest.mark.parametrize(
    "physics", [{"reaction": "3 * u * (1 - u)"}, {"heating": qrm.Heating("exp(-20 * x**2)", 5)}, {}]
)
def test_the_load_is_as_solved_with_a_reaction_a_heating_or_a_boundary_layer(physics):
    rod, operator = qrm.domains.interval(-1, 1), qrm.Operator(**physics)
    f = "0.3 + exp(-(x - 0.1)**2 / 0.1) / 2"
    data = qrm.simulate(rod, operator, f, [-1, 1], np.linspace(0, 0.2, 81), walls=qrm.Robin(2, 0))
    own = qrm.Solver(rod, operator, data, element="p2", check=False)
    result = own.system.result(spsolve(own.system.matrix, own.system.load))
    for t in (0, 0.05):
        np.testing.assert_allclose(result.state(None, t), own.solve().state(None, t), atol=1e-5)


@pytest.mark.slow
def test_a_wrong_solution_does_not_pass():
    system = solver("p1").system
    with pytest.warns(qrm.ReliabilityWarning, match="differs by"):
        assert system.result(0.4 * system.coefficients).verdict == "failed"


def test_changing_the_arrays_leaves_the_solver_alone():
    own = solver("p1")
    before = own.solve().initial()
    for array in (own.system.load, own.system.S, own.system.origin, own.system.penalties["value"].data):
        array *= 2
    np.testing.assert_array_equal(own.solve().initial(), before)


def test_bad_requests_are_refused():
    system = solver("p1").system
    with pytest.raises(qrm.InputError, match="must have shape"):
        system.result(system.coefficients[1:])
    with pytest.raises(qrm.InputError, match="finite"):
        system.result(np.nan * system.coefficients)
    with pytest.raises(qrm.InputError, match=r"system\.basis"):
        system.for_each_mode(np.eye(3))
    with pytest.raises(qrm.InputError, match="model='qrm'"):
        _ = solver(None, model="corrected").system


@pytest.mark.slow
@pytest.mark.parametrize("element", SIZES)
def test_a_constant_weight_is_a_smaller_epsilon_and_changes_nothing_automatic(element):
    def f(**settings):
        return solver(element, check=False, **settings).solve().initial()

    assert relative(f(weight=50, epsilon=1e-2), f(epsilon=2e-4)) < 1e-6
    assert relative(f(weight=50), f()) < 1e-6
    assert 1e-3 < relative(f(weight="exp(x)"), f()) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("element", "order"), [("p1", 2), ("p2", 3), ("morley", 2), ("argyris", 6)])
def test_a_weight_keeps_each_elements_order(element, order):
    mesh = qrm.domains.disk(size=0.8 if element == "argyris" else 0.35)
    known = qrm.gallery.coupled(mesh, qrm.Operator(b=[0.4, 0], c=-1), 200, np.linspace(0, 0.5, 41), n_modes=3)
    settings = {"n_modes": 3, "window": 0.5, "epsilon": 1e-14, "weight": "exp(x - y)", "check": False, "background": 0}
    errors = [
        known.error(qrm.reconstruct(mesh, known.operator, known.data, element=element, refine=refine, **settings))
        for refine in range(3)
    ]
    assert np.log2(errors[1] / errors[2]) == pytest.approx(order, rel=0.2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"weight": "x"}, "must be positive"),
        ({"weight": "exp(100 * x)"}, "vary by a factor"),
        ({"weight": "1 / (x - x)"}, "not finite"),
        ({"weight": 2, "model": "corrected"}, "weight belongs to the paper's model"),
        ({"weight": 2, "walls": "insulated"}, "weight belongs to the paper's model"),
    ],
)
def test_a_bad_weight_is_refused(settings, cause):
    with pytest.raises(qrm.InputError, match=cause):
        solver(None, **settings)


def test_a_weight_is_never_dropped_by_a_change_of_model(disk):
    inner = changed(
        disk.data,
        points=np.r_[[[0, 0]], disk.data.points[1:]],
        flux=np.r_[[disk.data.flux[0] * np.nan], disk.data.flux[1:]],
    )
    with pytest.raises(qrm.InputError, match="inside the body"):
        qrm.reconstruct(disk.mesh, disk.operator, inner, weight="exp(x)")


@pytest.mark.slow
@pytest.mark.parametrize("element", [None, "p1", "argyris"])
def test_the_lcurve_is_that_of_solving_again(element, tmp_path):
    result = solver(element).solve()
    rows = result.lcurve()
    assert rows[20, 0] == pytest.approx(result.settings["epsilon"])
    assert (np.diff(rows[:, 1]) > 0).all()
    assert (np.diff(rows[:, 2]) < 0).all()
    values = []
    for epsilon, _, norm in rows[[0, 20, 40]]:
        system = solver(element, epsilon=epsilon).system
        U = system.coefficients
        penalty = U @ system.terms["regulariser"] @ U
        assert np.sqrt(penalty / epsilon) == pytest.approx(norm, rel=1e-3)
        values.append(U @ system.matrix @ U - penalty - 2 * U @ system.load)
    np.testing.assert_allclose(np.diff(rows[[0, 20, 40], 1] ** 2), np.diff(values), rtol=0.01)
    assert result.plot_lcurve(tmp_path / "curve.png").axes[0].get_ylabel() == "norm of U"


def test_a_weighted_result_says_so_after_saving(tmp_path):
    solver("p1", weight="exp(x)", check=False).solve().save(tmp_path / "weighted.npz")
    assert qrm.load_result(tmp_path / "weighted.npz").settings["weight"] == "exp(x)"
