"""An instance at a coarser level: near customers are merged into groups, each of which is one customer there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxgls.problem.instance import Instance
from jaxgls.problem.integers import IntegerInstance

CANDIDATES = 4  # nearest groups that one may merge with
MERGED_A_ROUND = 0.2  # pairs, over the groups
HEAVIEST = 1 / 8  # share of the capacity, past which nothing is merged
RADIUS = 1 << 18  # of the coarse map, on which rounding loses nothing


class Groups(NamedTuple):
    instance: Instance  # its customers lie at the groups' centres
    group_of: Int[np.ndarray, " nodes"]
    offsets: Float[np.ndarray, "nodes 2"]  # from there

    def expanded(self, walk: Int[np.ndarray, " stops"]) -> Int[np.ndarray, " more"]:
        """Each group's customers in the direction in which the walk passes it."""
        place, points = np.zeros(self.instance.customers + 1, int), self.instance.layout[walk]
        place[walk] = np.arange(len(walk))
        places, depots = place[self.group_of[1:]], np.flatnonzero(walk == 0)
        along = np.sum(self.offsets[1:] * (points[places + 1] - points[places - 1]), axis=1)
        order = np.lexsort((np.r_[along, 0 * depots], np.r_[places, depots]))
        return np.r_[np.arange(1, len(self.group_of)), 0 * depots][order]


def grouped(instance: Instance, units: IntegerInstance, size: float) -> Groups:
    """Into groups of about that mean size, by Ward's (1963) criterion. They keep the capacity, but no route limit."""
    points = instance.layout - instance.layout[0]
    points = points * (RADIUS / (np.abs(points).max() or 1))
    group_of, target = np.arange(instance.customers + 1), instance.customers / size
    while True:
        sizes, loads = np.bincount(group_of), np.bincount(group_of, units.demands)
        centres = np.column_stack([np.bincount(group_of, axis) / sizes for axis in points.T])
        wanted = int(min(MERGED_A_ROUND * len(sizes), len(sizes) - 1 - target))
        pairs = 1 + _closest_pairs(centres[1:], sizes[1:], loads[1:] / units.capacity)[: max(0, wanted)]
        if len(pairs) <= wanted // 20:  # the rest are too heavy, or tied, and would take many rounds
            break
        merged = np.arange(len(sizes))
        merged[pairs[:, 1]] = pairs[:, 0]
        group_of = np.unique(merged, return_inverse=True)[1][group_of]
    coarse = replace(
        instance,
        coordinates=centres,
        matrix=None,
        demands=loads,
        capacity=units.capacity,
        rounding="nearest",
        route_limit=None,
        service_times=np.zeros(len(sizes)),
        metric="manhattan" if instance.metric == "manhattan" else "euclidean",
    )
    return Groups(coarse, group_of, points - centres[group_of])


def _closest_pairs(
    centres: Float[np.ndarray, "groups 2"], sizes: Int[np.ndarray, " groups"], shares: Float[np.ndarray, " groups"]
) -> Int[np.ndarray, "pairs 2"]:
    """Groups that are each other's best partner, the best first."""
    if len(sizes) <= CANDIDATES:
        return np.zeros((0, 2), int)
    own, (distances, near) = np.arange(len(sizes)), KDTree(centres).query(centres, CANDIDATES + 1)
    is_allowed = (near != own[:, None]) & (shares[:, None] + shares[near] <= HEAVIEST)
    spreads = np.where(is_allowed, distances**2 / (1 / sizes[:, None] + 1 / sizes[near]), np.inf)
    partner, spread = near[own, spreads.argmin(axis=1)], spreads.min(axis=1)
    first = np.flatnonzero((partner[partner] == own) & (own < partner) & np.isfinite(spread))
    first = first[np.argsort(spread[first], kind="stable")]
    return np.column_stack([first, partner[first]])
