"""Group sensors that stand closer together than the data can tell apart."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..base.ties import TIE
from ..base.validation import Array


def group_nearby(points: Array, kinds: Array, radii: Array) -> Array:
    """Label points, shape (m, d), so that a group is of one kind and lies within the radius of its first member.

    Groups are numbered from 0. The smallest `radii` come first, and then the points' own order, which follows a chain
    or a camera's raster.
    """
    labels = np.full(len(points), -1)
    tree, count = KDTree(points), 0
    for first in np.argsort(np.log(radii / radii.min()).round(1), kind="stable"):
        if labels[first] < 0:
            near = np.array(tree.query_ball_point(points[first], radii[first] * (1 + TIE)))
            labels[near[(labels[near] < 0) & (kinds[near] == kinds[first])]] = count
            count += 1
    return labels


def averaging(labels: Array, members: Array, count: int) -> sparse.csr_array:
    """Return the matrix, shape (groups, count), that averages the `members` within each of their groups."""
    sizes = np.bincount(labels)
    return sparse.csr_array((1 / sizes[labels], (labels, members)), shape=(len(sizes), count))
