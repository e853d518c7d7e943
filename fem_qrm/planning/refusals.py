"""Refuse a solve that cannot run, and warn of one that had to be coarsened."""

from dataclasses import dataclass

from ..base import limits
from ..base.errors import InputError, warn
from ..base.validation import Array
from ..elements.space import Family
from ..linalg.memory import GB, available_bytes, require_memory
from ..meshing.body import Body
from .cost import Cost, assembly_cost, rough_factor_bytes
from .scales import Scales
from .settings import Settings
from .window import Window

# The formula for a factor's size is rough, so it refuses only what is this many times too large.
_HOPELESS = 5
# A reduced space this much coarser than wanted lowers peaks visibly.
_TOO_COARSE = 1.25
# The normal equations lose digits as the fourth power of the nodes across the depth. Only a line gets this many.
_MOST_NODES = 800


@dataclass(frozen=True)
class Margins:
    """What a piece of a body needs round it, in the user's units.

    Attributes
    ----------
    least_overlap : how far heat goes within the `window`, so that a cut this far away is never felt
    overlap : more, so that the cut can pass beside a source
    times, reaches : at each time of the window, how far heat has gone since the first; shapes (k,)
    """

    least_overlap: float
    overlap: float
    times: Array
    reaches: Array
    window: float

    @classmethod
    def of(cls, body: Body, scales: Scales, window: Window, spacing: float) -> "Margins":
        """Any source that crowds splines is narrower than their first `spacing`, which is scaled."""
        length = body.frame.length
        reaches = length * scales.reach(window.s * window.length)
        least = length * float(scales.reach(window.length))
        times = window.start + window.s * window.length
        return cls(least, least + length * spacing, times, reaches - reaches[0], window.length)


class Crowded(InputError):
    """The problem is too much for one solve. Its halves, with some `margins`, may not be."""

    def __init__(self, message: str, margins: Margins) -> None:
        super().__init__(message)
        self.margins = margins

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def require_possible(body: Body, family: Family, refine: int, N: int, is_full: bool, settings: Settings) -> None:
    """Refuse, before the mesh is refined, what could never fit."""
    cells = body.mesh.nelements * 2.0 ** (body.dim * refine)
    limits.refuse_past(limits.CELLS, cells, "cells after refinement", "Lower refine.")
    assembly = assembly_cost(family, body.dim, cells).peak_bytes
    rough = assembly + rough_factor_bytes(family, body.dim, cells, N) * (is_full)
    available = available_bytes(settings.memory_limit)
    if assembly > available or rough > _HOPELESS * available > 2 * GB:
        require_affordable(rough, N, is_full, settings)


def require_affordable(peak_bytes: float, N: int, is_full: bool, settings: Settings) -> None:
    remedy = f"Lower n_modes (now {N}; memory grows as its square) with a shorter window, or use a coarser mesh"
    if is_full:
        remedy += ", or leave element and space automatic to solve in a reduced space"
    require_memory(peak_bytes, settings.memory_limit, remedy + ".")


def require_room_for_inputs(whole: Cost, record: Cost, inputs: Cost, settings: Settings) -> None:
    """Refuse with the remedy that helps, if the samples or the heatings take most of the memory."""
    for part, remedy in (
        (record, "Most is for the record's samples: average or thin them, or give a shorter window."),
        (inputs, "Most is for the inputs that change in time: join heatings with one history, or use a coarser mesh."),
    ):
        if part.peak_bytes > whole.peak_bytes / 2:
            require_memory(whole.peak_bytes, settings.memory_limit, remedy)


def warn_if_rounding_shows(body: Body, family: Family, depth: float) -> None:
    if body.dim == 1 and family.degree * depth > _MOST_NODES * body.cell_size:
        warn(
            "The mesh is so fine that rounding errors spoil the paper's model in the full space. Use a coarser mesh, "
            "or leave element and space automatic."
        )


def warn_if_coarsened(body: Body, spacing: float, wanted: float) -> None:
    if spacing > _TOO_COARSE * wanted:
        warn(
            f"This body is thin for its size: the reduced space resolves {spacing * body.frame.length:.3g}, "
            f"where the data could show {wanted * body.frame.length:.3g}. Peaks may be too low or too high. "
            "Use model='corrected', without norm."
        )
