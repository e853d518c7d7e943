"""Does our frontal LU still earn its place beside SuperLU? Both solve M + K with drift, for P2 elements."""

import numpy as np
from cases import print_row, timed
from threadpoolctl import threadpool_limits

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.elements.weak_operator import weak_operator
from fem_qrm.linalg.backends import sparse_lu
from fem_qrm.linalg.frontal_lu import FrontalLU
from fem_qrm.meshing.body import Body

COLUMNS = 60


def compare(name, mesh):
    body = Body.of(mesh, qrm.Operator(b=np.ones(mesh.dim()).tolist()))
    space = Space(body.mesh, P2, body.frame)
    operator = weak_operator(space, body)
    matrix = operator.M + operator.K
    order = space.elimination_order
    loads = np.random.default_rng(0).standard_normal((space.size, COLUMNS))
    ours, our_factoring = timed(lambda: FrontalLU(order.permuted(matrix), order))
    theirs, their_factoring = timed(lambda: sparse_lu(matrix))
    ratios = [their_factoring / our_factoring]
    for columns in (loads[:, :1], loads):
        solved, our_seconds = timed(lambda columns=columns: ours.solve(columns[order.order])[order.position])
        expected, their_seconds = timed(lambda columns=columns: theirs.solve(columns))
        np.testing.assert_allclose(solved, expected, atol=1e-8 * np.abs(expected).max())
        ratios.append(their_seconds / our_seconds)
    print_row(name, f"{space.size:,}", *ratios)


def main():
    print_row("body", "unknowns", "SuperLU's time over ours: to factorise", "for one load", f"for {COLUMNS} loads")
    with threadpool_limits(1):
        compare("disk", qrm.domains.disk(size=0.03))
        compare("ball", qrm.domains.ball(size=0.15))


if __name__ == "__main__":
    main()
