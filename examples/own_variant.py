"""The mixed method from scikit-fem forms and the time basis alone: a starting point for your own variant."""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

import fem_qrm as qrm


@skfem.BilinearForm
def stiffness(u, v, _):
    return dot(grad(u), grad(v))


@skfem.BilinearForm
def mass(u, v, _):
    return u * v


def main(size=0.06, n_modes=11, window=0.11, epsilon=1e-8):
    # For brevity, the sensors stand on the boundary nodes of a unit disk, where the normal is the position.
    mesh = qrm.domains.disk(size=size)
    rim, inner = mesh.boundary_nodes(), mesh.interior_nodes()
    sensors = mesh.p.T[rim]
    source = [((0.25, -0.1), 0.22, 1)]
    data = qrm.gallery.gaussians(mesh, qrm.Operator(), source, sensors, np.linspace(0, 0.2, 61), normals=sensors).data

    psi = qrm.TimeBasis(n_modes, window)
    F = psi.project(data.times, data.value)
    G = psi.project(data.times, data.flux)

    cells = skfem.Basis(mesh, skfem.ElementTriP1())
    K = stiffness.assemble(cells)
    M = mass.assemble(cells)
    B = mass.assemble(cells.boundary())[:, rim]

    # The weak residual of L U = S U is (K x I + M x S) U - B G, measured with the inverse of the lumped mass.
    identity = sparse.identity(n_modes)
    R = (sparse.kron(K, identity) + sparse.kron(M, psi.S)).tocsc()
    W = sparse.kron(sparse.diags(1 / np.ravel(M.sum(axis=1))), identity)
    normal = (R.T @ W @ R + epsilon * sparse.kron(M + K, identity)).tocsr()
    right_hand_side = R.T @ W @ (B @ G).ravel()

    # The value is imposed exactly: U = F on the boundary.
    U = np.zeros((mesh.nvertices, n_modes))
    U[rim] = F
    free = np.arange(U.size).reshape(U.shape)[inner].ravel()
    defect = right_hand_side - normal @ U.ravel()
    U[inner] = spsolve(normal[free][:, free].tocsc(), defect[free]).reshape(-1, n_modes)
    f = U @ psi(0.0)

    reference = qrm.reconstruct(mesh, qrm.Operator(), data, n_modes=n_modes, window=window).initial(mesh.p.T)
    difference = np.linalg.norm(f - reference) / np.linalg.norm(reference)
    print(f"Peak {f.max():.3f} (true: 1), and {difference:.1%} from reconstruct")
    return difference


if __name__ == "__main__":
    main()
