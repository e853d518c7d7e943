"""Whether separate spots describe a record, or the smooth prior does."""

import numpy as np
from scipy.spatial import KDTree

from .....base.errors import format_point
from .....base.validation import Array
from .....meshing import simplices
from .....meshing.frame import Frame
from ... import tuning
from ..prior import Remarks, SplineField
from .found import FoundSpots


def are_preferred(spots: FoundSpots, over_smooth: float, smooth: SplineField) -> bool:
    """`over_smooth` is their log Bayes factor over the smooth prior, whose estimate is `smooth`.

    That prior draws its envelope from the record, and pays nothing for that. The spots pay for each parameter.
    So both are measured from the stationary field, and the spots need only most of what the envelope gained.
    """
    count = int(spots.is_listed.sum())
    of_envelope = spots.log_bayes_factor - over_smooth
    if not count or spots.log_bayes_factor < max(count * tuning.CLEAR_EVIDENCE, tuning.SHARE_OF_GAIN * of_envelope):
        return False
    return bool(np.bincount(_ridges(spots, smooth)).max() <= tuning.LONGEST_STRING)


def remarks_on_number(spots: FoundSpots, smooth: SplineField, frame: Frame) -> Remarks:
    """Say where several spots may be one source, or one spot two."""
    remarks = Remarks()
    ridges = _ridges(spots, smooth)
    places = frame.physical(spots.listed_centres).round(1 - int(np.floor(np.log10(spots.spacing * frame.length))))
    for ridge in np.flatnonzero(np.bincount(ridges) > 1):
        members = [format_point(place) for place in places[ridges == ridge]]
        (remarks.doubts if len(members) > 2 else remarks.notes).append(
            f"The spots near {' and '.join(members)} run into each other under the smooth prior, so they may be one "
            "source of another shape. Their sum is surer than each amount."
        )
    deviations = np.sqrt(spots.shapes.principal[0][spots.is_listed][:, -2:])
    for place, stretch in zip(places, deviations[:, -1] / deviations[:, 0], strict=True):
        if stretch > tuning.LONG_SPOT:
            remarks.notes.append(
                f"The spot near {format_point(place)} is {stretch:.1f} times as long as it is wide. Two spots in a row "
                "would look much the same, and its error bars are then those of their sum."
            )
    return remarks


def _ridges(spots: FoundSpots, smooth: SplineField) -> Array:
    """Number the groups of listed spots that the smooth answer joins above half their height: shape (m,).

    A record fits a string of beads as well as it does the line through them.
    """
    shapes = spots.shapes[spots.is_listed]
    centres = spots.listed_centres
    splines = smooth.splines
    smooth_f = smooth.coefficients
    first, second = np.triu_indices(len(shapes), 1)
    lines = np.linspace(centres[first], centres[second], 21)
    nearest = KDTree(splines.peaks).query(lines)[1]
    heights = splines.less_median(smooth_f)[nearest] * np.sign(shapes.amounts[first])
    is_joined = heights.min(axis=0) > heights[[0, -1]].min(axis=0).clip(0) / 2
    return simplices.components(len(shapes), first[is_joined], second[is_joined])
