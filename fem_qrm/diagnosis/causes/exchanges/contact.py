"""Materials that were taken to touch perfectly, and do not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ....meshing.body import Body
from ....meshing.regions import interface, interfaces
from ....models.corrected.estimation.search import estimate
from ....models.corrected.fitting import fit
from ....models.corrected.forward_map.discretisation import Discretisation
from ....models.corrected.forward_map.linear_model import LinearModel
from ....models.corrected.posterior import Posterior
from ....models.corrected.sensitivity import sensitivities
from ....problem.operator import Parts, conductances
from ....problem.scaling import contact_name, with_factors
from ..coefficients import MOST_MATERIALS
from ..hypothesis import Candidate, Explanation, score_test
from ..symptoms import Symptoms

# Each costs two forward runs.
_MOST_INTERFACES = 12


def imperfect_contacts(symptoms: Symptoms) -> Iterator[Candidate]:
    """Each of the likeliest interfaces alone, and all together.

    A contact needs other elements, so the test for it is that for the materials beside it, which it mimics.
    """
    posterior = symptoms.posterior
    perfect = _perfect_interfaces(posterior.setup.body)
    materials = dict.fromkeys(name for parts in perfect for name in parts)
    columns = {name: sensitivities(posterior, [f"A:{name}", f"capacity:{name}"])[0] for name in materials}

    def candidate(chosen: list[Parts], among: int) -> Candidate:
        beside = dict.fromkeys(name for parts in chosen for name in parts)
        score, _ = score_test(posterior, np.hstack([columns[name] for name in beside]))
        return Candidate(max(score, symptoms.unnamed_evidence), partial(_likeliest, chosen), among)

    singles = [candidate([parts], len(perfect)) for parts in perfect]
    yield from sorted(singles, key=lambda one: -one.score)[:MOST_MATERIALS]
    if len(perfect) > 1:
        yield candidate(perfect, 2 ** len(perfect))


def _perfect_interfaces(body: Body) -> list[Parts]:
    """Return the largest ones. Where subdomains overlap, a facet counts only once."""
    mesh = body.mesh
    between = {parts: interface(mesh, parts) for parts in combinations(mesh.subdomains or {}, 2)}
    taken = interfaces(mesh, conductances(body.operator))
    found = []
    for parts, facets in sorted(between.items(), key=lambda entry: -len(entry[1])):
        if len(facets) and not np.isin(facets, taken).any():
            found.append(parts)
            taken = np.r_[taken, facets]
    return found[:_MOST_INTERFACES]


def _likeliest(chosen: list[Parts], start: Posterior) -> Explanation:
    setup = start.setup
    body = setup.body
    of_contacts = {name: factor for name, factor in start.factors.items() if name.startswith("contact")}
    others = {name: factor for name, factor in start.factors.items() if name not in of_contacts}
    stated = conductances(with_factors(body.operator, {}, of_contacts)[0])
    # The search starts from the conductance of the body's own depth.
    guess = setup.scales.depth / setup.scales.diffusion_time * body.frame.length * body.unit_capacity
    operator = replace(body.operator, contact=stated | dict.fromkeys(chosen, guess))
    names = [contact_name(parts) for parts in (operator.contact if of_contacts else chosen)]
    model = LinearModel(Discretisation.of(setup.restated(operator, setup.settings), start.record), others)
    trial = estimate(fit(model, start.record, start, roughly=True), [*others, *names])
    found = conductances(trial.model.equation.body.operator)
    contact = ", ".join(f"{parts!r}: {conductance:.3g}" for parts, conductance in found.items())
    listed = [*others, *(names if len(found) > 1 else ["contact"])]
    between = " and between ".join(f"{first!r} and {second!r}" for first, second in chosen)
    return Explanation(
        f"an imperfect contact between {between}",
        f"If there is one, give the operator contact={{{contact}}}, and pass estimate={listed}.",
        trial,
    )
