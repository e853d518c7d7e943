"""Smooth interpolation along the boundary."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..base.validation import Array
from .surface import Surface


class SurfaceSpline:
    """The function of least bending that passes near values given at points of a surface.

    On a curve this is a cubic smoothing spline, and on a surface a thin-plate one. It knows only paths
    along the boundary, so nothing leaks across a gap or between loops. At the end of a line it is their mean.

    Parameters
    ----------
    surface : Surface
    probes : sparse matrix, shape (m, nodes)
        Evaluates at the points.
    continuous : bool
        Tie the two sides of a corner together, as for a value. Otherwise one side borrows from the
        other only when it has no points of its own.
    blur : float
        The length under which detail is averaged away.
    """

    def __init__(self, surface: Surface, probes: sparse.csr_array, continuous: bool, blur: float = 0.0) -> None:
        count, dim = probes.shape[0], max(surface.dim - 1, 1)
        share = surface.measures.sum() / count
        spacing = share ** (1 / dim)
        bending = max(blur, spacing / 40) ** 4 / share
        # Bending at a cut also counts the slope there, so keep just enough of it to fix that slope.
        node_size = surface.node_measures ** (1 / dim)
        softness = surface.node_measures * np.where(surface.on_cut, 1 + 30 * spacing / node_size, 1)
        nodes = len(surface.points)
        jumps = sparse.eye_array(nodes, format="csr")
        jumps = jumps[surface.seams[:, 0]] - jumps[surface.seams[:, 1]]
        faint = bending * spacing ** (dim - 4)
        tie = 1.0 if continuous else 1e-5 * faint
        fit = (
            probes.T @ probes
            + tie * jumps.T @ jumps
            + sparse.diags_array(1e-11 * faint * surface.node_measures / share)
        )
        # The mixed form stays accurate on graded meshes, where the fourth-order matrix would not.
        K = np.sqrt(bending) * surface.stiffness()
        system = sparse.block_array([[fit, K], [K, -sparse.diags_array(softness)]], format="csc")
        self._solve, self._spread = splu(system).solve, sparse.csr_array(probes.T)

    def __call__(self, values: Array) -> Array:
        """Map values at the points, shape (m, k), to the surface's nodes, shape (nodes, k)."""
        load = self._spread @ values
        return np.ascontiguousarray(self._solve(np.vstack([load, np.zeros_like(load)]))[: len(load)])
