"""Model problems with known answers."""

from .closed_forms import gaussians
from .known import Problem
from .problems import NAMES, paper_test, problem
from .sources import bump, letter_lambda, letter_y, peaks, two_bumps
from .truncated import coupled

__all__ = [
    "NAMES",
    "Problem",
    "bump",
    "coupled",
    "gaussians",
    "letter_lambda",
    "letter_y",
    "paper_test",
    "peaks",
    "problem",
    "two_bumps",
]
