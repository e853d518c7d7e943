"""
A regulariser of your own
=========================

Solve the paper's least-squares system with one term changed, for any element. Here the new regulariser damps f near
the boundary.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import spsolve

import fem_qrm as qrm


@skfem.BilinearForm
def near_boundary(u, v, w):
    # The system's mesh is scaled to run from -1 to 1.
    return (w.x[0] ** 2 + w.x[1] ** 2) ** 4 * u * v


def main(element="p2", size=0.2):
    disk = qrm.domains.disk(size=size)
    problem = qrm.gallery.gaussians(disk, qrm.Operator(), [((0.25, -0.1), 0.22, 1)], 64, np.linspace(0, 0.2, 61))
    solver = qrm.Solver(disk, problem.operator, qrm.add_noise(problem.data, 0.05), element=element)

    system = solver.system
    regulariser = 100 * system.epsilon * system.for_each_mode(near_boundary.assemble(system.basis))
    matrix = system.matrix - system.terms["regulariser"] + regulariser
    result = system.result(spsolve(matrix, system.load))

    own, default = problem.error(result), problem.error(solver.solve())
    print(f"Error {own:.3f} with this regulariser, and {default:.3f} with the default. Verdict: {result.verdict}")
    result.plot("own-variant.png")
    return own, default


if __name__ == "__main__":
    main()
