"""A Robin wall whose coefficient was taken as constant, and changed: a spray, a fan, or convection that died down.

The factor on it is linear between even knots. It is made of a few switches and ramps, which are picked one by one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ....base.validation import Array
from ....forward.changing.stepper import Stepper
from ....models.corrected import tuning
from ....models.corrected.fitting import fit
from ....models.corrected.forward_map.linear_model import LinearModel
from ....models.corrected.posterior import Posterior
from ....planning.in_time.steps import steps_for_window
from ....problem.history import Series
from ....problem.walls import Robin, depends_on_t, depends_on_u, is_known
from ...findings import CLEAR_CAUSE
from ..coefficients import MOST_MATERIALS
from ..hypothesis import Candidate, Explanation, refit
from ..symptoms import Symptoms

_KNOTS = np.linspace(0, 1, 33)
_MOST_SHAPES = 4
# The prior deviation of the factor at a knot. It only keeps those that no sensor feels in bounds.
_FACTOR_STD = 30.0

Tags = list[str | None]


def changing_coefficient(symptoms: Symptoms) -> Iterator[Candidate]:
    posterior = symptoms.posterior
    tags = [
        tag
        for tag, wall in posterior.setup.settings.walls.items()
        if isinstance(wall, Robin) and is_known(wall) and not (depends_on_t(wall) or depends_on_u(wall))
        if wall.coefficient
    ]
    groups = [[tag] for tag in tags] if len(tags) <= MOST_MATERIALS else []
    for group in groups + [tags] * (len(tags) > 1):
        _, score, _ = _improved(posterior, group, np.ones(len(_KNOTS)))
        yield Candidate(score or -1.0, partial(_likeliest, group), len(_KNOTS))


def _likeliest(tags: Tags, start: Posterior) -> Explanation | None:
    """Take Gauss-Newton steps."""
    trial = start
    factor = np.ones(len(_KNOTS))
    for _ in range(tuning.MOST_STEPS):
        improved, score, gain = _improved(trial, tags, factor)
        if not score or not improved.any():
            return None
        if gain < 1:
            break
        factor = improved
        trial = fit(_model_for(start, tags, factor), start.record, trial, roughly=True)
    if trial is start:
        return None
    trial = refit(start, trial.model, start.record, trial)
    wall = trial.model.equation.walls[tags[0]]
    assert isinstance(wall, Robin)
    series = wall.coefficient
    times = ", ".join(f"{time:.10g}" for time in series.times)
    values = ", ".join(f"{value:.3g}" for value in series.values)
    where = "the walls" if tags[0] is None or len(tags) > 1 else repr(tags[0])
    whose = f" for {tags[0]!r}, and likewise for the others" if len(tags) > 1 else ""
    return Explanation(
        f"a Robin coefficient on {where} that changes, between {series.values.min():.3g} and {series.values.max():.3g}",
        f"If it did, give it as logged, or as about Series([{times}], [{values}]){whose}. A coefficient that follows "
        "u, or a wrong ambient, may look the same. Neumann(Unknown()) finds the flux whatever its cause.",
        trial,
    )


def _model_for(start: Posterior, tags: Tags, factor: Array) -> LinearModel:
    setup = start.setup
    bends = np.r_[True, np.abs(np.diff(factor, 2)) > 1e-9 * factor.max(), True]
    series = Series(setup.window.start + setup.window.length * _KNOTS[bends], factor[bends])
    walls = {
        tag: replace(wall, coefficient=wall.coefficient * series) if tag in tags and isinstance(wall, Robin) else wall
        for tag, wall in setup.settings.walls.items()
    }
    return LinearModel(
        start.discretisation.restated(setup.body.operator, replace(setup.settings, walls=walls)), start.factors
    )


def _improved(trial: Posterior, tags: Tags, factor: Array) -> tuple[Array, float, float]:
    """Return the best factor by a linear model, and its log Bayes factors over a constant and over the present one."""
    others = trial.factor_score.columns
    score = trial.score(np.hstack([_columns(trial, tags) / np.trapezoid(factor, _KNOTS), others]))
    ridge = np.r_[np.full(len(_KNOTS), _FACTOR_STD**-2), np.full(others.shape[1], tuning.FACTOR_LOG_STD**-2)]
    information = score.information + np.diag(ridge)
    present = np.r_[factor, np.zeros(others.shape[1])]
    target = score.gradient + information @ present

    def fitted(shapes: list[Array]) -> tuple[float, Array]:
        basis = linalg.block_diag(np.transpose(shapes), np.eye(others.shape[1]))
        best = basis @ np.linalg.lstsq(basis.T @ information @ basis, basis.T @ target)[0]
        step = best - present
        return float(step @ (score.gradient - information @ step / 2)), best[: len(_KNOTS)]

    switches = [1.0 * (knot < _KNOTS) for knot in _KNOTS[:-1]]
    ramps = [(_KNOTS - knot).clip(0) for knot in _KNOTS[:-1]]
    shapes = [np.ones(len(_KNOTS))]
    of_constant, best = fitted(shapes)
    gain = of_constant
    for _ in range(_MOST_SHAPES):
        shape = max(switches + ramps, key=lambda one: fitted([*shapes, one])[0])
        more, better = fitted([*shapes, shape])
        if more < gain + CLEAR_CAUSE:
            break
        gain, best = more, better
        shapes.append(shape)
    return best.clip(0), gain - of_constant, gain


def _columns(trial: Posterior, tags: Tags) -> Array:
    """Return how the observations change if some walls' mean coefficients are added once more round each knot."""
    model = trial.model
    setup = trial.setup
    equation = model.equation
    observations = model.observations
    numbers = [list(equation.walls).index(tag) for tag in tags]
    grid = steps_for_window(setup, trial.factors, [*equation.histories, *equation.weights])
    inflows = model.basis.grid.interpolation(grid.nodes) @ sum(_inflow(trial, number) for number in numbers)
    hats = _hats(grid.nodes)
    stepper = Stepper(equation.system, equation.weights, grid, setup.space.elimination_order)
    run = stepper.march(np.zeros((setup.space.size, len(_KNOTS))), lambda node: np.outer(inflows[node], hats[:, node]))
    seen = np.stack([model.readout.probes @ u for u in run]).T
    functionals = observations.on_grid(grid, model.readout.gains)
    columns = np.array([np.einsum("pt,pt->p", functionals, own[observations.group]) for own in seen])
    # A flux that is read on those walls has the coefficient as a factor too.
    walls = equation.system.walls
    is_own = np.isin(walls.owners[walls.position(setup.sensors.facets)], numbers)
    fluxes = is_own[:, None] * trial.mean_run[1].flux / model.readout.gains.clip(1e-300)
    columns[:, ~observations.is_value] += [observations.wall_flux.means(fluxes * hat) for hat in _hats(setup.window.s)]
    return columns.T


def _inflow(trial: Posterior, number: int) -> Array:
    """Return the load that comes in through a wall at its mean coefficient, shape (nodes, n)."""
    forward = trial.model.forward
    system = forward.equation.system
    state = trial.mean_run[0]
    lost = system.walls.only(number).matrix(trial.setup.space) @ state.coefficients
    supplied = np.outer(forward.inputs(trial.record.background)[number], system.loads[:, number])
    return np.asarray(supplied - state.histories @ lost.T)


def _hats(s: Array) -> Array:
    return np.array([np.interp(s, _KNOTS, unit) for unit in np.eye(len(_KNOTS))])
