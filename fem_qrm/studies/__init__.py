"""Studies that run many reconstructions and return a table, serially or on any executor."""

from .comparison import compare_with_differences
from .convergence import convergence
from .design.layouts import layouts
from .stability import stability
from .sweep import sweep
from .table import Table

__all__ = ["Table", "compare_with_differences", "convergence", "layouts", "stability", "sweep"]
