"""What a record cannot tell of its unknown histories, however well it fits."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ..base.validation import Array
from ..linalg.dense import gram
from ..models.corrected.histories.prior import natural_sizes
from ..models.corrected.posterior import Posterior
from ..models.histories import FoundHistory
from ..problem.data import live_sensors
from ..problem.noise import rms
from ..problem.walls import OPEN_BOUNDARY
from .findings import MINOR_INITIAL_STATE, TANGLED_HISTORIES, TANGLED_SHARE, UNFELT_HISTORY, UNFELT_SHARE, WATCHED_WALL
from .misfit import relative_shift

# The slow changes by which histories are told apart.
_COSINES = 6


def undetermined_histories(posterior: Posterior, found: Mapping[str, FoundHistory]) -> list[str]:
    """Name those that the sensors cannot tell apart, and those that they do not feel."""
    tangled = _tangled(posterior)
    messages = [
        f"The sensors cannot tell the histories {' and '.join(map(repr, tangled))} apart, so the way in which the "
        "record is shared between them is a guess, beyond the error bars. Add a sensor near each, or state one of them."
    ] * bool(tangled)
    size = max(posterior.likelihood.errors.size, posterior.setup.whole_signal)
    for history, response in zip(found.values(), posterior.model.forward.histories, strict=True):
        first, last = history.times[[0, -1]]
        doubt = history.integral(history.quantity, first, last).std / (last - first)
        if history.name not in (*tangled, OPEN_BOUNDARY) and doubt * response.largest > UNFELT_HISTORY * size:
            messages.append(
                f"No sensor feels the history {history.name!r} within the record, so what is given for it is only the "
                "prior's guess. Put a sensor nearer to it, record for longer, or check the units of A and of the times."
            )
    return messages


def _tangled(posterior: Posterior) -> list[str]:
    """Compare what the record would say of each with the others known, and with them unknown.

    That takes one wide prior for all, since a learnt one may give the whole record to any of them. Only their slow
    changes are judged, but quick ones may help to mimic those.
    """
    model = posterior.model
    blocks = model.unknowns.histories
    if len(blocks) < 2:
        return []
    errors = posterior.likelihood.errors
    waves = np.arange(len(blocks[0].knots))
    cosines = np.cos(np.pi * np.outer(blocks[0].knots, waves)) * _COSINES / np.maximum(waves, _COSINES)
    sizes = natural_sizes(model, max(errors.size, posterior.setup.whole_signal))
    columns = [
        size * model.H[:, place] @ np.kron(block.uniform[:, None], cosines)
        for block, place, size in zip(blocks, model.unknowns.history_places, sizes, strict=True)
    ]
    white = [errors.whitening() @ own for own in columns]
    together = _variances(np.hstack(white)).reshape(len(blocks), -1)[:, :_COSINES].sum(axis=1)
    alone = np.array([_variances(own)[:_COSINES].sum() for own in white])
    lost = (together - alone) / np.maximum(_COSINES - alone, 1.0)
    if lost.sum() < TANGLED_HISTORIES:
        return []
    least = min(TANGLED_SHARE, np.sort(lost)[-2])
    return [block.sought.name for block, share in zip(blocks, lost, strict=True) if share >= least]


def _variances(white: Array) -> Array:
    """Return the posterior ones of standard normal numbers, given their whitened columns."""
    return np.asarray(np.linalg.inv(np.eye(white.shape[1]) + gram(white)).diagonal())


def unwatched_walls(posterior: Posterior) -> list[str]:
    """Name the walls along which a history varies where no sensor is near."""
    setup = posterior.setup
    sensors = KDTree(setup.sensors.scaled[live_sensors(setup.data)])
    spacing = np.median(sensors.query(sensors.data, 2)[0][:, 1]) if sensors.n > 1 else 0.0
    messages = []
    for block in posterior.unknowns.histories:
        if block.modes is None or block.sought.name == OPEN_BOUNDARY or setup.body.dim == 1:
            continue
        distances = sensors.query(block.modes.surface.points)[0]
        if (share := block.modes.shares @ (distances > WATCHED_WALL * (distances.min() + spacing))) > UNFELT_SHARE:
            messages.append(
                f"No sensor is near {share:.0%} of the wall {block.sought.name!r}. Its history there is taken to be "
                "like the rest, and may be far outside the error bars. Add sensors, or state that part of the wall."
            )
    return messages


def freed_boundary(posterior: Posterior) -> list[str]:
    """Note if the flux where there is no wall was taken as an unknown history."""
    return [
        "Something changes quickly where no wall is known, so the flux there was found as an unknown history. It is "
        f"histories[{OPEN_BOUNDARY!r}]."
    ] * any(one.name == OPEN_BOUNDARY for one in posterior.setup.sought)


def is_minor_beside_histories(posterior: Posterior) -> bool:
    """Tell whether f is only what came before the histories that the user seeks, and no finding of its own.

    Its doubt is in their error bars, and is then no reason for a warning.
    """
    f = posterior.unknowns.on_splines(posterior.mean)
    is_small = bool(np.ptp(f) < MINOR_INITIAL_STATE * posterior.likelihood.errors.size)
    return posterior.setup.asks_for_histories and (is_small or not posterior.prior.seeks_sources)


def least_variation(posterior: Posterior) -> float:
    """Return what a change of f is measured against, at the least. Beside histories, that is the readings' own."""
    return _signal(posterior) if posterior.setup.asks_for_histories else 0.0


def _signal(posterior: Posterior) -> float:
    return max(rms(posterior.record.value), posterior.setup.whole_signal)


def shift_of_histories(posterior: Posterior, g: Array, other: Array) -> float:
    """Return the largest `relative_shift` between the histories in two g."""
    unknowns = posterior.unknowns
    first, second = map(unknowns.of_histories, (g, other))
    sizes = natural_sizes(posterior.model, _signal(posterior))
    # A history that hardly varies is measured against its level, and one that is nothing against the readings.
    return max(
        relative_shift(
            np.full(block.size, 1 / block.size), first[place], second[place], size / np.sqrt(len(block.uniform))
        )
        for block, place, size in zip(unknowns.histories, unknowns.history_places, sizes, strict=True)
    )
