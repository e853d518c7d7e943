"""The unknown input on the part of the boundary that is no known wall.

It is a sum of boundary splines, each with a history of its own. A spline belongs to a channel of flux sensors, whose
readings then fix its history up to their noise, or it fills a stretch that has none.
"""

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.exponentials import Exponentials
from ....meshing import simplices
from ....planning.setup import CorrectedSetup
from ....sensors.spline import SurfaceSpline
from ....sensors.surface import Surface
from .. import tuning
from ..forward_map.channels import Channels, Rows

# The derivative of a history that the prior penalises.
_SMOOTHNESS = 4


def boundary_splines(setup: CorrectedSetup, is_open: Array, channels: Channels) -> tuple[Array, Array]:
    """Return the splines at the rim's quadrature points and at the sensors. Those of the `channels` come first."""
    sensors, rim, spacing = setup.sensors, setup.space.rim, setup.boundary_spacing
    if not is_open.any():
        return np.zeros((rim.dx.size, 0)), np.zeros((len(sensors.feet), 0))
    surface = sensors.surface
    if not is_open.all() or sensors.spacing > 2 * spacing:
        surface = Surface(setup.body, setup.body.boundary[is_open], spacing / (4 if setup.body.dim == 2 else 1.5))
    at_sensors = surface.probes(surface.locate(sensors.feet))
    feet = sensors.feet[channels.averaging.indices]
    reach = max(spacing, min(sensors.spacing, setup.scales.depth)) if len(feet) else spacing
    most = int(surface.measures.sum() / (spacing / 2) ** (surface.dim - 1)) + 2
    fillers = surface.centres[simplices.spread_points(surface.centres, most, feet, apart=reach)]
    knots = sparse.csr_array(sparse.vstack([channels.averaging @ at_sensors, surface.probes(surface.locate(fillers))]))
    splines = SurfaceSpline(surface, knots, continuous=False)(np.eye(knots.shape[0]))
    inside = np.repeat(is_open, rim.dx.shape[1])
    at_rim = np.zeros((len(inside), knots.shape[0]))
    at_rim[inside] = surface.probes(surface.locate(setup.space.rim_on_chords[inside])) @ splines
    return at_rim, at_sensors @ splines


class FluxHistories:
    """What is known of the splines' coefficients in the time basis: a mean, and root @ (standard normal).

    Attributes
    ----------
    roots : shape (q, N, N)
    """

    def __init__(
        self, setup: CorrectedSetup, basis: Exponentials, rows: Rows, readings: Array, variance: Array, sizes: Array
    ) -> None:
        """`rows` have `readings` with `variance`. `sizes`, shape (q,), say how large each spline's input may be."""
        self._rows = rows
        design = rows.on_grid(basis.grid) @ basis.values
        self._weighted = design / variance[:, None]
        measured = np.zeros((len(sizes), basis.size, basis.size))
        for knot, block in enumerate(rows.blocks):
            measured[knot] = design[block].T @ self._weighted[block]
        load = self._load(readings, len(sizes))[..., None]

        def roots_and_costs(memory: float) -> tuple[Array, Array]:
            """Give each spline the size that suits its readings, which is small where they are only noise."""
            unit = _prior_precision(setup, basis, memory)
            whitening = np.linalg.inv(np.linalg.cholesky(unit))
            strengths, directions = np.linalg.eigh(whitening @ measured @ whitening.T)
            powers = (directions.swapaxes(1, 2) @ whitening @ load)[..., 0] ** 2
            variances = (np.array(tuning.FLUX_SHARES)[:, None] * sizes)[..., None] ** 2
            gains = 1 + variances * strengths.clip(0)
            costs = (np.log(gains) - variances * powers / gains).sum(axis=2)
            # Where the readings cannot tell, and where there are none, the largest size stands.
            best = (costs + np.arange(len(costs))[:, None] * tuning.FLUX_SHARE_PENALTY).argmin(axis=0)
            variance = variances[best, np.arange(len(sizes))]
            return whitening.T @ directions / np.sqrt(strengths.clip(0) + 1 / variance)[:, None], costs.min(axis=0)

        # The readings say how smooth the histories are, and so how well they are known between the rows.
        memories = tuning.FLUX_MEMORIES if len(rows) else tuning.FLUX_MEMORIES[:1]
        self.roots = min(map(roots_and_costs, memories), key=lambda pair: pair[1].sum())[0]

    def _load(self, readings: Array, count: int) -> Array:
        load = np.zeros((count, self._weighted.shape[1]))
        np.add.at(load, self._rows.channel, self._weighted * readings[:, None])
        return load

    def mean(self, samples: Array) -> Array:
        """Return the likeliest coefficients, shape (q, N), given samples of the input, shape (m, k)."""
        load = self._load(self._rows.means(samples), len(self.roots))
        return np.asarray(np.einsum("qab,qb->qa", self.roots, np.einsum("qab,qa->qb", self.roots, load)))


def _prior_precision(setup: CorrectedSetup, basis: Exponentials, memory: float) -> Array:
    """A history is of unit size, and smooth over `memory` bins. The identity bounds it after the window."""
    warped = setup.window.warp(basis.grid.nodes)
    # A window in which next to nothing diffuses still counts as a bin.
    warped = warped / min(warped[-1], 1.0)
    even = np.linspace(0, warped[-1], 3 * int(warped[-1] + 2))
    values = basis.grid.interpolation(np.interp(even, warped, basis.grid.nodes)) @ basis.values
    bends = np.diff(values, _SMOOTHNESS, axis=0) * (memory / even[1]) ** _SMOOTHNESS
    return np.asarray((values.T @ values + bends.T @ bends) * even[1] / (3 * memory) + 0.1 * np.eye(basis.size))
