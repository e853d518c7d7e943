"""Elements or splines that are too coarse for the record."""

from dataclasses import replace

from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.discretisation import Discretisation
from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.posterior import Posterior
from .hypothesis import Explanation


def too_coarse(start: Posterior) -> Explanation | None:
    """Fit the same observations at the next resolution, if that can be afforded."""
    setup = start.setup.finer()
    if setup is None:
        return None
    finer = Discretisation.of(setup, start.record)
    same_means = replace(finer.observations, value=start.observations.value, wall_flux=start.observations.wall_flux)
    trial = fit(LinearModel(replace(finer, observations=same_means), start.factors), start.record, start)
    remedy = f"Pass element='p2' and refine={setup.sizing.refine}."
    # Those settings would forbid the local refinement that such a source needs.
    return Explanation("on a finer mesh", "Start from a finer one." if setup.sizing.is_graded else remedy, trial)
