"""What a user would write instead: time stepping, its adjoint, and LSQR stopped at its best iterate.

The measured flux drives Crank-Nicolson steps on P1 elements, one for each sample, and the values are fitted.
The truth picks the iterate, which no user could do, and finding it is not timed.
"""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr, splu
from scipy.spatial import KDTree
from skfem.helpers import dot, grad, mul

from fem_qrm.elements.families.lagrange import P1
from fem_qrm.elements.space import Space
from fem_qrm.problem.operator import sample_coefficient


class TimeStepping:
    """The map from f to the sensors' values, for evenly spaced samples up to `window`."""

    def __init__(self, case, data, window=np.inf):
        mesh, kept = case.mesh, data.times <= window * (1 + 1e-9)
        element = skfem.ElementTriP1() if mesh.dim() == 2 else skfem.ElementTetP1()
        cells, rim = skfem.Basis(mesh, element), skfem.FacetBasis(mesh, element)
        A, b, c = (sample_coefficient(case.operator, name, np.asarray(cells.global_coordinates())) for name in "Abc")
        K = skfem.BilinearForm(lambda u, v, _: dot(mul(A, grad(u)), grad(v)) - (dot(b, grad(u)) + c * u) * v)
        mass = skfem.BilinearForm(lambda u, v, _: u * v)
        K, M, step = K.assemble(cells), mass.assemble(cells), data.times[1] - data.times[0]
        self._factor = splu((M + step / 2 * K).tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        self._explicit = (M - step / 2 * K).tocsr()
        self._observe = Space(mesh, P1).probes(data.points)[0]
        self._explicit_T, self._observe_T = self._explicit.T.tocsr(), self._observe.T.tocsr()
        # Scaling by the nodes' sizes makes LSQR minimise the L2 norm, whatever the mesh.
        self.scale, self._count = np.ravel(M.sum(axis=1)) ** -0.5, kept.sum()
        flux = _to_nodes(mesh, data.points) @ data.flux[:, kept]
        loads = step * mass.assemble(rim) @ (flux[:, 1:] + flux[:, :-1]) / 2
        self.target = (data.value[:, kept] - case.ambient).T.ravel() - self.forward(0 * self.scale, loads)

    def forward(self, g, loads=None):
        u = self.scale * g
        seen = [self._observe @ u]
        for n in range(self._count - 1):
            u = self._factor.solve(self._explicit @ u + (0 if loads is None else loads[:, n]))
            seen.append(self._observe @ u)
        return np.concatenate(seen)

    def adjoint(self, residual):
        rows = residual.reshape(self._count, -1)
        p = self._observe_T @ rows[-1]
        for row in rows[-2::-1]:
            p = self._explicit_T @ self._factor.solve(p, "T") + self._observe_T @ row
        return self.scale * p

    def solve(self, iterations):
        """Return f at the vertices, above the ambient level."""
        shape = len(self.target), len(self.scale)
        operator = LinearOperator(shape, self.forward, self.adjoint, dtype=float)
        return self.scale * lsqr(operator, self.target, atol=0, btol=0, conlim=0, iter_lim=iterations)[0]

    def iterates(self, count):
        """Yield LSQR's iterates in one pass, by the equivalent conjugate gradients on the normal equations."""
        g, residual = 0 * self.scale, self.target.copy()
        direction = slope = self.adjoint(residual)
        for _ in range(count):
            image, before = self.forward(direction), slope @ slope
            length = before / (image @ image)
            g, residual = g + length * direction, residual - length * image
            slope = self.adjoint(residual)
            direction = slope + (slope @ slope) / before * direction
            yield self.scale * g


def error_history(case, data, window=np.inf, most=400):
    """Return the error after each iteration, until it has stopped falling."""
    probes, errors = Space(case.mesh, P1).probes(case.probes)[0], []
    for f in TimeStepping(case, data, window).iterates(most):
        errors.append(case.error(case.ambient + probes @ f))
        if len(errors) > 1.5 * np.argmin(errors) + 30:
            break
    return np.array(errors)


def _to_nodes(mesh, sensors):
    """Interpolate from the nearest few sensors to the boundary's nodes."""
    nodes = mesh.boundary_nodes()
    distances, nearest = KDTree(sensors).query(mesh.p.T[nodes], k=mesh.dim())
    weights = 1 / (distances + 1e-9 * distances.max())
    weights /= weights.sum(axis=1, keepdims=True)
    where = np.repeat(nodes, mesh.dim()), nearest.ravel()
    return sparse.csr_array((weights.ravel(), where), shape=(mesh.nvertices, len(sensors)))
