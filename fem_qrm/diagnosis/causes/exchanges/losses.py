"""An exchange with the surroundings that was left out: through a plate's faces, or through insulated walls."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....base.validation import Array
from ....models.corrected import tuning
from ....models.corrected.fitting import fit
from ....models.corrected.forward_map.discretisation import Discretisation
from ....models.corrected.forward_map.equation import Equation
from ....models.corrected.forward_map.linear_model import LinearModel
from ....models.corrected.posterior import Posterior
from ....models.corrected.sensitivity import PERTURBATION, derivatives, sensitivities
from ....planning.tuning import DECAY_TIMES
from ....problem.walls import Insulated, Robin, Walls
from ..hypothesis import Candidate, Explanation, score_test
from ..symptoms import Symptoms

# With a rate this small and a distant ambient, a loss is an even supply.
_LEAST_RATE = 1e-4 * PERTURBATION

# Gives a discretisation a loss, from its rate per window and its ambient.
_Loss = Callable[[Discretisation, float, float], Discretisation]


def forgotten_loss(symptoms: Symptoms) -> Iterator[Candidate]:
    posterior = symptoms.posterior
    setup = posterior.setup
    has_insulation = any(isinstance(wall, Insulated) for wall in setup.settings.walls.values())
    for loss in [_through_faces] * (not any(setup.scales.growths)) + [_through_walls] * has_insulation:
        score, _ = score_test(posterior, _columns(posterior, posterior, loss, np.zeros(2)))
        yield Candidate(score, partial(_likeliest, loss))


def _through_faces(discretisation: Discretisation, rate: float, ambient: float) -> Discretisation:
    body = discretisation.setup.body
    operator = replace(body.operator, c=-rate * body.unit_capacity / body.duration, ambient=ambient)
    return discretisation.restated(operator, discretisation.setup.settings)


def _through_walls(discretisation: Discretisation, rate: float, ambient: float) -> Discretisation:
    setup = discretisation.setup
    leaky = Robin(rate * setup.scales.volume / setup.scales.area / setup.body.flux_scale, ambient)
    walls: Walls = {tag: leaky if isinstance(wall, Insulated) else wall for tag, wall in setup.settings.walls.items()}
    return discretisation.restated(setup.body.operator, replace(setup.settings, walls=walls))


def _with_loss(start: Posterior, loss: _Loss, parameters: Array) -> Discretisation:
    """The equation is linear in the parameters: the rate, and what it supplies at the background, over the signal."""
    rate = max(parameters[0], _LEAST_RATE)
    supply = parameters[1] * start.likelihood.errors.size
    return loss(start.discretisation, float(rate), float(start.record.background + supply / rate))


def _columns(trial: Posterior, start: Posterior, loss: _Loss, parameters: Array) -> Array:
    perturbed = [_with_loss(start, loss, parameters + change) for change in PERTURBATION * np.eye(2)]
    return derivatives(trial, [Equation(one.setup, trial.factors) for one in perturbed])[0]


def _likeliest(loss: _Loss, start: Posterior) -> Explanation | None:
    """Take Gauss-Newton steps in the loss and in the estimated factors, which may have stood in for it."""
    trial = start
    parameters = np.zeros(2)
    names = list(start.factors)
    precision = np.diag(np.r_[np.full(2, DECAY_TIMES), np.full(len(names), tuning.FACTOR_LOG_STD)] ** -2)
    for _ in range(tuning.MOST_STEPS):
        columns = [_columns(trial, start, loss, parameters), *([sensitivities(trial, names)[0]] if names else [])]
        score = trial.score(np.hstack(columns))
        information = score.information + precision
        step = np.linalg.solve(information, score.gradient)
        if parameters[0] + step[0] < 0:
            step[0] = -parameters[0]
            step[1:] = np.linalg.solve(information[1:, 1:], score.gradient[1:] - information[1:, 0] * step[0])
        if step @ information @ step < 1:
            break
        parameters = parameters + step[:2]
        factors = np.exp(step[2:].clip(-1, 1)) * [trial.factors[name] for name in names]
        model = LinearModel(_with_loss(start, loss, parameters), dict(zip(names, factors.tolist(), strict=True)))
        trial = fit(model, start.record, trial, roughly=True)
    if trial is start:
        return None
    return _explanation(start, fit(trial.model, start.record, trial), loss, is_even=not parameters[0])


def _explanation(start: Posterior, trial: Posterior, loss: _Loss, is_even: bool) -> Explanation:
    setup = trial.setup
    level = start.record.background
    if loss is _through_faces:
        c = setup.body.operator.c
        ambient = setup.body.operator.ambient
        term = f"heating=Heating({c * (level - ambient):.3g})" if is_even else f"c={c:.3g}, ambient={ambient:.5g}"
        what = "an even heating or cooling" if is_even else "a loss from the whole body, as through a plate's faces"
        alike = "A heater that was left out, or a drift of the whole logger, looks much the same."
        is_supplied = is_even or ambient > level + start.likelihood.errors.size / 2
        return Explanation(what, f"If there is one, give the operator {term}." + f" {alike}" * is_supplied, trial)
    tag = next(tag for tag, wall in start.setup.settings.walls.items() if isinstance(wall, Insulated))
    wall = setup.settings.walls[tag]
    assert isinstance(wall, Robin)
    flux = wall.coefficient * (wall.ambient - level)
    term = f"Neumann({flux:.3g})" if is_even else f"Robin({wall.coefficient:.3g}, {wall.ambient:.5g})"
    return Explanation("a leak through the insulated walls", f"If there is one, give them as {term}.", trial)
