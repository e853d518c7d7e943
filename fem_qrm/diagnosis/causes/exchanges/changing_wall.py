"""A Robin wall whose coefficient was taken as constant, and changed: a spray, a fan, or convection that died down.

The factor on it is linear between even knots. It is first left free, and then made of a few switches, pulses and
ramps, so that it is as simple as its rivals and can be written down.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from ....base.validation import Array
from ....models.corrected import tuning
from ....models.corrected.fitting import fit
from ....models.corrected.forward_map.linear_model import LinearModel
from ....models.corrected.posterior import Posterior
from ....problem.history import Series
from ....problem.walls import Robin, depends_on_t, depends_on_u, is_known
from ...findings import CLEAR_CAUSE, WORTH_TRYING
from ..coefficients import MOST_MATERIALS
from ..hypothesis import Candidate, Explanation, refit
from ..symptoms import Symptoms

_KNOTS = np.linspace(0, 1, 33)
_MOST_SHAPES = 6
# Through a wall that is shut altogether, no flux would say what opening it does.
_LEAST_FACTOR = 1e-3
_SWITCHES = np.triu(np.ones((len(_KNOTS),) * 2), 1)[:-1]
_SHAPES = np.vstack(
    [_SWITCHES, _SWITCHES.cumsum(axis=1), *(one - _SWITCHES[later:] for later, one in enumerate(_SWITCHES, start=1))]
)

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
        _, score = _Linearised(posterior, group, np.ones(len(_KNOTS))).simplest(1, 0.0)
        yield Candidate(score - float(np.log(len(_KNOTS))), partial(_likeliest, group), len(_KNOTS))


def _likeliest(tags: Tags, start: Posterior) -> Explanation | None:
    """Take Gauss-Newton steps, for as long as they pay."""
    trial = start
    linearised = _Linearised(start, tags, np.ones(len(_KNOTS)))
    for _ in range(2 * tuning.MOST_STEPS):
        factor = linearised.free()
        further = fit(_model_for(start, tags, factor), start.record, trial, roughly=True)
        gain = further.log_evidence - trial.log_evidence if trial is not start else np.inf
        if gain > 0:
            trial = further
            linearised = _Linearised(trial, tags, factor)
        if gain < WORTH_TRYING:
            break
    factor, score = linearised.simplest(_MOST_SHAPES, CLEAR_CAUSE)
    if score:
        # Where the bins cannot tell, the free factor strays, and the linear model about it with it.
        trial = fit(_model_for(start, tags, factor), start.record, trial, roughly=True)
        factor, score = _Linearised(trial, tags, factor).simplest(_MOST_SHAPES, CLEAR_CAUSE)
    if not score:
        return None
    trial = refit(start, _model_for(start, tags, factor), start.record, trial)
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


class _Linearised:
    """The log evidence as a quadratic in the factor, about a `trial` that has the `present` one."""

    def __init__(self, trial: Posterior, tags: Tags, present: Array) -> None:
        others = trial.factor_score.columns
        score = trial.score(np.hstack([_columns(trial, tags) / np.trapezoid(present, _KNOTS), others]))
        own, rest = slice(len(_KNOTS)), slice(len(_KNOTS), None)
        # The estimated factors follow.
        following = np.linalg.solve(
            score.information[rest, rest] + np.diag(trial.parameters.precisions), score.information[rest, own]
        )
        self._information = score.information[own, own] - score.information[own, rest] @ following
        self._target = score.gradient[own] - score.gradient[rest] @ following + self._information @ present
        self._size = max(float(present.max()), 1.0)

    def free(self) -> Array:
        """Return the likeliest factor, if from knot to knot it changes by about its own size."""
        changes = np.diff(np.eye(len(_KNOTS)), axis=0) / self._size
        # |R x - y|^2 has the same gradient.
        eigenvalues, V = np.linalg.eigh(self._information + changes.T @ changes)
        roots = np.sqrt(eigenvalues.clip(1e-14 * eigenvalues[-1]))
        return np.asarray(
            optimize.lsq_linear((V * roots).T, self._target @ V / roots, (_LEAST_FACTOR, np.inf), "bvls").x
        )

    def simplest(self, most: int, least_gain: float) -> tuple[Array, float]:
        """Add shapes to a constant while each gains enough. Return that factor, and its log Bayes factor over one."""
        chosen: list[int] = []
        while len(chosen) < most and (gains := self._gains(chosen, least_gain)).max() > least_gain:
            chosen.append(int(gains.argmax()))
            # An early pick may have stood in for several shapes.
            for _ in range(2 * len(chosen)):
                chosen = [*chosen[1:], int(self._gains(chosen[1:], least_gain).argmax())]
        factor, constant = (self._projection(shapes) @ self._target for shapes in (chosen, []))
        return factor.clip(_LEAST_FACTOR), float((factor - constant) @ self._target / 2)

    def _projection(self, chosen: list[int]) -> Array:
        shapes = np.vstack([np.ones(len(_KNOTS)), _SHAPES[chosen]])
        return np.asarray(shapes.T @ np.linalg.pinv(shapes @ self._information @ shapes.T, hermitian=True) @ shapes)

    def _gains(self, chosen: list[int], least_gain: float) -> Array:
        """Return what each shape would add to the log evidence of some. A pulse must pay for its second switch."""
        information = self._information
        news = _SHAPES - _SHAPES @ information @ self._projection(chosen)
        curvatures = (news @ information * news).sum(axis=1) + 1e-12 * np.trace(information) + 1e-300
        return np.asarray((news @ self._target) ** 2 / curvatures / 2 - least_gain * (_SHAPES[:, -1] == 0))


def _columns(trial: Posterior, tags: Tags) -> Array:
    """Return how the observations change if some walls' mean coefficients are added once more round each knot."""
    model = trial.model
    setup = trial.setup
    equation = model.equation
    observations = model.observations
    numbers = [list(equation.walls).index(tag) for tag in tags]
    stepper = equation.suitable_stepper()
    grid = stepper.grid
    inflows = model.basis.grid.interpolation(grid.nodes) @ sum(_inflow(trial, number) for number in numbers)
    hats = _hats(grid.nodes)
    run = stepper.march(np.zeros((setup.space.size, len(_KNOTS))), lambda node: np.outer(inflows[node], hats[:, node]))
    seen = np.stack([model.readout.probes @ u for u in run]).T
    functionals = observations.on_grid(grid, model.readout.gains)
    columns = np.array([np.einsum("pt,pt->p", functionals, own[observations.group]) for own in seen])
    # A flux that is read on those walls has the coefficient as a factor too.
    walls = equation.system.walls
    is_own = np.isin(walls.owners[walls.position(setup.sensors.facets)], numbers)
    fluxes = is_own[:, None] * trial.mean_run[1].flux / np.where(is_own[:, None], model.readout.gains, 1.0)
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
