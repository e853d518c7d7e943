"""A coefficient of the wrong size, in the whole body or in one material."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...models.corrected.adequacy import unexplained
from ...models.corrected.estimation.search import estimate
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.posterior import Posterior
from ...models.corrected.sensitivity import determinant_gradient, sensitivities
from ...problem.operator import conductances, has_growth
from ...problem.scaling import contact_name, expand_guesses, is_capacity, power_in_diffusivity
from ..findings import CLEAR_CAUSE, LEAST_DIFFUSION, UNTESTED, WORTH_TRYING
from ..histories import least_variation, shift_of_histories
from ..misfit import matters, relative_shift
from .hypothesis import Candidate, Explanation, score_test
from .symptoms import Symptoms

_IN_WORDS = {
    "heating": "the heating",
    "robin": "the Robin coefficient",
    "neumann": "the walls' flux",
    "contact": "the contact's conductance",
}
# Each material adds two factors, and each factor a forward run to every step.
MOST_MATERIALS = 4


def tests_diffusivity(symptoms: Symptoms) -> bool:
    """Tell whether the record would show a wrong A."""
    posterior = symptoms.posterior
    column = symptoms.diffusivity_column
    if column is None:
        return True
    information = posterior.score(np.hstack([posterior.factor_score.columns, column])).information
    # The faint prior keeps a factor that the record cannot see at all from having an infinite variance.
    return bool(np.linalg.inv(information + 1e-2 * np.eye(len(information)))[-1, -1] < UNTESTED**2)


def wrong_diffusivity(symptoms: Symptoms) -> Iterator[Candidate]:
    """A, or the capacity, unless A was estimated."""
    posterior = symptoms.posterior
    column = symptoms.diffusivity_column
    if column is None:
        return
    score, (step,) = _harmful_score(posterior, column)
    # The misfit alone always favours less diffusion a little, which the determinant makes up for.
    if step < 0 and score > max(WORTH_TRYING, symptoms.unnamed_evidence):
        score *= max(1 + determinant_gradient(posterior, "A") * step / (2 * score), 0.0) ** 2
    # Too little diffusion has a false optimum, where a linear test sees nothing.
    yield Candidate(max(score, symptoms.unnamed_evidence), _conductivity_or_capacity)


def other_wrong_coefficients(symptoms: Symptoms) -> Iterator[Candidate]:
    """Each other coefficient that the problem has, and the materials, unless they were estimated."""
    posterior = symptoms.posterior
    setup = posterior.setup
    estimated = {name.partition(":")[0] for name in posterior.factors}
    operator = setup.body.operator
    subdomains = setup.body.mesh.subdomains or {}
    groups = (
        [["b"]] * (setup.scales.speed > 0)
        + [["c"]] * (any(setup.scales.growths) and has_growth(operator))
        + [[name] for name in _IN_WORDS]
    )
    contacts = [contact_name(parts) for parts in conductances(operator)]
    groups += [*([name] for name in contacts), contacts] if len(contacts) > 1 else []
    if isinstance(operator.A, Mapping) and 1 < len(operator.A) <= MOST_MATERIALS:
        groups.append(["A:each", *(f"capacity:{material}" for material in list(operator.A)[1:])])
    for group in groups:
        try:
            names = expand_guesses(group, subdomains, operator, setup.settings.walls)
        except InputError:
            continue
        if not estimated & {name.partition(":")[0] for name in names}:
            score, _ = _harmful_score(posterior, sensitivities(posterior, names)[0])
            yield Candidate(score, partial(_scaled, names))


def _harmful_score(posterior: Posterior, columns: Array) -> tuple[float, Array]:
    """Return `score_test`, with no score for a step that would be harmless even if it fell short by half."""
    score, step = score_test(posterior, columns)
    f = posterior.unknowns.on_splines(posterior.mean)
    change = posterior.score(columns).mean_slopes @ step
    shift = relative_shift(
        posterior.splines.shares, f, f + 2 * posterior.unknowns.on_splines(change), least_variation(posterior)
    )
    if posterior.unknowns.histories:
        g = posterior.loads(posterior.mean)
        moved = g + 2 * posterior.likelihood.load_correction(-columns @ step, change)
        shift = max(shift, shift_of_histories(posterior, g, moved))
    return score * matters(shift, unexplained(posterior)), step


def _conductivity_or_capacity(start: Posterior) -> Explanation | None:
    """A wrong diffusivity may also be the capacity's doing, or the clock's. A flux, a current or a loss can tell."""
    found = _scaled(["A"], start)
    if found is None or found.log_evidence - start.log_evidence < CLEAR_CAUSE or any(map(is_capacity, start.factors)):
        return found
    trial = found.posterior
    keeping_diffusivity = sensitivities(trial, ["A", "capacity"])[0].sum(axis=1, keepdims=True)
    if score_test(trial, keeping_diffusivity)[0] < WORTH_TRYING:
        return found
    factors = {name: trial.factors[name] for name in start.factors} | {"capacity": 1 / trial.factors["A"]}
    rival = fit(LinearModel(start.discretisation, factors), start.record, trial)
    rival = estimate(rival, list(factors), is_near=True)
    if rival.log_evidence < found.log_evidence + CLEAR_CAUSE:
        return found
    factor = f"{rival.factors['capacity']:.3g}"
    remedy = f"{_remedy('the capacity', rival)} A clock that reads {factor} x the true time looks the same."
    return Explanation(f"capacity x {factor}", remedy, rival)


def _scaled(names: list[str], start: Posterior) -> Explanation | None:
    trial = estimate(fit(start.model, start.record, start, roughly=True), [*start.factors, *names])
    if any(trial.factors[name] < LEAST_DIFFUSION for name in names if power_in_diffusivity(name) > 0):
        return None
    finding = ", ".join(f"{_IN_WORDS.get(name, name)} x {trial.factors[name]:.3g}" for name in names)
    what = _IN_WORDS.get(names[0], names[0]) if len(names) == 1 else "each material's conductivity and capacity"
    what = "each contact's conductance" if len(names) > 1 and names[0].startswith("contact") else what
    return Explanation(finding, _remedy(what, trial), trial)


def _remedy(what: str, trial: Posterior) -> str:
    listed = ", ".join(f'"{name}"' for name in trial.factors)
    return f"Correct {what}, or pass estimate=[{listed}]."
