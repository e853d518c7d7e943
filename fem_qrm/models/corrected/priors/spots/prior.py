"""The spots as a Gaussian prior, by linearising them where they fit best."""

import numpy as np

from .....base.validation import Array
from .....linalg.dense import gram
from ... import tuning
from ...forward_map.sources import SourceSpace
from ..fields import MaternFields
from ..prior import LeastSquares, Prior, Spots, with_constant
from .evidence import Fit, SpotProblem, Surroundings
from .lattice import Lattice
from .search import likeliest_spots, without_spots
from .shapes import Shapes


def spots(least_squares: LeastSquares) -> Prior:
    """The search goes on from the pilot's spots, if it has any."""
    problem, sources = SpotProblem(least_squares), least_squares.fields.sources
    start = plain = without_spots(problem)
    if least_squares.pilot is not None and (earlier := least_squares.pilot.spots) is not None:
        shapes = earlier.shapes.rescaled(
            earlier.spacing / sources.spacing, (earlier.origin - sources.origin) / sources.spacing
        )
        start = Surroundings(problem, shapes, {}).fit(shapes).resized()
    fit = likeliest_spots(start)
    shapes, around = fit.shapes, fit.surroundings
    jacobian, departures = fit.prior.jacobian(problem.lattice, shapes), fit.prior.departures(shapes)
    covariance = gram(np.hstack([jacobian, *around.ripples]).T)
    covariance += sum(around.variances[name] * entry.covariance for name, entry in problem.fields.items())
    return Prior(
        with_constant(covariance, problem.field.level_std),
        problem.field.mean + np.r_[problem.lattice.total(shapes) - jacobian @ departures, 0.0],
        least_squares.size**2 / sum(around.variances.values()),
        problem.field.length * sources.spacing,
        overlooked=_unseen_detail(least_squares.fields, problem.lattice, shapes) if len(shapes) else None,
        spots=Spots(
            shapes,
            problem.lattice,
            sources.origin,
            sources.spacing,
            fit.prior.usual,
            fit.prior.spread,
            jacobian,
            plain.cost - fit.cost,
            _is_listed(sources, fit, jacobian),
        ),
    )


def _is_listed(sources: SourceSpace, fit: Fit, jacobian: Array) -> Array:
    """A low spot must be compact, with an amount that is not zero. A faint one must also stand inside."""
    shapes, problem = fit.shapes, fit.surroundings.problem
    coefficients = problem.lattice.coefficients(shapes)
    within = np.abs(sources.functions[:, :-1] @ coefficients.T).max(axis=0)
    heights = within / within.max(initial=1e-300)
    is_inside = within > np.abs(shapes.values(shapes.centres, is_blurred=True).diagonal()) / 2
    is_compact = shapes.principal[0][:, -1] < (problem.extent / 2) ** 2
    slopes = (sources.shares @ jacobian) * np.repeat(np.eye(len(shapes)), shapes.rows.shape[1], axis=1)
    deviations = np.abs(coefficients @ sources.shares) / np.sqrt((slopes @ fit.covariance * slopes).sum(axis=1))
    is_real = np.where(heights > tuning.FAINT_SHARE, deviations > 2, is_inside & (deviations > 3))
    return np.asarray((heights > 1 / 2) | (is_compact & is_real))


def _unseen_detail(fields: MaternFields, lattice: Lattice, shapes: Shapes) -> Array:
    """Return the covariance of a field that is as short as the spots are wide, and reaches past their feet."""
    profiles = np.abs(lattice.coefficients(shapes))
    envelope = tuning.UNSEEN_DETAIL * np.sqrt(profiles * profiles.max(axis=1, keepdims=True)).max(axis=0)
    field = fields.stationary(max(np.sqrt(shapes.principal[0].min()) / 2, 1.0), is_pinned=False)
    return with_constant(field.times(envelope).covariance, 0.0)
