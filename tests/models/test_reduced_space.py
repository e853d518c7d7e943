import numpy as np
import pytest
from helpers import relative
from scipy import sparse

from fem_qrm.models.paper.reduced_space import project


@pytest.mark.parametrize("count", [1, 49, 500])
@pytest.mark.parametrize("skew", [0.0, 1e-6, 1.0])
def test_a_projection_is_the_dense_product_whether_or_not_the_matrix_is_symmetric(count, skew):
    rng = np.random.default_rng(0)
    half = sparse.diags_array(rng.standard_normal(4997), offsets=3)
    matrix = half + (1 + skew) * half.T
    functions = rng.standard_normal((5000, count))
    assert relative(project(matrix, functions), functions.T @ (matrix @ functions)) < 1e-12
