import weakref

import numpy as np
import pytest
from helpers import relative
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import KDTree

import fem_qrm as qrm
from fem_qrm.linalg import cholmod
from fem_qrm.linalg.backends import plan_factorisation
from fem_qrm.linalg.banded import BandedCholesky
from fem_qrm.linalg.block_banded import BlockBandedCholesky
from fem_qrm.linalg.dense import cholesky, inverse_from_factor, spectrum_along, triangular_gram, triangular_inverse
from fem_qrm.linalg.kronecker import KroneckerSum
from fem_qrm.problem.time_basis import UnitBasis


@given(st.integers(0, 1000), st.integers(5, 250), st.integers(1, 6), st.integers(2, 3))
def test_every_factorisation_agrees_with_a_dense_solve(seed, count, modes, dim):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dim))
    first, second = KDTree(points).query_pairs(count ** (-1 / dim), output_type="ndarray").T
    L = sparse.csr_array((rng.standard_normal(len(first)), (first, second)), shape=(count, count))
    identity, S = sparse.eye_array(count, format="csr"), rng.standard_normal((modes, modes))
    matrix = KroneckerSum.least_squares(L.T @ L + identity, L.T, identity, S)
    residual = np.kron(L.toarray(), np.eye(modes)) - np.kron(np.eye(count), S)
    rhs = rng.standard_normal((count * modes, 2))
    expected = np.linalg.solve(residual.T @ residual + np.eye(len(rhs)), rhs)
    factors = [
        plan_factorisation(matrix.graph(), points, modes, name, np.inf).factorise(matrix)
        for name in ("scipy", "cholmod")
    ]
    dense = KroneckerSum([part.toarray() for part in matrix.scalars], matrix.blocks)
    factors.append(BlockBandedCholesky(dense, np.eye(modes), modes))
    for factor in factors:
        assert relative(factor.solve(rhs), expected) < 1e-10


@given(st.integers(2, 60), st.floats(-20, 20), st.integers(0, 100))
def test_the_banded_modes_give_the_same_least_squares_solution(modes, rate, seed):
    basis, rng = UnitBasis(modes, rate), np.random.default_rng(seed)
    L, rhs = 10 * rng.normal(size=(4, 4)), rng.normal(size=(4 * modes, 2))
    matrix = KroneckerSum.least_squares(L.T @ L + np.eye(4), L.T, np.eye(4), basis.S)
    whole = sum(np.kron(*pair) for pair in zip(matrix.scalars, matrix.blocks, strict=True))
    found = BlockBandedCholesky(matrix, *basis.banding).solve(rhs)
    assert relative(found, np.linalg.solve(whole, rhs)) < 1e-8


@pytest.mark.parametrize("rate", [-20, 15])
def test_a_steep_time_basis_is_solved_as_accurately(rate):
    problem = qrm.gallery.gaussians(
        qrm.domains.interval(-1, 1), qrm.Operator(), [(0.2, 0.25, 1)], 2, np.linspace(0, 0.4, 801)
    )
    result = qrm.reconstruct(
        problem.mesh, problem.operator, problem.data, space="reduced", n_modes=40, rate=rate, check=False
    )
    assert problem.error(result) < 0.06


def test_back_ends_give_the_same_reconstruction(disk):
    first, second = (
        qrm.reconstruct(disk.mesh, disk.operator, disk.data, element="p1", backend=name)
        for name in ("scipy", "cholmod")
    )
    assert second.settings["backend"] == "cholmod"
    assert relative(first.initial(), second.initial()) < 1e-7


def rings(radii, spokes):
    """The graph and points of a polar grid."""
    path = sparse.eye_array(len(radii), k=1) + sparse.eye_array(len(radii))
    loop = sparse.csr_array(np.roll(np.eye(spokes), 1, axis=0) + np.eye(spokes))
    graph = sparse.csr_array(sparse.kron(path + path.T, loop + loop.T))
    graph.eliminate_zeros()
    graph.data[:] = 1
    nodes = np.outer(radii, np.exp(2j * np.pi * np.arange(spokes) / spokes)).ravel()
    return graph, np.column_stack([nodes.real, nodes.imag])


def test_cholmod_is_chosen_where_it_saves_work_and_only_if_installed(monkeypatch):
    graded, even = rings(np.geomspace(1e-4, 1, 300), 16), rings(np.linspace(1, 2, 20), 200)
    assert plan_factorisation(*graded, 30, None, np.inf).backend == "cholmod"
    assert plan_factorisation(*even, 30, None, np.inf).backend == "scipy"
    monkeypatch.setattr(cholmod, "is_installed", lambda: False)
    assert plan_factorisation(*graded, 30, None, np.inf).backend == "scipy"
    with pytest.raises(qrm.InputError, match="pip install cvxopt"):
        plan_factorisation(*graded, 30, "cholmod", np.inf)


@given(st.integers(0, 1000), st.integers(1, 330), st.integers(0, 70), st.booleans())
def test_a_band_of_any_width_is_factorised_as_a_dense_matrix_is(seed, size, width, has_far_entry):
    rng = np.random.default_rng(seed)
    lower = np.triu(np.tril(rng.uniform(-1, 1, (size, size)), -1), -width) * (rng.random((size, size)) < 0.3)
    lower[-1, rng.integers(size)] += has_far_entry
    matrix = lower + lower.T + (2 * width + 3) * np.eye(size)
    factor, expected = BandedCholesky(sparse.csr_array(matrix)), np.linalg.inv(np.linalg.cholesky(matrix))
    rhs = rng.standard_normal((size, 3))
    assert relative(factor.forward(rhs.copy()), expected @ rhs) < 1e-12
    assert relative(factor.backward(rhs.copy()), expected.T @ rhs) < 1e-12
    assert relative(triangular_gram(factor.inverse_factor()), np.linalg.inv(matrix)) < 1e-12
    assert relative(inverse_from_factor(cholesky(matrix.copy())), np.linalg.inv(matrix)) < 1e-12


@given(st.integers(0, 1000), st.integers(0, 60), st.integers(0, 80), st.sampled_from([0.0, 1.0]))
def test_the_spectrum_along_a_vector_gives_its_quadratic_forms(seed, size, rank, length):
    rng = np.random.default_rng(seed)
    root, vector = rng.standard_normal((size, rank)), length * rng.standard_normal(size)
    values, powers = spectrum_along(root @ root.T, vector)
    shifted = np.eye(size) + root @ root.T
    assert np.sum(powers / (1 + values)) == pytest.approx(vector @ np.linalg.solve(shifted, vector))
    assert np.log1p(values).sum() == pytest.approx(np.linalg.slogdet(shifted)[1])


def test_a_triangular_inverse_is_freed_without_the_collector():
    lower = np.tril(np.random.default_rng(0).random((300, 300))) + 300 * np.eye(300)
    inverse = triangular_inverse(lower)
    assert inverse @ lower == pytest.approx(np.eye(300), abs=1e-12)
    reference = weakref.ref(inverse)
    del inverse
    assert reference() is None
