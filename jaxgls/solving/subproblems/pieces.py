"""A few routes of a large instance as a small instance of their own, and the way back.

Of routes that are too long, only the customers near a centre are kept. Each stretch of others shrinks to its two ends,
joined by a fixed edge: it can still be turned around or change routes, but stays whole.

    0 - a - b - c - d - e - f - g - 0      0 - a = d - e - f - g - 0
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgls.problem.integers import IntegerInstance
from jaxgls.search.prepare import ROUTE_SHARE, Prepared, mean_edge, problem_of
from jaxgls.search.problem import FIXED
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Route, Walk, tour_of, walk_of


class Piece(NamedTuple):
    walk: Walk  # of the whole routes
    kept: Int[np.ndarray, " size"]  # for each node of the piece, its position in the walk; the depot is first

    @property
    def customers(self) -> Int[np.ndarray, " customers"]:
        return self.walk[self.kept[1:]]


def cut_piece(units: IntegerInstance, routes: Sequence[Route], centre: int, nodes: int) -> Piece:
    """As many of the routes' customers as fit so many nodes, the nearest to the centre first."""
    walk = walk_of(routes)
    is_customer = walk > 0
    if np.count_nonzero(is_customer) < nodes:
        return Piece(walk, np.r_[0, np.flatnonzero(is_customer)])
    distances = np.where(is_customer, units.distances[centre, walk], np.iinfo(np.int32).max)
    nearest = np.argsort(distances, kind="stable")[: nodes - 1]
    while (excess := int(np.sum(is_kept := _with_ends(is_customer, nearest))) - (nodes - 1)) > 0:
        nearest = nearest[: -min(excess, 1 + len(nearest) // 8)]
    return Piece(walk, np.r_[0, np.flatnonzero(is_kept)])


def _with_ends(is_customer: Bool[np.ndarray, " stops"], free: Int[np.ndarray, " free"]) -> Bool[np.ndarray, " stops"]:
    is_outside = is_customer.copy()
    is_outside[free] = False
    return is_customer & ~(is_outside & np.roll(is_outside, 1) & np.roll(is_outside, -1))


def prepare_piece(
    piece: Piece, units: IntegerInstance, layout: Float[np.ndarray, "nodes 2"], settings: SearchSettings, nodes: int
) -> Prepared:
    walk, kept = piece
    members = walk[kept]
    local = np.where(walk == 0, 0, -1)
    local[kept] = np.arange(len(kept))
    first = np.flatnonzero(local[kept + 1][1:] < 0) + 1  # the nodes that open a stretch; the next one closes it

    def with_stretches(own: Int[np.ndarray, " size"], along: Int[np.ndarray, " stops"]) -> Int[np.ndarray, " size"]:
        before, total = np.r_[0, np.cumsum(along, dtype=np.int64)], own.astype(np.int64)
        total[first] = before[kept[first + 1]] - before[kept[first]]
        return total

    service_times = units.service_times[members]
    if units.route_limit is not None:
        legs = units.service_times[walk[:-1]] + units.distances[walk[:-1], walk[1:]].astype(np.int64)
        service_times = with_stretches(service_times, legs)
        service_times[first] -= FIXED
    small = units._replace(
        distances=units.distances[members[:, None], members],
        demands=with_stretches(units.demands[members], units.demands[walk]),
        service_times=service_times,
        from_depot=units.from_depot[members],
    )
    start = local[local >= 0]
    problem = problem_of(small, layout[members], start, settings, nodes, mean_edge(units, walk))
    matrix = np.asarray(problem.distances).reshape(nodes, nodes)
    matrix[first, first + 1] = matrix[first + 1, first] = FIXED
    return Prepared(problem, tour_of(problem, start, nodes // ROUTE_SHARE))


def restored(piece: Piece, small: Walk) -> Walk | None:
    """A solution of the piece in the instance's own customers, or None if it has broken a fixed edge."""
    walk, kept = piece
    opens = np.r_[False, (np.diff(kept[1:]) > 1) & (walk[kept[1:-1] + 1] > 0), False]
    low, high = np.minimum(small[:-1], small[1:]), np.maximum(small[:-1], small[1:])
    fixed = np.flatnonzero(opens[low] & (high == low + 1))
    if len(fixed) < np.count_nonzero(opens):
        return None
    parts = np.split(walk[kept[small]], fixed + 1)
    stretches = [walk[kept[low[edge]] + 1 : kept[high[edge]]][:: small[edge + 1] - small[edge]] for edge in fixed]
    return np.concatenate([parts[0], *(part for pair in zip(stretches, parts[1:], strict=True) for part in pair)])
