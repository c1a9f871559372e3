"""A few routes of a large instance as a small instance of their own, and the way back.

Of routes that are too long, only the customers near a centre are kept. Each stretch of others shrinks to its two ends,
joined by a fixed edge: it can still be turned around or change routes, but stays whole. A bundle, which is a run of
orders at one address, shrinks to its first.

    0 - a - b - c - d - e - e' - e" - f - 0      0 - a = d - e - f - 0
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgls.problem.integers import IntegerInstance, OnDemand
from jaxgls.search.prepare import ROUTE_SHARE, Prepared, mean_edge, problem_of
from jaxgls.search.problem import FIXED, FIXED_UP_TO
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, tour_of

Flags = Bool[np.ndarray, " stops"]


class Piece(NamedTuple):
    """Each of its nodes stands for the stops of the walk from its own up to the next one that is kept."""

    walk: Walk  # of the whole routes
    kept: Int[np.ndarray, " edges+1"]  # positions in the walk: of its nodes, and of every visit to the depot
    is_fixed: Bool[np.ndarray, " edges"]
    bundled: int  # stops that go with the one before them

    @property
    def loose(self) -> Int[np.ndarray, " customers"]:
        """Those of its nodes, with their bundles; not the insides of stretches."""
        stops = np.repeat(~self.is_fixed, np.diff(self.kept))
        stops[self.kept[:-1]] = True
        return self.walk[:-1][stops & (self.walk[:-1] > 0)]

    @property
    def start(self) -> Walk:
        """The routes in the piece's own numbers."""
        is_customer = self.walk[self.kept] > 0
        return np.cumsum(is_customer) * is_customer

    @property
    def places(self) -> Int[np.ndarray, " size"]:
        """For each of its nodes, the depot first, where it is in `kept`."""
        return np.concatenate([[0], np.flatnonzero(self.walk[self.kept])])


def cut_piece(units: IntegerInstance, walk: Walk, is_bundled: Flags, centre: int, nodes: int) -> Piece:
    """As much of the routes as fits so many nodes, the nearest to the centre first."""
    leaders = np.flatnonzero(~is_bundled)
    is_customer = walk[leaders] > 0
    kept = np.arange(len(leaders))
    if np.count_nonzero(is_customer) >= nodes:
        distances = np.where(is_customer, units.distances[centre, walk[leaders]], np.iinfo(np.int32).max)
        nearest = np.argsort(distances, kind="stable")[: nodes - 1]
        while (excess := int(np.count_nonzero(is_kept := _with_ends(is_customer, nearest))) - (nodes - 1)) > 0:
            nearest = nearest[: -min(excess, 1 + len(nearest) // 8)]
        kept = np.flatnonzero(is_kept | ~is_customer)
    return Piece(walk, leaders[kept], np.diff(kept) > 1, len(walk) - len(leaders))


def _with_ends(is_customer: Flags, free: Int[np.ndarray, " free"]) -> Flags:
    is_inside = is_customer.copy()
    is_inside[free] = False
    is_inside[1:-1] = is_inside[1:-1] & is_inside[:-2] & is_inside[2:]
    return is_customer & ~is_inside


def prepare_piece(
    piece: Piece, units: IntegerInstance, layout: Float[np.ndarray, "nodes 2"], settings: SearchSettings, nodes: int
) -> Prepared:
    (walk, kept, is_fixed, bundled), start, places = piece, piece.start, piece.places
    members = walk[kept[places]]
    assert isinstance(units.distances, OnDemand)
    distances = units.distances.among(members)

    def covered(along: Int[np.ndarray, " stops"]) -> Int[np.ndarray, " edges"]:
        return np.add.reduceat(along, kept[:-1], dtype=np.int64)

    service_times = units.service_times[members]
    if units.route_limit is not None:
        legs = units.service_times[walk[:-1]] + units.distances[walk[:-1], walk[1:]].astype(np.int64)
        service_times = (covered(legs) - np.where(is_fixed, FIXED, distances[start[:-1], start[1:]]))[places]
    small = units._replace(
        distances=distances,
        demands=covered(units.demands[walk])[places],
        service_times=service_times,
        from_depot=units.from_depot[members],
        to_depot=units.to_depot[members],
    )
    typical_edge = mean_edge(units, walk) * (len(walk) - 1) / (len(walk) - 1 - bundled)
    problem = problem_of(small, layout[members], start, settings, nodes, typical_edge)
    matrix, first = np.asarray(problem.distances).reshape(nodes, nodes), start[:-1][is_fixed]
    matrix[first, first + 1] = matrix[first + 1, first] = FIXED
    if units.directed and len(first):
        skews = covered(units.distances[walk[:-1], walk[1:]] - units.distances[walk[1:], walk[:-1]])[is_fixed]
        matrix[first + 1, first] -= np.clip(skews, FIXED_UP_TO, -FIXED_UP_TO).astype(np.int32)
    return Prepared(problem, tour_of(problem, start, 1 if units.is_tour else nodes // ROUTE_SHARE))


def restored(piece: Piece, small: Walk) -> Walk | None:
    """A solution of the piece in the instance's own customers, or None if it has broken a fixed edge."""
    places = piece.places[small]
    opens, steps = piece.is_fixed[places], np.diff(small)
    is_forward, is_backward = opens[:-1] & (steps == 1), opens[1:] & (steps == -1)
    if np.count_nonzero(is_forward | is_backward) < np.count_nonzero(piece.is_fixed):
        return None
    first, stop = piece.kept[places], piece.kept[places + 1]
    is_turned = np.concatenate([[False], is_backward])
    stop_of = np.repeat(np.arange(len(small)), stop - first)
    along = np.arange(len(stop_of)) - (np.cumsum(stop - first) - (stop - first))[stop_of]
    return piece.walk[np.where(is_turned[stop_of], stop[stop_of] - 1 - along, first[stop_of] + along)]
