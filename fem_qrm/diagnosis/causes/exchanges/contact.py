"""Two materials that were taken to touch perfectly, and do not."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ....meshing.regions import interface, interfaces
from ....models.corrected.estimation.search import estimate
from ....models.corrected.fitting import fit
from ....models.corrected.forward_map.discretisation import Discretisation
from ....models.corrected.forward_map.linear_model import LinearModel
from ....models.corrected.posterior import Posterior
from ....models.corrected.sensitivity import sensitivities
from ....problem.operator import Parts, conductances
from ..coefficients import MOST_MATERIALS
from ..hypothesis import Candidate, Explanation, score_test
from ..symptoms import Symptoms


def imperfect_contact(symptoms: Symptoms) -> Iterator[Candidate]:
    """It needs other elements, so the test for it is that for the two materials, which it mimics."""
    posterior = symptoms.posterior
    perfect = _perfect_interfaces(posterior)
    for parts in perfect:
        names = [f"A:{parts[0]}", f"A:{parts[1]}", f"capacity:{parts[1]}"]
        score, _ = score_test(posterior, sensitivities(posterior, names)[0])
        yield Candidate(max(score, symptoms.unnamed_evidence), partial(_likeliest, parts), len(perfect))


def _perfect_interfaces(posterior: Posterior) -> list[Parts]:
    """Return the largest few."""
    body = posterior.setup.body
    mesh = body.mesh
    names = [name for name, cells in (mesh.subdomains or {}).items() if len(cells)]
    taken = interfaces(mesh, conductances(body.operator))
    found = []
    for parts in combinations(names[: 2 * MOST_MATERIALS], 2):
        facets = interface(mesh, parts)
        if len(facets) and not np.isin(facets, taken).any():
            found.append((len(facets), parts))
    return [parts for _, parts in sorted(found, key=lambda entry: -entry[0])[:MOST_MATERIALS]]


def _likeliest(parts: Parts, start: Posterior) -> Explanation:
    setup = start.setup
    body = setup.body
    # The search starts from the conductance of the body's own depth.
    guess = setup.scales.depth / setup.scales.diffusion_time * body.frame.length * body.unit_capacity
    operator = replace(body.operator, contact=conductances(body.operator) | {parts: guess})
    discretisation = Discretisation.of(setup.restated(operator, setup.settings), start.record)
    name = f"contact:{'/'.join(parts)}"
    model = LinearModel(discretisation, start.factors)
    trial = estimate(fit(model, start.record, start, roughly=True), [*start.factors, name])
    conductance = f"{guess * trial.factors[name]:.3g}"
    names = [*start.factors, name if conductances(body.operator) else "contact"]
    listed = ", ".join(f'"{one}"' for one in names)
    return Explanation(
        f"an imperfect contact between {parts[0]!r} and {parts[1]!r}",
        f"If there is one, give the operator contact={{{parts!r}: {conductance}}}, and pass estimate=[{listed}].",
        trial,
    )
