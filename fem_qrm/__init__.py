"""Recover the initial state inside a body from the value and flux measured on its boundary.

Everything public is listed here; other modules may change without notice.
"""

from . import gallery, studies
from .api.check import Check
from .api.differences import FiniteDifferenceSolver
from .api.forward_model import ForwardModel
from .api.histories import History
from .api.record import CauchyData, add_noise, read_data
from .api.result import Result, load_result
from .api.simulate import boundary_points, simulate
from .api.solver import Solver, reconstruct
from .api.time_basis import TimeBasis
from .base.errors import InputError, Note, ReliabilityWarning
from .base.version import VERSION as __version__
from .io.meshes.reading import load_field, load_mesh
from .meshing import domains
from .models.estimates import Estimate, Quantity, Spot
from .problem.heating import Heating
from .problem.history import Series, Unknown
from .problem.noise import Noise
from .problem.operator import Operator
from .problem.walls import Fixed, Insulated, Neumann, Robin

__all__ = [
    "CauchyData",
    "Check",
    "Estimate",
    "FiniteDifferenceSolver",
    "Fixed",
    "ForwardModel",
    "Heating",
    "History",
    "InputError",
    "Insulated",
    "Neumann",
    "Noise",
    "Note",
    "Operator",
    "Quantity",
    "ReliabilityWarning",
    "Result",
    "Robin",
    "Series",
    "Solver",
    "Spot",
    "TimeBasis",
    "Unknown",
    "__version__",
    "add_noise",
    "boundary_points",
    "domains",
    "gallery",
    "load_field",
    "load_mesh",
    "load_result",
    "read_data",
    "reconstruct",
    "simulate",
    "studies",
]
