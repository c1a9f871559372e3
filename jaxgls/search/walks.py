"""Solutions on the host: as routes, as one walk that returns to the depot between them, and as the kernels' tour."""

# The tour is typed as the kernels see it, and is filled here with NumPy values.
# mypy: disable-error-code="arg-type"

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Routes
from jaxgls.problem.integers import IntegerInstance
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour

Walk = Int[np.ndarray, " _stops"]  # 0, a route, 0, a route, 0
Route = Int[np.ndarray, " customers"]


def walk_of(routes: Iterable[Any]) -> Walk:
    return np.concatenate([[0], *(part for route in routes if len(route) for part in (route, [0]))])


def compacted(nodes: Int[Any, " positions"]) -> Walk:
    """A tour's nodes without its empty routes."""
    nodes = np.asarray(nodes)
    return nodes[np.concatenate([[True], nodes[1:] != nodes[:-1]])]


def split(walk: Walk) -> list[Route]:
    depots = np.flatnonzero(walk == 0).tolist()
    return [walk[a + 1 : b] for a, b in zip(depots, [*depots[1:], len(walk)], strict=True) if b > a + 1]


def route_count(walk: Walk) -> int:
    return int(np.count_nonzero(walk == 0)) - 1


def route_numbers(walk: Walk) -> Int[np.ndarray, " edges"]:
    return np.cumsum(walk[:-1] == 0) - 1


def route_loads(demands: Int[np.ndarray, " nodes"], walk: Walk) -> Int[np.ndarray, " routes"]:
    return np.bincount(route_numbers(walk), demands[walk[:-1]]).astype(np.int64)


def detours(
    units: IntegerInstance,
    via: Int[np.ndarray, " edges"] | int,
    tails: Int[np.ndarray, " edges"],
    heads: Int[np.ndarray, " edges"],
) -> Int[np.ndarray, " edges"]:
    return units.distances[tails, via] + units.distances[via, heads] - units.distances[tails, heads]


def spare_times(units: IntegerInstance, walk: Walk) -> Int[np.ndarray, " routes"]:
    assert units.route_limit is not None
    legs = units.distances[walk[:-1], walk[1:]] + units.service_times[walk[:-1]].astype(np.int64)
    return units.route_limit - np.bincount(route_numbers(walk), legs).astype(np.int64)


def keeps_route_limit(units: IntegerInstance, walk: Walk) -> bool:
    if units.route_limit is None:
        return True
    # Lengths are rounded up, so a lone customer can seem out of reach, and is not if it has both roads to the depot.
    depots = np.flatnonzero(walk == 0)
    first = walk[depots[:-1] + 1]
    has_roads = (
        units.distances[0, first] + units.distances[first, 0] <= units.from_depot[first] + units.to_depot[first] + 2
    )
    return bool(np.all((spare_times(units, walk) >= 0) | ((np.diff(depots) <= 2) & has_roads)))


def routes_of(nodes: Int[np.ndarray, " positions"]) -> Routes:
    """The routes in one tour's `nodes`, as lists of customers. It runs on the host."""
    walk = checked_array("a tour's nodes", nodes)
    if walk.ndim != 1 or not np.all(walk >= 0):
        raise InputError("routes_of takes the nodes of one tour: `tour.nodes`, or one lane's row of them")
    return [route.tolist() for route in split(np.r_[0, walk.astype(int)])]


def single_precision(value: np.ndarray | float) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(np.float32 if array.dtype.kind == "f" else np.int32, copy=False)


def lengths_along(problem: Problem, walk: Int[np.ndarray, " stops"]) -> Int[np.ndarray, " edges"]:
    return np.asarray(problem.distances)[walk[:-1] * problem.nodes + walk[1:]].astype(np.int64)


def tour_of(problem: Problem, walk: Walk, routes: int) -> Tour:
    """Padded with empty routes, to so many in all."""
    in_use = route_count(walk)
    nodes = np.zeros(problem.nodes + routes + 1, np.int32)
    nodes[: len(walk)] = walk
    start = np.flatnonzero(nodes == 0)[: routes + 1]
    position, route = np.full(problem.nodes, -1), np.zeros(problem.nodes, int)
    at_customers = np.flatnonzero(nodes)
    position[nodes[at_customers]] = at_customers
    route[nodes[at_customers]] = route_numbers(nodes)[at_customers]
    load_before = np.cumsum(demands := np.asarray(problem.demands)[nodes], dtype=np.int64) - demands
    room = int(problem.capacity) - np.diff(load_before[start])
    lengths, arrival = lengths_along(problem, nodes), None
    if problem.limit is not None:
        arrival = np.r_[0, np.cumsum(lengths + np.asarray(problem.limit.service_times)[nodes[:-1]])]
    roomiest, empty = np.argmax(room[:in_use]), in_use if in_use < problem.route_slots else -1
    skew = np.r_[0, np.cumsum(lengths - lengths_along(problem, nodes[::-1])[::-1])] if problem.is_directed else None
    tour = Tour(nodes, position, route, start, load_before, room, roomiest, empty, arrival, lengths.sum(), skew)
    return jax.tree.map(single_precision, tour)
