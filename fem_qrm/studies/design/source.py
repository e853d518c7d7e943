"""The true numbers of a typical source, which a reconstruction should find."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...api.simulate import initial_field
from ...base.errors import InputError
from ...base.validation import Array
from ...elements.sampling import Sample
from ...meshing.body import Body
from ...meshing.locate import Locator
from ...meshing.regions import in_region
from ...meshing.simplices import Mesh
from ...planning.settings import Settings
from ...problem.operator import Operator, nonlinear_terms, sample_coefficient
from ...problem.walls import common_level, exchanges

# The total is integrated on this many points at most, since a record can fix it to a part in a thousand.
_MOST_POINTS = 300_000
_MOST_HALVINGS = 6
_TRIAL_LEVELS = 101
_CAPACITY_NODES = 200
# The search for the peak starts at this share of the body's size, and halves its reach this many times.
_FIRST_REACH = 0.05
_ZOOMS = 14
# Values within this share of the source's height count as equal.
_EQUAL = 1e-9


@dataclass(frozen=True)
class Source:
    """A known f.

    Attributes
    ----------
    sample, values : where errors are measured, and f there, shape (p,)
    peak : the value that is farthest from the `background`
    tops : where f has that value, shape (q, d). A flat top has many such points.
    total : the integral of the capacity from the background to f
    """

    sample: Sample
    values: Array
    background: float
    peak: float
    tops: Array
    total: float

    @classmethod
    def of(cls, mesh: Mesh, operator: Operator, initial: Any, settings: Settings) -> "Source":
        body = Body.of(mesh, Operator(symmetry=operator.symmetry))
        field = initial_field(body, initial)

        def f(points: Array, cells: Array) -> Array:
            return np.array(field(body.frame.scaled(points).T, cells))

        sample = Sample.of(mesh, operator.symmetry)
        fine = Sample.within(body, _MOST_HALVINGS, 4, _MOST_POINTS)
        values = f(fine.points, fine.cells)
        is_free = in_region(mesh, "support", settings.support, fine.points.T, fine.cells)
        # Outside a support, f is the background.
        quiet = is_free if is_free.all() else ~is_free
        background = _background(values[quiet], fine.weights[quiet], settings)
        if np.allclose(values, background, rtol=1e-12, atol=0):
            raise InputError(
                f"initial is {background:g} all over the body, so there is no source to find. Check its units and "
                "origin against the mesh's, or give background=, the level that it stands on."
            )
        peak, tops = _peak(body, f, fine.points, values, background)
        total = _total(body, operator, fine, values, background)
        return cls(sample, f(sample.points, sample.cells), background, peak, tops, total)

    def distance_to_peak(self, position: Array) -> float:
        return float(np.linalg.norm(self.tops - position, axis=1).min())


def _background(values: Array, weights: Array, settings: Settings) -> float:
    """Follow `reconstruct`: the level stated, or the walls' ambient if f stands on that, or where f is flattest."""
    if settings.background is not None:
        return settings.background
    levels = np.quantile(values, np.linspace(0, 1, _TRIAL_LEVELS))
    floor = _EQUAL * np.ptp(values) or 1.0
    flattest = float(min(levels, key=lambda level: weights @ np.log(np.abs(values - level) + floor)))
    ambient = common_level(filter(exchanges, settings.walls.values()), settings.start or 0.0)
    if ambient is None or settings.release is not None or settings.support is not None:
        return flattest
    rise = values[np.abs(values - flattest).argmax()] - flattest
    return ambient if (flattest - ambient) * rise >= 0 else flattest


def _peak(
    body: Body, f: Callable[[Array, Array], Array], points: Array, values: Array, background: float
) -> tuple[float, Array]:
    """Zoom in on the extreme of some `values`. Returns it, and the points that have it."""
    locator = Locator(body.mesh.p.T[body.mesh.t.T])
    offsets = np.indices((5,) * body.dim).reshape(body.dim, -1).T / 2 - 1
    for zoom in range(_ZOOMS):
        best = body.frame.scaled(points[np.abs(values - background).argmax()])
        found = locator.locate(best + _FIRST_REACH / 2**zoom * offsets)
        # A trial outside the body moves to its foot on the boundary.
        trials = body.frame.physical(np.einsum("pk,pkd->pd", found.barycentric, locator.corners[found.cells]))
        points = np.vstack([points, trials])
        values = np.r_[values, f(trials, found.cells)]
    heights = np.abs(values - background)
    return float(values[heights.argmax()]), points[heights >= (1 - _EQUAL) * heights.max()]


def _total(body: Body, operator: Operator, sample: Sample, values: Array, background: float) -> float:
    rise = values - background
    where = sample.points.T, sample.cells, body.mesh.subdomains
    count = _CAPACITY_NODES if "capacity" in nonlinear_terms(operator) else 1
    shares = (np.arange(count) + 0.5) / count
    capacities = (sample_coefficient(operator, "capacity", *where, background + share * rise) for share in shares)
    return float(body.frame.unit_volume * sample.weights @ (rise * sum(capacities) / count))
