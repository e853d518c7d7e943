"""Spend fewer splines where a camera sees that nothing happens."""

import numpy as np
from scipy.spatial import KDTree

from ....base.ties import exceeds
from ....base.validation import Array
from ....meshing.grading import Grading, Patch
from .. import tuning
from ..posterior import Posterior

# Noise alone seldom takes one of ten thousand observations this many deviations away.
_CHANCE = 4.5


def thinned(grading: Grading, posterior: Posterior) -> Grading:
    """Return a grading whose coarsest level gives way to a sparser one in quiet places, if that saves many splines."""
    setup = posterior.setup
    spacing = grading.coarsest
    if not grading.patches or exceeds(setup.starting_spacing, spacing):
        return grading
    sensors = setup.sensors.scaled
    is_watching = posterior.record.live["value"]
    if not is_watching.any():
        return grading
    nodes = setup.space.points[setup.in_support]
    unwatched = nodes[KDTree(sensors[is_watching]).query(nodes)[0] > spacing]
    places = spacing * np.unique(np.round(np.vstack([sensors[_is_stirred(posterior)], unwatched]) / spacing), axis=0)
    inner = grading.patches[0]
    rim = tuning.PATCH_RIM * spacing
    patch = Patch(spacing, np.vstack([places, inner.centres]), np.r_[np.full(len(places), rim), inner.radii + rim])
    patches = (patch.within(setup.share * setup.scales.volume), *grading.patches)
    sparse = Grading(tuning.LEVEL_RATIO * spacing, patches)
    saved = (setup.count(grading) - setup.count(sparse)) / setup.count(Grading(spacing))
    return sparse if saved > tuning.WORTH_THINNING else grading


def _is_stirred(posterior: Posterior) -> Array:
    """Tell which sensors soon read other than most do, shape (m,)."""
    means = posterior.observations.value
    record = posterior.record
    y = means.means(record.value)
    usual = {moment: np.median(y[means.bin == moment]) for moment in np.unique(means.bin)}
    departures = np.abs(y - np.array([usual[moment] for moment in means.bin]))
    noise = np.sqrt(means.relative(np.sqrt(posterior.setup.noise(record)[0].variance(record.value))))
    is_off = departures > _CHANCE * noise + tuning.RELATIVE_FLOOR * departures.max()
    # After the signal's peak, heat only spreads from where it was.
    is_off &= means.bin <= means.bin[departures.argmax()]
    return np.asarray(means.groups.averaging[np.unique(means.group[is_off])].sum(axis=0) > 0)
