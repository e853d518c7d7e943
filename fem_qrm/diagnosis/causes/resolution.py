"""Elements or splines that are too coarse for the record."""

from dataclasses import replace

from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.equation import Equation
from ...models.corrected.forward_map.layout import Layout
from ...models.corrected.forward_map.response import Response
from ...models.corrected.posterior import Posterior
from .explanation import Explanation


def too_coarse(start: Posterior) -> Explanation | None:
    """Fit the same rows at the next resolution, if that can be afforded."""
    setup = start.layout.setup.finer()
    if setup is None:
        return None
    layout = replace(Layout.of(setup, start.record), value=start.layout.value, wall_flux=start.layout.wall_flux)
    trial = fit(Response(Equation(layout, start.factors)), start.record, start)
    return Explanation("on a finer mesh", f"Pass element='p2' and refine={setup.sizing.refine}.", trial)
