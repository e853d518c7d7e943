"""The covariance of some observations with all the unknowns integrated out, as a sum of terms of unknown size."""

from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from ....linalg.dense import gram, product
from .. import tuning
from ..forward_map.linear_model import LinearModel
from ..histories.prior import HistoryPrior
from ..histories.tuning import SCALE_LOG_STD
from ..observations.operator import Observations
from ..priors.flux import FluxPrior
from .model import ErrorModel
from .variances import Component


@dataclass(frozen=True)
class Marginal:
    """The `chosen` observations stand for all. Their covariance has the `components`, and may have the `candidates`."""

    chosen: Array
    components: dict[str, Component]
    candidates: dict[str, Component]

    @classmethod
    def of(
        cls,
        model: LinearModel,
        errors: ErrorModel,
        flux: FluxPrior,
        histories: HistoryPrior,
        residual: Array,
        second_moments: Array,
        is_f_located: bool,
    ) -> "Marginal":
        """`second_moments` are those of a, up to a factor. `is_f_located` says that they show where f is."""
        choose = _thinned_in_time if histories.roots else _representatives
        chosen = choose(model.observations, residual, errors.is_suspect)
        components = errors.components(chosen, is_f_located)
        G = model.G[chosen]
        components["f"] = Component(product(product(G, second_moments), G.T), 1.0)
        columns = (model.B[chosen].swapaxes(0, 1) @ flux.roots).swapaxes(1, 2)
        if columns.size:
            # Unbounded, the doubt in the flux would explain any record.
            shape = gram(columns.reshape(-1, len(chosen)))
            components["unknown flux"] = Component(shape, 1.0, tuning.INPUT_LOG_STD, tuning.LARGEST_INPUT_SCALE**2)
        for block, own in zip(model.unknowns.histories, histories.columns(model, chosen), strict=False):
            components[f"history {block.sought.name}"] = Component(gram(own.T), 1.0, SCALE_LOG_STD)
        return cls(chosen, components, errors.candidates(chosen))


def _representatives(observations: Observations, residual: Array, is_suspect: Array) -> Array:
    """Return all the observations of a few groups, from the strongest signal to the weakest."""
    return np.flatnonzero(_in_some_groups(observations.group, residual, 1) | is_suspect)


def _thinned_in_time(observations: Observations, residual: Array, is_suspect: Array) -> Array:
    """Return every few of several groups. A history can follow any one group, so only together do they show errors."""
    is_in = _in_some_groups(observations.group, residual, tuning.FEWEST_GROUPS) | is_suspect
    stride = int(np.ceil(is_in.sum() / tuning.NOISE_OBSERVATIONS))
    return np.flatnonzero(is_in & (observations.bin % stride == 0))


def _in_some_groups(group: Array, residual: Array, fewest: int) -> Array:
    ranked = np.argsort(-np.bincount(group, residual**2), kind="stable")
    count = min(len(ranked), max(round(tuning.NOISE_OBSERVATIONS * len(ranked) / len(group)), fewest))
    return np.isin(group, ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)])
