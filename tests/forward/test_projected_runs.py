"""Steps taken in Krylov spaces, against the same steps in the whole space and against a closed form."""

import numpy as np
import pytest
from helpers import relative
from scipy import sparse

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.forward import stepping
from fem_qrm.forward.system import System
from fem_qrm.linalg.backends import general_solver
from fem_qrm.linalg.krylov import KrylovBasis
from fem_qrm.meshing.body import Body
from fem_qrm.problem.walls import parse_walls
from fem_qrm.sensors.boundary import Sensors

SQUARE = qrm.domains.rectangle((-1, -1), (1, 1), size=1 / 14)
TIMES = np.linspace(0.01, 1, 100)
TOLERANCE = 1e-3


def bump(x, y):
    return np.exp(-((x - 0.3) ** 2 + y**2) / 0.05)


def problem(operator, walls, f):
    """Return the arguments that both kinds of run share."""
    body = Body.of(SQUARE, operator)
    space = Space(body.mesh, P2, body.frame)
    system = System.assemble(space, body, parse_walls(walls))
    sensors = Sensors(body, qrm.boundary_points(SQUARE, 12), np.ones(12, dtype=bool))
    outputs = stepping.Outputs.value_and_flux(system, *[sensors.at_feet(space)] * 2, sensors.facets)
    return system, space.points, system.M @ f(*space.points.T), system.histories(0, 1), 0, outputs, TIMES, 12, float


@pytest.fixture
def factorised(monkeypatch):
    """The sizes of the matrices that are factorised."""
    sizes = []

    def counted(matrix, points):
        sizes.append(len(points))
        return general_solver(matrix, points)

    monkeypatch.setattr(stepping, "general_solver", counted)
    return sizes


@pytest.mark.parametrize(
    ("operator", "walls"),
    [
        (qrm.Operator(A="0.01 + (x > 0)", capacity="2 + y"), "insulated"),
        (qrm.Operator(A=0.3), qrm.Fixed(0.5)),
        (qrm.Operator(A=0.3, b=[0.5, 0.2], c=2), qrm.Robin(2, 1)),
        (qrm.Operator(A=0.3), qrm.Robin(2, "t > 0.4")),
        (qrm.Operator(A=0.002, b=["-6*y", "6*x"]), "insulated"),
    ],
    ids=["two materials", "fixed wall", "drift and growth", "a level that jumps", "swirl"],
)
def test_one_factorisation_gives_the_record_of_the_whole_space(operator, walls, factorised):
    arguments = problem(operator, walls, bump)
    found = stepping.projected_run(*arguments, TOLERANCE)
    assert factorised.count(len(arguments[1])) == 1
    for part, expected in zip(np.split(found, 2), np.split(stepping.run(*arguments), 2), strict=True):
        assert np.abs(part - expected).max() <= TOLERANCE * np.abs(expected).max()


def test_a_mode_decays_at_its_own_rate():
    arguments = problem(qrm.Operator(A=0.2), "insulated", lambda x, _: 1 + np.cos(np.pi * x))
    expected = 1 + np.outer(np.cos(np.pi * qrm.boundary_points(SQUARE, 12)[:, 0]), np.exp(-0.2 * np.pi**2 * TIMES))
    assert relative(stepping.projected_run(*arguments, TOLERANCE)[:12], expected) < 1e-4


def test_spaces_that_never_agree_give_way_to_the_whole_one():
    arguments = problem(qrm.Operator(A=0.002, b=["-6*y", "6*x"]), "insulated", bump)
    np.testing.assert_array_equal(stepping.projected_run(*arguments, 1e-12), stepping.run(*arguments))


def test_a_body_at_rest_stays_so():
    assert not stepping.projected_run(*problem(qrm.Operator(), "insulated", lambda x, _: 0 * x), TOLERANCE).any()


def test_a_krylov_basis_is_orthonormal_and_ends_with_its_space():
    M = sparse.diags_array(np.linspace(1, 2, 30))
    rates = np.resize([1.0, 2.0, 5.0], 30)
    basis = KrylovBasis(lambda load: load / (rates * M.diagonal()), M, np.ones((30, 2)), 10)
    V = basis.extended(10)
    np.testing.assert_allclose(V.T @ M @ V, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("drift", [0, 1])
def test_a_solid_is_solved_with_or_without_a_drift(drift):
    body = Body.of(qrm.domains.box(size=1 / 7), qrm.Operator(b=[drift, 0, 0]))
    space = Space(body.mesh, P2, body.frame)
    system = System.assemble(space, body, {})
    matrix = system.M + system.K
    expected = np.random.default_rng(0).standard_normal(space.size)
    assert relative(general_solver(matrix, space.points)(matrix @ expected), expected) < 1e-9
