"""The prior of the unknown histories, and what it is learnt from."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....base.validation import Array
from ....linalg.dense import forward_substitute, low_rank_root, product
from ..forward_map.linear_model import LinearModel
from . import tuning
from .learning import Seen, learnt_roots
from .stationary import Waves

# Rounding leaves nothing of directions with less than this share of the most information.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class HistoryPrior:
    """Each history's coefficients are its root, shape (q J, r), times standard normal numbers.

    Without any `roots` the histories are held at zero. It `has_events` once it is more than a first guess. `past_roots`
    are the same for a window before the start, in which no event is known.
    """

    roots: tuple[Array, ...] = ()
    has_events: bool = False
    past_roots: tuple[Array, ...] = ()

    @classmethod
    def broad(cls, model: LinearModel, signal: float) -> "HistoryPrior":
        """Return a random walk from an unknown level, of the size that would explain a `signal`."""
        roots = []
        for block, size in zip(model.unknowns.histories, natural_sizes(model, signal), strict=True):
            coarse = np.linspace(0, block.knots[-1], min(len(block.knots), tuning.BROAD_STEPS))
            walk = np.c_[np.ones(len(block.knots)), ((block.knots[:, None] - coarse) / coarse[1]).clip(0, 1)]
            walk[:, 1:] *= tuning.LEVEL_STD * coarse[1] ** 0.5
            roots.append(np.kron(np.eye(len(block.uniform)) / len(block.uniform) ** 0.5, size * walk))
        return cls(tuple(roots))

    @classmethod
    def learnt(
        cls, model: LinearModel, signal: float, products: Array, observations: int, with_events: bool
    ) -> "HistoryPrior":
        """`products` are [y, H]^T C^-1 [y, H], where C is the covariance of y from all but the histories."""
        blocks = model.unknowns.histories
        sizes = natural_sizes(model, signal)
        root, target = _reduced(products, np.repeat(sizes, [block.size for block in blocks]), observations)
        resolved = model.setup.window.resolved
        seen = []
        for block, size, place in zip(blocks, sizes, model.unknowns.history_places, strict=True):
            modes = block.modes
            wavenumbers, dim = (np.zeros(1), 1) if modes is None else (modes.wavenumbers, modes.surface.dim)
            own = root[:, place].reshape(len(root), *block.shape)
            narrowest = max(tuning.KNOTS_IN_EVENT * block.knots[1], tuning.NARROWEST_EVENT * resolved)
            seen.append(Seen(own, Waves(block.knots, wavenumbers, dim, size), block.uniform, narrowest))
        roots, past_roots = zip(*learnt_roots(seen, target, with_events), strict=True)
        return cls(roots, with_events, past_roots)

    def left_behind(self, model: LinearModel) -> Array | None:
        """Return the states that the past's standard normal numbers leave, shape (n, c), once that is learnt."""
        states = [
            response.final_states(root.reshape(*response.block.shape, -1))
            for response, root in zip(model.forward.histories, self.past_roots, strict=False)
        ]
        return np.hstack(states) if states else None

    def columns(self, model: LinearModel, rows: Array | slice = slice(None)) -> list[Array]:
        """Return what each history's standard normal numbers do to some observations, shapes (p, r)."""
        places = model.unknowns.history_places
        return [product(model.H[rows, place], root) for root, place in zip(self.roots, places, strict=False)]

    def root(self, size: int) -> Array:
        """Return that for all the histories together, which have `size` coefficients."""
        return np.asarray(linalg.block_diag(*self.roots)) if self.roots else np.zeros((size, 0))


HELD_AT_ZERO = HistoryPrior()


def natural_sizes(model: LinearModel, signal: float) -> Array:
    """Return for each history the constant that would make a `signal` at the sensors, if they feel it."""
    least = tuning.FAINTEST_FELT * np.array([response.largest for response in model.forward.histories])
    return np.asarray(signal / np.maximum(_felt(model), least).clip(1e-100))


def _felt(model: LinearModel) -> Array:
    """A flux counts as the change in the value that would drive it across the body."""
    weights = np.where(model.observations.is_value, 1.0, 1 / model.setup.likely_flux(1.0))
    unknowns = model.unknowns
    steps = [
        model.H[:, place] @ np.repeat(block.uniform, len(block.knots))
        for block, place in zip(unknowns.histories, unknowns.history_places, strict=True)
    ]
    return np.asarray([np.abs(step * weights).max() for step in steps])


def _reduced(products: Array, sizes: Array, observations: int) -> tuple[Array, Array]:
    """Return R and z with chi^2 = |R h - z|^2 + a constant. The errors grow if no h could explain the rest."""
    information = products[1:, 1:] * sizes * sizes[:, None]
    tolerance = max(tuning.FAINTEST_DIRECTION / tuning.LEVEL_STD**2, _ROUNDING * information.diagonal().max())
    root, pivots = low_rank_root(information, tolerance)
    if not len(pivots):
        return np.zeros((1, len(sizes))), np.zeros(1)
    target = forward_substitute(root[:, pivots].T, (products[0, 1:] * sizes)[pivots])
    spare = observations - len(pivots)
    dispersion = max((products[0, 0] - target @ target) / (spare + 3 * np.sqrt(2 * spare)), 1.0) if spare > 0 else 1.0
    return root / sizes / np.sqrt(dispersion), target / np.sqrt(dispersion)
