"""The unknowns of the corrected model, as a list of blocks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.history import History
from ....planning.setup import CorrectedSetup
from ..histories.block import UnknownHistory
from .blocks import Block, InitialState, ReleasedState, UnknownLoad
from .boundary_splines import BoundarySplines
from .splines import Splines


@dataclass(frozen=True, eq=False)
class Unknowns:
    """f is a field of splines on a constant background, and the flux is unknown where there is no wall.

    The coefficients of the `state_blocks` are joined in one vector a, whose posterior is sought. Those of the `flux`
    and then of the `histories` are joined in g, which is integrated out.
    """

    splines: Splines
    boundary_splines: BoundarySplines
    state_blocks: tuple[Block, ...]
    flux: UnknownLoad
    histories: tuple[UnknownHistory, ...] = ()

    @classmethod
    def of(cls, setup: CorrectedSetup, splines: Splines, boundary_splines: BoundarySplines) -> "Unknowns":
        window = setup.window
        field: Block = InitialState("field", splines.functions)
        if setup.release is not None:
            rate = History(setup.release, window.start, window.length)
            field = ReleasedState("field", splines.functions, rate, window.length)
        # It comes last, as a stored result has it.
        background = InitialState("background", sparse.csr_array(np.ones((setup.space.size, 1))))
        flux = UnknownLoad("flux", boundary_splines.loads)
        return cls(splines, boundary_splines, (field, background), flux, UnknownHistory.all_of(setup))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (*self.state_blocks, self.flux)

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where in a each block's coefficients are."""
        ends = np.cumsum([block.size for block in self.state_blocks]).tolist()
        return {block.name: slice(end - block.size, end) for block, end in zip(self.state_blocks, ends, strict=True)}

    @cached_property
    def history_places(self) -> list[slice]:
        """Where each history's coefficients are, among those of all the histories."""
        ends = np.cumsum([0, *(block.size for block in self.histories)]).tolist()
        return [slice(first, last) for first, last in pairwise(ends)]

    @property
    def history_size(self) -> int:
        return sum(block.size for block in self.histories)

    def of_histories(self, g: Array) -> Array:
        """Return their coefficients, with which g ends."""
        return g[len(g) - self.history_size :]

    @property
    def size(self) -> int:
        """The length of a."""
        return sum(block.size for block in self.state_blocks)

    @property
    def field(self) -> slice:
        """Indexes the splines' r coefficients in a."""
        return self.places["field"]

    @property
    def background(self) -> int:
        """Indexes the constant in a."""
        return int(self.places["background"].start)

    @cached_property
    def functions(self) -> sparse.csr_array:
        """f = functions @ a at the unknowns of the mesh. Shape (n, size)."""
        return sparse.csr_array(sparse.hstack([block.patterns for block in self.state_blocks]))

    def joined(self, **parts: Array | float) -> Array:
        """Return a from the coefficients of some blocks, by name. The others are zero."""
        a = np.zeros(self.size)
        for name, coefficients in parts.items():
            a[self.places[name]] = coefficients
        return a

    def independent(self, **parts: Array | float) -> Array:
        """Return the covariance of a from those of some independent blocks, by name. The others are zero.

        A number is the variance of each coefficient by itself.
        """
        covariance = np.zeros((self.size, self.size))
        for name, own in parts.items():
            block = covariance[self.places[name], self.places[name]]
            if np.ndim(own):
                block[:] = np.reshape(own, block.shape)
            else:
                np.fill_diagonal(block, own)
        return covariance

    def on_splines(self, a: Array) -> Array:
        """Write all of f on the splines, which add up to a constant too: shape (size, ...) gives (r, ...)."""
        return np.asarray(a[self.field] + a[self.background])
