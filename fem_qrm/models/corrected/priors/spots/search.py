"""Find the number of spots: add them one at a time, and then try to do with fewer."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from .....base.validation import Array
from .....linalg.dense import forward_substitute, product
from ... import tuning
from .evidence import Fit, SpotProblem, Surroundings
from .shapes import Shapes


def without_spots(problem: SpotProblem) -> Fit:
    nothing = Shapes.gaussians(0.0, problem.lattice.places[:0], 1.0)
    return Surroundings(problem, nothing, dict.fromkeys(problem.fields, problem.height**2 / 4)).fit(nothing)


def likeliest_spots(start: Fit) -> Fit:
    problem = start.surroundings.problem
    candidates, best, last = _Candidates(problem), start, start
    while len(last.shapes) <= tuning.MOST_SPOTS:
        # While the field still stands in for missing spots, one more of them gains little.
        is_faint = last.surroundings.variances["field"] < problem.components["field"].variance
        if len(last.shapes) - len(best.shapes) >= (1 if is_faint else tuning.PATIENCE):
            break
        rivals = [_grown(last, candidates), None if is_faint else _taken_from_the_field(last, candidates)]
        if not (allowed := [rival for rival in rivals if rival and np.isfinite(_cost(rival))]):
            break
        last = min(allowed, key=_cost)
        best = min(best, last, key=_cost)
    while len(best.shapes) > 1:
        trial = min((_fitted(best.surroundings, start) for start in _fewer(best.shapes)), key=_cost).resized()
        if _cost(trial) > _cost(best):
            break
        best = trial
    return best


def _grown(fit: Fit, candidates: "_Candidates") -> Fit | None:
    """Return the best fit with one more spot, or None if each one tried is ruled out."""
    rivals = [_fitted(fit.surroundings, start) for start in _split(fit.shapes)]
    for candidate in islice(candidates.ranked(fit), tuning.CANDIDATES):
        rivals.append(_fitted(fit.surroundings, fit.shapes.joined(candidate)))
        while allowed := [rival for rival in rivals if np.isfinite(_cost(rival))]:
            best = min(allowed, key=_cost)
            if np.isfinite(_cost(resized := best.resized().resized())):
                return resized
            rivals.remove(best)
    return None


def _taken_from_the_field(fit: Fit, candidates: "_Candidates") -> Fit:
    """A broad spot leaves no residual while the field draws it. It gains only once the field has shrunk."""
    around = fit.surroundings
    shapes = fit.shapes.joined(candidates.most_like(fit.faint_fields))
    return Surroundings(around.problem, shapes, around.variances).fit(shapes).resized()


def _fitted(surroundings: Surroundings, start: Shapes) -> Fit:
    """A tight ring and a spot on the axis of a symmetry are rival optima, so both are tried."""
    fit, axis = surroundings.fit(start), surroundings.problem.axis
    is_near = fit.shapes.centres[:, 0] - axis < 2 * np.sqrt(fit.shapes.principal[0][:, 0])
    if not is_near.any():
        return fit
    rows = fit.shapes.rows.copy()
    rows[is_near, 1] = axis
    return min(fit, surroundings.fit(Shapes(rows, start.homes)), key=_cost)


def _cost(fit: Fit) -> float:
    """Two spots in one place are ruled out. They would only describe one of another shape, or cancel."""
    is_crowded = (_separations(fit.shapes) < tuning.LEAST_SEPARATION).any()
    is_forbidden = fit.surroundings.problem.only_positive and (fit.shapes.amounts < 0).any()
    return np.inf if is_crowded or is_forbidden else fit.cost


def _separations(shapes: Shapes) -> Array:
    """Return the distances, shape (m, m), in standard deviations of the narrower spot. The diagonal is infinite."""
    variances = shapes.principal[0].mean(axis=1) + 1
    apart = cdist(shapes.centres, shapes.centres) / np.sqrt(np.minimum.outer(variances, variances))
    return np.where(np.eye(len(shapes), dtype=bool), np.inf, apart)


def _fewer(shapes: Shapes) -> Iterator[Shapes]:
    """Yield the spots without each one, and then with ever more of them merged, the nearest first."""
    yield from map(shapes.without, range(len(shapes)))
    while len(shapes) > 1:
        shapes = shapes.merged(list(divmod(int(_separations(shapes).argmin()), len(shapes))))
        yield shapes


def _split(shapes: Shapes) -> list[Shapes]:
    """Return the spots with the most stretched one cut in two, if there is any."""
    if not len(shapes):
        return []
    variances, axes = shapes.principal
    one = int(np.argmax(np.log(variances[:, -1] / variances[:, 0]) + 0.1 * np.log(variances[:, -1])))
    # Halves three quarters of a standard deviation out leave each about half of the variance.
    centres = shapes.centres[one] + np.outer([0.75, -0.75], axes[one, :, -1]) * np.sqrt(variances[one, -1])
    width = np.sqrt(min(variances[one, 0], variances[one, -1] / 2))
    halves = Shapes.gaussians(shapes.amounts[one] / 2, centres, width)
    return [shapes.without(one).joined(Shapes(halves.rows, shapes.homes[[one, one]]))]


class _Candidates:
    """Round Gaussians all over the body, on a ladder of widths, each about one width from the next."""

    def __init__(self, problem: SpotProblem) -> None:
        places, dim = problem.lattice.places, problem.lattice.places.shape[1]
        widths = 2 ** np.arange(max(int(np.log2(problem.extent)), 0) + 1)
        centres = [np.unique(np.round(places / width), axis=0) * width for width in widths]
        self._centres, self._widths = np.concatenate(centres), np.repeat(widths, [len(one) for one in centres])
        variances = self._widths**2
        gaussians = np.exp(-cdist(places, self._centres, "sqeuclidean") / (2 * variances))
        self._gaussians = problem.lattice.room[:, None] * gaussians / (2 * np.pi * variances) ** (dim / 2)
        self._problem, self._signals = problem, product(problem.root, self._gaussians)

    def most_like(self, picture: Array) -> Shapes:
        """Return the one that best matches some coefficients, shape (r,), apart from a constant."""
        overlaps = (picture - picture.mean()) @ self._gaussians
        powers = len(picture) * self._gaussians.var(axis=0) + 1e-300
        amounts = (overlaps.clip(0) if self._problem.only_positive else overlaps) / powers
        best = int(np.argmax(amounts * overlaps))
        spot = Shapes.gaussians(amounts[best], self._centres[[best]], self._widths[best])
        return self._problem.lattice.at_home(spot, amounts[best] * (picture * self._gaussians[:, best])[None])

    def ranked(self, fit: Fit) -> Iterator[Shapes]:
        """Yield unlike ones by the evidence that they gain, beyond what a change of the present spots would."""
        problem, count = fit.surroundings.problem, len(self._signals)
        signals = forward_substitute(fit.surroundings.factor, self._signals)
        mimicked = product(np.linalg.qr(fit.jacobian)[0][:count].T, signals)
        information = ((signals**2).sum(axis=0) - (mimicked**2).sum(axis=0)).clip(0) + problem.spread[0] ** -2
        amounts = -fit.residuals[:count] @ signals / information
        amounts = amounts.clip(0) if problem.only_positive else amounts
        gains = amounts**2 * information - np.log(information)
        gradient = fit.residuals[:count] @ fit.surroundings.root
        while np.isfinite(gains[best := int(gains.argmax())]):
            spot = Shapes.gaussians(amounts[best], self._centres[[best]], self._widths[best])
            # Beside a gap, it belongs on the side where the misfit asks for it.
            is_near = cdist(spot.centres, problem.lattice.places) <= spot.dim**0.5 * self._widths[best]
            yield problem.lattice.at_home(spot, np.where(is_near, -amounts[best] * gradient, -np.inf))
            reach = 2 * np.hypot(self._widths, self._widths[best])
            gains[np.linalg.norm(self._centres - self._centres[best], axis=1) < reach] = -np.inf
