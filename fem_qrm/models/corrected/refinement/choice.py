"""Choose the splines for the next pass."""

from ....meshing.grading import Grading
from .. import tuning
from ..posterior import Posterior
from .blur import Blur
from .indicators import Indicators
from .levels import finer_grading
from .quiet import thinned


def next_grading(posterior: Posterior, blur: Blur | None, tolerance: float, may_refine_mesh: bool) -> Grading | None:
    """Follow the estimate, unless it has no trace of what the sensors saw. None keeps the present splines."""
    setup = posterior.setup
    over_blur = blur.covered(setup) if blur else None
    grading = over_blur if blur and blur.missed > tuning.MILD_BLUR[setup.body.dim] else None
    grading = grading or finer_grading(setup, posterior.splines, Indicators.of(posterior), tolerance, may_refine_mesh)
    grading = grading or over_blur
    return thinned(grading, posterior) if grading else None
