"""The mean of a prior that meets fixed walls of different values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import integration
from ....elements.weak_operator import weak_operator
from ....forward.walls import wall_terms
from ....linalg.backends import sparse_lu
from ....planning.setup import CorrectedSetup
from ....problem.history import level_at
from ....problem.walls import Fixed, is_known
from ..forward_map.splines import Splines


def steady_between_walls(setup: CorrectedSetup, splines: Splines) -> Array | None:
    """Return the splines' coefficients for steady conduction between the fixed walls, at their values at the start."""
    space = setup.space
    walls = wall_terms(space, setup.body, setup.settings.walls)
    fixed = [wall for wall in setup.settings.walls.values() if isinstance(wall, Fixed)]
    if not walls.fixed.any() or setup.shows_background or not all(map(is_known, fixed)):
        return None
    walls = replace(walls, exchange=walls.exchange * walls.fixed)
    start = np.array([setup.window.start])
    levels = [
        level_at(wall.value, start)[0] if isinstance(wall, Fixed) else 0.0 for wall in setup.settings.walls.values()
    ]
    on_facets = np.array(levels)[walls.owners]
    middle = np.median(on_facets[walls.fixed])
    load = integration(space.facet_basis) @ np.repeat(
        walls.exchange * (on_facets - middle), space.facet_basis.dx.shape[1]
    )
    functions = splines.functions
    diffusion = functions.T @ weak_operator(space, setup.body).diffusion @ functions
    # The faint ridge settles a separate part with no fixed wall, and splines that the mesh cannot tell apart.
    ridge = sparse.diags_array(1e-8 * diffusion.diagonal())
    matrix = diffusion + ridge + functions.T @ walls.matrix(space) @ functions
    return np.asarray(middle + sparse_lu(matrix).solve(functions.T @ load))
