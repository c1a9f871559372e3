"""Each node's nearest customers."""

from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxgls.problem.integers import MAX_DISTANCE, Distances, IntegerInstance, row_blocks


@lru_cache(32)
def _steps_ahead(nodes: int) -> Int[np.ndarray, "nodes nodes"]:
    """From each node to each, counting round. It is a view of two rows."""
    return sliding_window_view(np.tile(np.arange(nodes, dtype=np.int32), 2), nodes)[:0:-1]


def nearness(units: IntegerInstance) -> Distances:
    """The shorter of the two ways, since a neighbour may come before or after. For the depot, the way out."""
    if not units.directed:
        return units.distances
    distances = np.asarray(units.distances)
    shorter = np.minimum(distances, distances.T)
    shorter[0] = distances[0]
    return shorter


def nearest_customers(distances: Any, count: int, with_depot: bool = False) -> Int[np.ndarray, "nodes count"]:
    """Nearest first, by anything that gives slices of rows. Too short a row is filled up with its own node."""
    nodes = np.arange(len(distances))
    found = min(count, len(nodes) - 2 + with_depot)
    neighbours = np.repeat(nodes[:, None], count, axis=1).astype(np.int32)
    if found < 1:
        return neighbours
    # A key is a distance and then a number. Ties go to the next node, so customers on one spot do not all pick the
    # same few. Keys of 32 bits are selected several times faster.
    bits = len(nodes).bit_length()
    kind = np.int32 if MAX_DISTANCE << bits < 1 << 31 else np.int64
    ahead = _steps_ahead(len(nodes))
    for rows in row_blocks(len(nodes)):
        own = nodes[rows, None]
        keys = np.left_shift(distances[rows], bits, dtype=kind)
        keys |= ahead[rows]
        keys[:, : int(not with_depot)] = keys[own - rows.start, own] = np.iinfo(kind).max
        keys.partition(found - 1, axis=1)
        neighbours[rows, :found] = ((np.sort(keys[:, :found], axis=1) & ((1 << bits) - 1)) + own) % len(nodes)
    return neighbours
