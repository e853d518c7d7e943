"""Shortest paths along the edges of a mesh."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..base.validation import Array


def shortest_paths(edges: Array, lengths: Array, start: Array) -> Array:
    """Return the least of start[i] + (path length from i), for each node of a graph with `edges`, shape (2, e)."""
    count, sources = len(start), np.flatnonzero(np.isfinite(start))
    ends = np.hstack([edges, [np.full(len(sources), count), sources]]).astype(np.int32)
    # A stored zero would read as no edge.
    graph = sparse.csr_array((np.r_[lengths, start[sources]] + 1e-300, tuple(ends)), shape=(count + 1,) * 2)
    return np.asarray(csgraph.dijkstra(graph, directed=False, indices=count)[:count])
