"""The spots as a Gaussian prior, by linearising them where they fit best."""

from dataclasses import dataclass

import numpy as np

from .....base.validation import Array
from .....linalg.dense import gram
from .....meshing.frame import Frame
from ....estimates import Spot
from ....reconstruction import Reconstruction
from ... import tuning
from ...forward_map.splines import Splines
from ..fields import MaternFields
from ..prior import LatentPosterior, LeastSquares, Prior, Remarks, SplineField
from .evidence import Fit, SpotProblem, Surroundings
from .found import FoundSpots
from .lattice import Lattice
from .listing import FittedSpots
from .preference import are_preferred, remarks_on_number
from .search import likeliest_spots, without_spots
from .shapes import Shapes


@dataclass(frozen=True, eq=False, kw_only=True)
class Spots(Prior):
    """The linearisation of the spots that were `found`."""

    found: FoundSpots

    name = "spots"
    finds_background = True
    # They are linearised where one record had them, which does not serve another.
    is_reusable = False
    if_declined = (
        "The record prefers a smooth field or an extended source to separate spots, so the smooth prior was used, and "
        "no spots are listed."
    )

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        """The search goes on from the pilot's spots, if it has any."""
        splines = problem.splines
        unknowns = problem.unknowns
        plain, fit = min((_searched(problem, one) for one in splines.for_each_ground()), key=lambda fits: fits[1].cost)
        search = fit.surroundings.problem
        shapes = fit.shapes
        around = fit.surroundings
        jacobian = fit.prior.jacobian(search.lattice, shapes)
        mean = search.lattice.total(shapes) - jacobian @ fit.prior.departures(shapes)
        covariance = gram(np.hstack([jacobian, *around.ripples]).T)
        covariance += sum(around.variances[name] * entry.covariance for name, entry in search.fields.items())
        overlooked = None
        if len(shapes):
            overlooked = unknowns.independent(field=_unseen_detail(problem.fields, search.lattice, shapes))
        return cls(
            mean=search.field.mean + unknowns.joined(field=mean),
            covariance=unknowns.independent(field=covariance, background=search.field.level_std**2),
            epsilon=problem.amplitude**2 / sum(around.variances.values()),
            length=search.field.length * splines.spacing,
            overlooked=overlooked,
            found=FoundSpots(
                shapes=shapes,
                lattice=search.lattice,
                origin=splines.origin,
                spacing=splines.spacing,
                usual=fit.prior.usual,
                spread=fit.prior.spread,
                jacobian=jacobian,
                log_bayes_factor=plain.cost - fit.cost,
                is_listed=_is_listed(splines, fit, jacobian),
            ),
        )

    def is_preferred(self, log_bayes_factor: float, smooth: SplineField) -> bool:
        return are_preferred(self.found, log_bayes_factor, smooth)

    def truncation_tolerance(self, relative_std: float) -> float:
        """Spots are no better for finer splines while their own error bars are far wider."""
        return max(tuning.TRUNCATION_OF_SPOTS * relative_std, tuning.TRUNCATION_TOLERANCE / 2)

    def is_too_narrow(self, truncation_error: float) -> bool:
        return bool(self.found.shapes.is_too_narrow[self.found.is_listed].any())

    def remarks(self, smooth: SplineField, frame: Frame) -> Remarks:
        return remarks_on_number(self.found, smooth, frame)

    def spots(self, latent: LatentPosterior, result: Reconstruction) -> tuple[Spot, ...]:
        return FittedSpots.of(self.found, latent).listed(result)


def _searched(problem: LeastSquares, splines: Splines) -> tuple[Fit, Fit]:
    """Return the fit without spots, and the likeliest one."""
    search = SpotProblem(problem, splines)
    start = plain = without_spots(search)
    if isinstance(problem.pilot, Spots):
        earlier = problem.pilot.found
        shift = (earlier.origin - splines.origin) / splines.spacing
        shapes = earlier.shapes.rescaled(earlier.spacing / splines.spacing, shift)
        start = Surroundings(search, shapes, {}).fit(shapes).resized()
    return plain, likeliest_spots(start)


def _is_listed(splines: Splines, fit: Fit, jacobian: Array) -> Array:
    """A low spot must be compact, with an amount that is not zero. A faint one must also stand inside."""
    shapes = fit.shapes
    problem = fit.surroundings.problem
    coefficients = problem.lattice.coefficients(shapes)
    within = np.abs(splines.functions @ coefficients.T).max(axis=0)
    heights = within / within.max(initial=1e-300)
    is_inside = within > np.abs(shapes.values(shapes.centres, is_blurred=True).diagonal()) / 2
    is_compact = shapes.principal[0][:, -1] < (problem.extent / 2) ** 2
    slopes = (splines.shares @ jacobian) * np.repeat(np.eye(len(shapes)), shapes.rows.shape[1], axis=1)
    deviations = np.abs(coefficients @ splines.shares) / np.sqrt((slopes @ fit.covariance * slopes).sum(axis=1))
    is_real = np.where(heights > tuning.FAINT_SHARE, deviations > 2, is_inside & (deviations > 3))
    return np.asarray((heights > 1 / 2) | (is_compact & is_real))


def _unseen_detail(fields: MaternFields, lattice: Lattice, shapes: Shapes) -> Array:
    """Return the covariance of a field that is as short as the spots are wide, and reaches past their feet."""
    profiles = np.abs(lattice.coefficients(shapes))
    envelope = tuning.UNSEEN_DETAIL * np.sqrt(profiles * profiles.max(axis=1, keepdims=True)).max(axis=0)
    field = fields.stationary(max(np.sqrt(shapes.principal[0].min()) / 2, 1.0), is_pinned=False)
    return field.times(envelope).covariance
