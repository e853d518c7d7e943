"""Tabulate a function of time, with nodes that crowd round each jump."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.validation import Array
from ..dependence import Law
from ..formula import Formula
from ..history import Series

EVEN_NODES = np.linspace(0, 1, 2**13 + 1)
# A step is halved while a straight line misses this share of the range times the window.
_TOLERANCE = 1e-10
_MOST_NODES = 300_000
# A smaller share of the range is no jump.
JUMP = 1e-3


def marked_times(given: Any) -> Array:
    """Return the times at which a series or a formula is likely to switch or to peak."""
    if isinstance(given, Law):
        return marked_times(given.function)
    if isinstance(given, Formula):
        constants = np.unique(given.constants)
        return np.r_[constants, (constants[1:] + constants[:-1]) / 2]
    return given.times if isinstance(given, Series) else np.zeros(0)


def linear_pieces(function: Callable[[Array], Array], nodes: Array, is_sharp: bool = False) -> tuple[Array, Array]:
    """Halve the steps between some nodes until a function is as good as linear on each. Return nodes and values.

    If the table `is_sharp`, no time lies within a jump.
    """
    values = function(nodes)
    allowed = _TOLERANCE * np.ptp(values) * np.ptp(nodes)
    unsure = np.arange(len(nodes) - 1)
    while len(unsure) and len(nodes) < _MOST_NODES and allowed:
        middles = (nodes[unsure] + nodes[unsure + 1]) / 2
        found = function(middles)
        misses = np.abs(found - (values[unsure] + values[unsure + 1]) / 2)
        lengths = middles - nodes[unsure]
        is_jump = is_sharp & (misses > JUMP * np.ptp(values)) & (lengths > _TOLERANCE**2 * np.ptp(nodes))
        # Rounding may end the halving.
        split = ((misses * lengths > allowed) | is_jump) & (middles < nodes[unsure + 1])
        nodes = np.insert(nodes, unsure[split] + 1, middles[split])
        values = np.insert(values, unsure[split] + 1, found[split])
        unsure = ((unsure[split] + np.arange(split.sum()))[:, None] + [0, 1]).ravel()
    return nodes, values


def tabulated(function: Callable[[Array], Array], span: tuple[float, float], marked: Array) -> Series:
    """Return the series that follows a function over a span of the record's clock."""
    start, end = span
    nodes = np.union1d(start + (end - start) * EVEN_NODES, marked.clip(start, end))
    return Series(*linear_pieces(function, nodes, is_sharp=True))
