"""The spots as a Gaussian prior, by linearising them where they fit best."""

import numpy as np

from .....linalg.dense import gram
from ..prior import LeastSquares, Prior, Spots, with_constant
from .evidence import SpotProblem, Surroundings
from .search import likeliest_spots, without_spots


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
    jacobian, departures = problem.jacobian(shapes), problem.departures(shapes)
    covariance = gram(np.hstack([jacobian, *around.ripples]).T)
    covariance += sum(around.variances[name] * entry for name, entry in problem.correlations.items())
    return Prior(
        with_constant(covariance, problem.field.level_std),
        problem.field.mean + np.r_[problem.lattice.total(shapes) - jacobian @ departures, 0.0],
        least_squares.size**2 / sum(around.variances.values()),
        problem.field.length * sources.spacing,
        spots=Spots(
            shapes,
            problem.lattice,
            sources.origin,
            sources.spacing,
            problem.usual,
            problem.spread,
            jacobian,
            plain.cost - fit.cost,
        ),
    )
