"""fem-qrm demo"""

from argparse import Namespace

from .. import gallery
from ..api.record import add_noise
from ..api.solver import reconstruct
from ..io.files import FIGURE_ENDINGS, require_ending, require_writable

_NOISE = 0.1


def run(options: Namespace) -> None:
    require_ending(options.output, FIGURE_ENDINGS)
    require_writable(options.output)
    print(
        f"Simulating two hot spots in a non-convex body with variable A, b and c, with {_NOISE:.0%} noise.", flush=True
    )
    problem = gallery.problem("flower")
    result = reconstruct(problem.mesh, problem.operator, add_noise(problem.data, _NOISE), model=options.model)
    print(result)
    print(f"Relative L2 error: {problem.error(result):.3f}")
    result.plot(options.output, truth=problem.truth)
    print(f"Wrote {options.output}")
