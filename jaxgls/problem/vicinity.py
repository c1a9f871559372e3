"""Who is near whom, found without a matrix where the instance has none."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxgls.problem.instance import Instance
from jaxgls.problem.integers import row_blocks

JITTER = 1e-9  # of the map's size; customers on one spot would otherwise all find the same few
SCATTER = np.array([0.7548776662, 0.5698402910])  # the fractions of its multiples spread evenly over a square


class Vicinity:
    """Some of an instance's customers, to be searched by distance."""

    def __init__(self, instance: Instance, members: Int[np.ndarray, " members"]) -> None:
        self._instance, self._matrix, self._members = instance, instance.matrix, members
        if instance.matrix is None:
            self._jitter = JITTER * (np.abs(instance.layout[members] - instance.layout[0]).max() or 1)
            self._tree, self._norm = KDTree(self._points(members)), 1 if instance.metric == "manhattan" else 2

    def around(self, nodes: Int[np.ndarray, " nodes"], count: int) -> Int[np.ndarray, "nodes found"]:
        """Up to `count` members for each node, nearest first. A member is among its own."""
        count = min(count, len(self._members))
        if self._matrix is None:
            return self._members[self._tree.query(self._points(nodes), count, p=self._norm)[1].reshape(-1, count)]
        found = np.empty((len(nodes), count), int)
        for rows in row_blocks(len(nodes)):
            lengths = self._matrix[nodes[rows, None], self._members]
            closest = np.argpartition(lengths, count - 1, axis=1)[:, :count]
            order = np.argsort(np.take_along_axis(lengths, closest, axis=1), axis=1, kind="stable")
            found[rows] = self._members[np.take_along_axis(closest, order, axis=1)]
        return found

    def _points(self, nodes: Int[np.ndarray, " nodes"]) -> Float[np.ndarray, "nodes 2"]:
        return self._instance.layout[nodes] - self._instance.layout[0] + self._jitter * (nodes[:, None] * SCATTER % 1)
