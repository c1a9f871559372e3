"""Each node's nearest customers."""

import numpy as np
from jaxtyping import Int

from jaxgls.problem.integers import Distances, row_blocks


def nearest_customers(distances: Distances, count: int) -> Int[np.ndarray, "nodes count"]:
    """Nearest first. Where an instance has too few, a row is filled up with its own node."""
    nodes = np.arange(len(distances))
    found = min(count, len(nodes) - 2)
    neighbours = np.repeat(nodes[:, None], count, axis=1).astype(np.int32)
    if found < 1:
        return neighbours
    for rows in row_blocks(len(nodes)):
        own = nodes[rows, None]
        # Ties go to the next node number, so customers on one spot do not all pick the same few.
        keys = distances[rows].astype(np.int64) * len(nodes) + (nodes - own) % len(nodes)
        keys[:, 0] = keys[own - rows.start, own] = np.iinfo(np.int64).max
        closest = np.sort(np.partition(keys, found - 1, axis=1)[:, :found], axis=1)
        neighbours[rows, :found] = (closest + own) % len(nodes)
    return neighbours
