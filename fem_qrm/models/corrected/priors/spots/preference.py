"""Whether separate spots describe a record, or the smooth prior does."""

import numpy as np
from scipy.spatial import KDTree

from .....base.validation import Array
from .....meshing import simplices
from ... import tuning
from ...forward_map.sources import SourceSpace
from ..prior import Spots


def are_preferred(spots: Spots, lead: float, sources: SourceSpace, smooth_f: Array) -> bool:
    """`lead` is their log evidence over the smooth prior's, whose answer has the coefficients `smooth_f`, shape (r,).

    The smooth prior draws its envelope from the record, and pays nothing for that. The spots pay for each parameter.
    So both are measured from the stationary field, and the spots need only most of what the envelope gained.
    """
    count = int(spots.is_listed.sum())
    if not count or spots.gain < max(count * tuning.CLEAR_EVIDENCE, tuning.SHARE_OF_GAIN * (spots.gain - lead)):
        return False
    return bool(np.bincount(ridges(spots, sources, smooth_f)).max() <= tuning.LONGEST_STRING)


def ridges(spots: Spots, sources: SourceSpace, smooth_f: Array) -> Array:
    """Number the groups of listed spots that the smooth answer joins above half their height: shape (m,).

    A record fits a string of beads as well as it does the line through them.
    """
    shapes = spots.shapes[spots.is_listed]
    centres = spots.origin + spots.spacing * shapes.centres
    first, second = np.triu_indices(len(shapes), 1)
    lines = np.linspace(centres[first], centres[second], 21)
    nearest = KDTree(sources.origin + sources.spacing * sources.lattice).query(lines)[1]
    heights = (smooth_f - sources.quantile(smooth_f, 0.5))[nearest] * np.sign(shapes.amounts[first])
    is_joined = heights.min(axis=0) > heights[[0, -1]].min(axis=0).clip(0) / 2
    return simplices.components(len(shapes), first[is_joined], second[is_joined])
