"""Recover the initial state inside a body from the value and flux measured on its boundary.

Everything public is listed here; other modules may change without notice.
"""

from . import gallery, studies
from .io.meshes import load_mesh
from .io.records import read_data
from .io.stored import load_result
from .meshing import domains
from .problem.data import CauchyData
from .problem.errors import InputError, ReliabilityWarning
from .problem.noise import Noise, add_noise
from .problem.operator import Operator
from .problem.version import VERSION as __version__
from .problem.walls import Fixed, Insulated, Robin
from .solving.check import Check
from .solving.differences.solver import FiniteDifferenceSolver
from .solving.result import Result
from .solving.simulate import boundary_points, simulate
from .solving.solver import Solver, reconstruct

__all__ = [
    "CauchyData",
    "Check",
    "FiniteDifferenceSolver",
    "Fixed",
    "InputError",
    "Insulated",
    "Noise",
    "Operator",
    "ReliabilityWarning",
    "Result",
    "Robin",
    "Solver",
    "__version__",
    "add_noise",
    "boundary_points",
    "domains",
    "gallery",
    "load_mesh",
    "load_result",
    "read_data",
    "reconstruct",
    "simulate",
    "studies",
]
