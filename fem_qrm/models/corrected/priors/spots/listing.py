"""List the spots of a posterior, in the user's coordinates and units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .....base.validation import Array
from ....estimates import Quantity, Spot
from ....quantities import content_of
from ....reconstruction import Reconstruction
from ... import tuning
from ..prior import LatentPosterior
from .found import FoundSpots
from .shapes import Shapes


@dataclass(frozen=True)
class FittedSpots:
    """The posterior of the spots' parameters: their means as `shapes`, and each spot's covariance, shape (m, q, q)."""

    prior: FoundSpots
    shapes: Shapes
    covariances: Array

    @classmethod
    def of(cls, spots: FoundSpots, latent: LatentPosterior) -> "FittedSpots":
        count, size = spots.shapes.rows.shape
        mean, covariance = latent(spots.jacobian)
        own = covariance.reshape(count, size, count, size)[range(count), :, range(count)]
        shapes = Shapes(spots.usual + spots.spread * mean.reshape(count, size), spots.shapes.homes)
        return cls(spots, shapes, spots.spread[:, :, None] * own * spots.spread[:, None])

    def listed(self, result: Reconstruction) -> tuple[Spot, ...]:
        """Return them from the largest amount down."""
        assert result.spread is not None
        weights = content_of(result)[:, 0] @ result.spread.splines
        spots = [self._spot(int(one), result, weights) for one in np.flatnonzero(self.prior.is_listed)]
        return tuple(sorted(spots, key=lambda spot: -abs(spot.amount.value)))

    def _spot(self, one: int, result: Reconstruction, weights: Array) -> Spot:
        """`weights`, shape (r,), integrate the splines."""
        prior = self.prior
        shape = self.shapes[[one]]
        covariance = self.covariances[one]
        space = result.space
        length = prior.spacing * result.frame.length
        assert result.spread is not None

        def measured(measure: Callable[[Shapes], Array]) -> tuple[Array, Array]:
            slopes = shape.slopes(measure)[0]
            return measure(shape)[0], np.sqrt(np.einsum("ic,ij,jc->c", slopes, covariance, slopes).clip(0))

        top = prior.origin + prior.spacing * shape.centres
        reached = result.spread.splines @ prior.lattice.reach(shape)[0] > 1 / 2
        probe, is_outside = space.probes(top, skin=1e-9)
        if is_outside[0] or (probe @ reached)[0] < 1 / 2:
            top = space.points[[np.where(reached, np.linalg.norm(space.points - top, axis=1), np.inf).argmin()]]
        probe = space.probes(top)[0]
        at_top = (probe @ result.spread.splines).toarray()[0]
        (height,), (height_std,) = measured(partial(Shapes.values, points=(top - prior.origin) / prior.spacing))
        height *= at_top @ prior.lattice.room
        # The splines draw a narrow spot too low.
        peak = result.background + (probe @ result.f)[0] + height - prior.lattice.total(shape) @ at_top
        position = result.frame.physical(top)
        peak_std = max(height_std, result.std(position)[0])

        (amount,), (amount_std,) = measured(lambda shapes: prior.lattice.coefficients(shapes) @ weights[:, None])
        capacity_share = result.capacity_std / (abs(content_of(result)[:, 0] @ result.f) or np.inf)
        amount_std = np.linalg.norm([amount_std, tuning.CALIBRATION * amount, capacity_share * amount])

        widths, widths_std = (length * entry[::-1] for entry in measured(lambda shapes: shapes.full_widths))
        # A point would fit if the variance may be zero, within three of its standard deviations.
        may_be_a_point = shape.is_too_narrow[0] or 6 * np.sqrt(covariance[1 + shape.dim, 1 + shape.dim]) > 1
        return Spot(
            position=Quantity(position[0], length * measured(lambda shapes: shapes.centres)[1]),
            peak=Quantity(float(peak), float(peak_std), resolution=float(widths[-1]) if may_be_a_point else None),
            widths=Quantity(widths, widths_std),
            amount=Quantity(float(amount), float(amount_std)),
            axes=shape.principal[1][0].T[::-1],
        )
