"""The numbers that go into a report: total, mean, centre and peak, each with its standard deviation."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..base.validation import Array
from ..elements.quadrature import at_quadrature, integration, quadrature_points
from ..elements.space import Space
from ..linalg.dense import chunks
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.refine import refined
from ..meshing.regions import in_region
from ..problem.operator import Operator, has_capacity, nonlinear_terms
from ..problem.scaling import is_capacity, with_factors
from .distribution import Distribution
from .estimates import Quantity, Spot
from .reconstruction import Reconstruction
from .spread import Spread

_PEAK_SAMPLES = 400
_LOW_END = 0.025
_TRACE = 0.25
# The search for a peak narrows this many times, by this factor each time.
_ZOOMS = 6
_ZOOM = 2.5

# Enough for a peak of capacity, as at a change of phase, that spans a few thousandths of the rise.
_CAPACITY_NODES = 500


def total(result: Reconstruction) -> Quantity:
    """Return the integral of capacity times f above the background."""
    weights = content_of(result)[:, 0]
    return _linear(result, float(weights @ result.f), weights, above_background=True, of_capacity=result.capacity_std)


def mean(result: Reconstruction, region: Any) -> Quantity:
    basis = result.space.cell_basis(result.space.degree + (1 if region is None else 3))
    x, cells = quadrature_points(basis)
    inside = in_region(result.space.mesh, "region", region, result.frame.physical(x.T).T, cells)
    weights = integration(basis) @ np.broadcast_to(inside, basis.dx.shape).ravel()
    weights = weights / (weights @ result.space.one)
    return _linear(result, result.background + float(weights @ result.f), weights, above_background=False)


def centre(result: Reconstruction) -> Quantity:
    """Return the centroid of that total. Its deviation is that of the ratio's linear part."""
    f = result.f
    weights, *first_moments = content_of(result).T
    amount = float(weights @ f) or np.nan
    middle = np.array(first_moments) @ f / amount
    position = result.frame.physical(middle)
    if result.spread is None:
        return Quantity(position)
    coordinates = [
        _linear(result, x, result.frame.length * (moment - x * weights) / amount, above_background=True)
        for moment, x in zip(first_moments, middle, strict=True)
    ]
    doubts = {name: float(np.linalg.norm([one.doubts[name] for one in coordinates])) for name in coordinates[0].doubts}
    return Quantity(
        position,
        np.array([one.std for one in coordinates]),
        doubts=_largest_first(doubts),
        _distributions=tuple(one._distributions[0] for one in coordinates),
    )


def extreme(result: Reconstruction, sign: int) -> tuple[float, Array]:
    """Return the highest value of sign * f less the background, and its scaled position, between the nodes too."""
    space = result.space
    f = sign * result.f
    if space.family.mixed:
        points = space.points
        values = f
    else:
        # Morley's and Argyris's unknowns are not all values, and their cells may be large.
        points = simplices.vertices(refined(space.mesh, 2 if space.mesh.nelements < 5000 else 1))
        values = space.probes(points)[0] @ f
    best = points[values.argmax()]
    height = float(values.max())
    if space.degree > 1:
        reach = np.partition(np.linalg.norm(points - best, axis=1), min(12, len(points) - 1))[min(12, len(points) - 1)]
        offsets = np.indices((5,) * len(best)).reshape(len(best), -1).T / 2 - 1
        for zoom in range(_ZOOMS):
            trials = best + reach / _ZOOM**zoom * offsets
            probes, outside = space.probes(trials, skin=1e-9)
            values = np.where(outside, -np.inf, probes @ f)
            if values.max() > height:
                best = trials[values.argmax()]
                height = float(values.max())
    return height, best


