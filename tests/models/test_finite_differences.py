import numpy as np
import pytest
import shapes
from helpers import changed, relative
from shapes import EXACT_SETTINGS, Growing

import fem_qrm as qrm
from fem_qrm import gallery
from fem_qrm.models.differences.grid import Grid
from fem_qrm.models.differences.stencil import stencil

SMALL = {"grid": 31, "n_modes": 11, "window": 0.12}


@pytest.mark.slow
def test_the_scheme_converges_to_an_exact_solution_of_the_coupled_system():
    mesh, operator = qrm.domains.rectangle((-2, -2), (2, 2)), qrm.Operator(c=-0.3)
    problem = gallery.coupled(mesh, operator, 400, np.linspace(0, 4, 41))
    options = {"n_modes": 4, "rate": 1.0, "epsilon": 1e-12, "basis": "continuous", "background": 0}
    for order in (1, 2):
        errors = []
        for grid in (21, 41, 81):
            solver = qrm.FiniteDifferenceSolver(mesh, operator, problem.data, grid=grid, neumann_order=order, **options)
            errors.append(problem.error(solver.solve()))
        assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(order, abs=0.35)


@pytest.mark.slow
def test_two_bumps_are_found():
    problem = gallery.paper_test(2, grid=41)
    solver = qrm.FiniteDifferenceSolver(problem.mesh, problem.operator, problem.data, grid=41, n_modes=14, window=1.0)
    left, middle, right = solver.solve(qrm.add_noise(problem.data, 0.25)).initial([[-0.95, 0], [0, 0], [0.95, 0]])
    assert (left, right) == pytest.approx((1, 1), abs=0.25)
    assert middle < 0.1


def test_units_and_background_do_not_matter(square):
    plain = qrm.FiniteDifferenceSolver(square.mesh, square.operator, square.data, **SMALL).solve()
    data = square.data
    data = changed(
        data, points=data.points / 100, times=data.times * 60, value=data.value + 293.15, flux=data.flux / 6000
    )
    solver = qrm.FiniteDifferenceSolver(
        square.mesh.scaled(0.01), qrm.Operator(A=1e-4 / 60), data, **SMALL | {"window": 7.2}
    )
    assert relative(solver.solve().initial() - 293.15, plain.initial()) < 1e-6


def test_the_general_operator_has_order_two():
    exact, shape, mesh = Growing(2), shapes.square(), qrm.domains.rectangle((-1, -1), (1, 1))
    data, errors = exact.record(shape.points, shape.normals), []
    options = EXACT_SETTINGS | {"rate": 1.0, "basis": "continuous", "neumann_order": 2}
    for grid in (41, 81, 161):
        result = qrm.FiniteDifferenceSolver(mesh, exact.operator, data, grid=grid, **options).solve()
        errors.append(relative(result.initial(), exact.u(*result.mesh.p)))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.2)
    assert errors[-1] < 1e-5


def test_the_stencil_is_the_papers_for_plain_diffusion():
    grid = Grid(9, 1)
    u = np.random.default_rng(0).random((9, 9))
    A, b, c = (lambda x, entry=entry: np.multiply.outer(entry, np.ones(len(x))) for entry in (np.eye(2), [0, 0], 0.7))
    five_points = (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]) / 0.5**2
    L = stencil(grid, A, b, c)
    np.testing.assert_allclose(L @ u.ravel(), (five_points + 0.7 * u[1:-1, 1:-1]).ravel(), atol=1e-13)
    assert L.nnz == 5 * 7**2


@pytest.mark.parametrize(
    "operator", [qrm.Operator(capacity="2 + x"), qrm.Operator(A="2 + u"), qrm.Operator(heating=qrm.Heating(1))]
)
def test_other_operators_are_refused(square, operator):
    with pytest.raises(qrm.InputError, match="cannot represent.*Use reconstruct"):
        qrm.FiniteDifferenceSolver(square.mesh, operator, square.data, **SMALL)


def test_other_domains_are_refused(disk):
    with pytest.raises(qrm.InputError, match="only a full square"):
        qrm.FiniteDifferenceSolver(disk.mesh, disk.operator, disk.data)