def peak_of(result: Reconstruction) -> Quantity:
    """Return the value of f that is farthest from the background, and its position."""
    sign, (height, scaled) = max(((sign, extreme(result, sign)) for sign in (1, -1)), key=lambda entry: entry[1][0])
    position = result.frame.physical(scaled)
    value = result.background + sign * height
    if spot := _spot_at_peak(result, sign * height):
        resolution = spot.peak.resolution or result.resolution
        doubts = _doubts_at(result, result.frame.scaled(spot.position.value), spot.peak.std)
        return replace(spot.peak, position=spot.position, resolution=resolution, doubts=doubts)
    if result.f_std is None:
        return Quantity(value, None, Quantity(position))
    spread = result.spread
    if spread is None:
        return Quantity(value, float(result.std(position)[0]), Quantity(position), result.resolution)
    # Each possible f has its own peak, in its own place. Their mean is blurred, and so its peak is too low.
    places, peaks, signs = _sampled_peaks(result, spread)
    rises = sign * peaks - (sign * result.f).max()
    alike = np.sort(rises[signs == sign])
    # Rough samples peak too high, though f need not. So the low end reaches a deviation below the estimate.
    lowest = np.quantile(alike, _LOW_END) if len(alike) else 0.0
    alike -= max(lowest + result.std(position)[0], 0.0) * np.linspace(1, -1, len(alike)).clip(0)
    alike = alike.clip(min=-height)
    weights = np.full(_PEAK_SAMPLES, 1 / _PEAK_SAMPLES)
    detail = float(np.sqrt(max((result.space.probes(scaled[None])[0] @ spread.detail)[0], 0.0)))
    distribution = Distribution(sign * np.r_[alike, rises[signs != sign]], weights, detail)
    moves = result.frame.length * (places - scaled)
    coordinates = tuple(Distribution(move, weights, 0.0) for move in moves.T)
    place = Quantity(position, np.array([one.std for one in coordinates]), _distributions=coordinates)
    doubts = _doubts_at(result, scaled, distribution.std)
    return Quantity(value, distribution.std, place, result.resolution, doubts, (distribution,))


def _sampled_peaks(result: Reconstruction, spread: Spread) -> tuple[Array, Array, Array]:
    """Return for some samples where they are farthest from their own background, f there, and on which side."""
    points = result.space.points
    tree = KDTree(points)
    places = np.empty((_PEAK_SAMPLES, points.shape[1]))
    excesses = np.empty(_PEAK_SAMPLES)
    departures = spread.departures(_PEAK_SAMPLES, np.random.default_rng(0))
    # A peak of the other sign needs some trace in the estimate. Else it is only the Gaussian's far tail.
    faint = _TRACE * np.abs(result.f).max()
    is_hot = result.f.max() >= -result.f.min()
    lowest = np.where(~is_hot | (result.f < -faint), -np.inf, 0.0)
    highest = np.where(is_hot | (result.f > faint), np.inf, 0.0)
    for rows in chunks(_PEAK_SAMPLES, result.space.size):
        samples = (result.f + (spread.splines @ departures[rows, :-1].T).T).clip(lowest, highest)
        tops = np.abs(samples).argmax(axis=1)
        excesses[rows] = np.take_along_axis(samples, tops[:, None], axis=1)[:, 0]
        near = tree.query(points[tops], range(1, min(3 ** points.shape[1], len(points)) + 1))[1]
        places[rows] = _summits(points[near], np.take_along_axis(samples, near, axis=1) * np.sign(excesses[rows, None]))
    return places, excesses + departures[:, -1], np.sign(excesses)


def _summits(nodes: Array, heights: Array) -> Array:
    """Return where paraboloids through groups of nodes peak, shape (c, d). The shapes are (c, j, d) and (c, j).

    Each group begins with its highest node, which would otherwise hide any doubt that is under the nodes' spacing.
    """
    count, size, dim = nodes.shape
    offsets = nodes - nodes[:, :1]
    reach = np.abs(offsets).max(axis=(1, 2), keepdims=True)
    x = offsets / reach
    design = np.concatenate([np.ones((count, size, 1)), x, (x[..., None] * x[:, :, None]).reshape(count, size, -1)], 2)
    fitted = np.linalg.pinv(design, 1e-6) @ heights[..., None]
    slopes = fitted[:, 1 : 1 + dim]
    curvatures = fitted[:, 1 + dim :].reshape(count, dim, dim)
    has_summit = np.linalg.eigvalsh(curvatures)[:, -1] < 0
    steps = -(np.linalg.pinv(2 * curvatures) @ slopes)[..., 0] * has_summit[:, None]
    return np.asarray(nodes[:, 0] + reach[:, 0] * steps.clip(x.min(axis=1), x.max(axis=1)))


def _spot_at_peak(result: Reconstruction, height: float) -> Spot | None:
    """Return the listed spot whose top is the peak of f, if any. The splines draw a narrow one too low."""
    spot = max(result.spots, key=lambda spot: abs(spot.peak.value - result.background), default=None)
    return spot if spot and abs(spot.peak.value - result.background) + spot.peak.std >= abs(height) else None


def draw(result: Reconstruction, probes: sparse.csr_array, count: int, seed: int) -> Array:
    """Return posterior samples of f less the background, shape (count, p), where `probes`, (p, n), evaluates."""
    spread = result.spread
    assert spread is not None
    functions = probes @ spread.functions
    rng = np.random.default_rng(seed)
    samples = np.empty((count, probes.shape[0]))
    for rows in chunks(count, sum(functions.shape)):
        samples[rows] = (functions @ spread.departures(rows.stop - rows.start, rng).T).T
    samples += probes @ result.f
    return samples


def with_capacity(result: Reconstruction, guessed: Operator, covariance: Array) -> Reconstruction:
    """Return a result whose total counts the capacity. `covariance` is that of the logarithms of its factors."""
    factors = result.factors

    def content(factors: Mapping[str, float]) -> Array:
        own = {name: factor for name, factor in factors.items() if is_capacity(name)}
        return content_weights(result.space, _mean_capacity(result, with_factors(guessed, {}, own)[0]))

    is_estimated = [is_capacity(name) for name in factors]
    if not (has_capacity(guessed) or any(is_estimated)):
        return result
    weights = content(factors)
    slopes = np.zeros(len(factors))
    for number, name in compress(enumerate(factors), is_estimated):
        slopes[number] = (content({**factors, name: 2 * factors[name]}) - weights)[:, 0] @ result.f
    return replace(result, content=weights, capacity_std=float(np.sqrt(slopes @ covariance @ slopes)))


def _mean_capacity(result: Reconstruction, operator: Operator) -> Array:
    """Return the capacity at the quadrature points, averaged from the background to f, so that it gives the heat."""
    basis = result.space.cells
    body = Body(result.space.mesh, result.frame, operator)
    level = result.background
    where = quadrature_points(basis)
    if "capacity" not in nonlinear_terms(operator):
        return body.capacity(*where)
    rise = (at_quadrature(basis) @ result.f).reshape(basis.dx.shape)
    shares = (np.arange(_CAPACITY_NODES) + 0.5) / _CAPACITY_NODES
    return np.asarray(sum(body.capacity(*where, level + share * rise) for share in shares) / _CAPACITY_NODES)


def content_weights(space: Space, capacity: Array | None = None) -> Array:
    """Return `Reconstruction.content`, over the whole solid, for a capacity at the quadrature points or for 1."""
    basis = space.cell_basis(space.degree + 1) if capacity is None else space.cells
    x = quadrature_points(basis)[0]
    density = space.frame.unit_volume * (1.0 if capacity is None else capacity)
    return np.asarray(integration(basis) @ np.array([(density * one).ravel() for one in (np.ones(x.shape[1:]), *x)]).T)


def content_of(result: Reconstruction) -> Array:
    """Return `Reconstruction.content`, or what stands for it without a capacity."""
    return content_weights(result.space) if result.content is None else result.content


def _linear(
    result: Reconstruction, value: float, weights: Array, above_background: bool, of_capacity: float = 0.0
) -> Quantity:
    """Return a `value` that moves as weights @ f does, and by `of_capacity` besides."""
    spread = result.spread
    if spread is None:
        return Quantity(value)
    functional = spread.functional(weights, above_background)
    distribution = spread.distribution_of(functional).widened(of_capacity)
    doubts = spread.doubts_in(functional)
    if of_capacity and (capacities := [name for name in doubts if is_capacity(name)]):
        doubts |= {name: float(np.hypot(doubts[name], of_capacity / len(capacities) ** 0.5)) for name in capacities}
    doubts = _with_record(doubts, distribution.std)
    return Quantity(value, distribution.std, doubts=doubts, _distributions=(distribution,))


def _doubts_at(result: Reconstruction, scaled: Array, std: float) -> dict[str, float]:
    """Return the doubts in a peak with a deviation `std`, as they are for f at its place."""
    spread = result.spread
    if spread is None or not spread.doubts:
        return {}
    probe = result.space.probes(scaled[None])[0].toarray()[0]
    return _with_record(spread.doubts_in(spread.functional(probe, above_background=False)), std)


def _with_record(doubts: dict[str, float], std: float) -> dict[str, float]:
    """Complete the deviations that the doubts about the input cause, so that they add up to `std` in squares."""
    if not doubts:
        return {}
    of_input = float(np.linalg.norm(list(doubts.values())))
    # Two doubts that the record cannot tell apart would each claim the same share.
    scale = std / of_input if of_input > std else 1.0
    rest = float(np.sqrt(max(std**2 - of_input**2, 0.0)))
    return _largest_first({name: scale * part for name, part in doubts.items()} | {"record": rest})


def _largest_first(doubts: dict[str, float]) -> dict[str, float]:
    return dict(sorted(doubts.items(), key=lambda entry: -entry[1]))
