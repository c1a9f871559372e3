"""From an instance to the padded arrays that the kernels take, and from a tour back to routes."""

# The named tuples are typed as the kernels see them, and are filled here with NumPy values.
# mypy: disable-error-code="arg-type"

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxgls.checks import checked_array, checked_number, checked_optional, checked_routes
from jaxgls.errors import InputError
from jaxgls.problem.checker import check_solution
from jaxgls.problem.instance import Instance, Routes, checked_instance
from jaxgls.problem.integers import IntegerInstance, to_integers
from jaxgls.problem.neighbours import nearest_customers
from jaxgls.problem.savings import savings_routes
from jaxgls.search.problem import MAX_WEIGHT, NEIGHBOURS, Controls, Problem, RouteLimit, Scales
from jaxgls.search.settings import SearchSettings
from jaxgls.search.tour import Tour

# Each size compiles once. None is a power of two, whose matrix rows would compete for the same cache sets.
NODE_BUCKETS = (120, 240, 360, 600, 1080)
ROUTE_SHARE = 3  # most instances fit a third as many routes as nodes; the rest get one a node
GRID_RADIUS = 1 << 14  # products of two coordinates fit 32 bits
SPARE_ROUTES = 2
MAX_NODES = 46_340  # the matrix is indexed with 32 bits


class Prepared(NamedTuple):
    problem: Problem
    tour: Tour  # the start


def prepare(
    instance: Instance,
    settings: SearchSettings | None = None,
    *,
    routes: Sequence[Sequence[int]] | None = None,
    nodes: int | None = None,
) -> Prepared:
    """NumPy arrays, ready for `jit`. `routes` replaces the savings start; `nodes` pads further than needed."""
    instance, settings = checked_instance(instance), checked_optional("settings", settings, SearchSettings)
    nodes = None if nodes is None else checked_number("nodes", nodes, int, 0, MAX_NODES)
    routes = None if routes is None else checked_routes(routes)
    if routes is not None and (problems := check_solution(instance, routes).problems):
        raise InputError(f"the solution is not valid: {problems[0]}")
    units = to_integers(instance)
    start = savings_routes(units) if routes is None else [list(route) for route in routes if len(route)]
    size = len(units.demands)
    nodes = max(nodes or padded_nodes(size), size, NEIGHBOURS)
    route_slots = len(start) + SPARE_ROUTES
    route_count = next(count for count in (nodes // ROUTE_SHARE, nodes + SPARE_ROUTES) if count >= route_slots)
    tour = _tour(units, start, nodes, route_count)

    def padded(values: np.ndarray) -> Int[np.ndarray, " nodes"]:
        return np.pad(values, (0, nodes - size)).astype(np.int32)

    neighbours = nearest_customers(units.distances, max(NEIGHBOURS, min(settings.focus, size)))
    neighbour_distances = np.take_along_axis(units.distances, neighbours, axis=1)
    neighbour_distances[0] = 0
    unfocused = np.full(size, np.iinfo(np.int32).max)
    start_edges = np.minimum(units.distances[tour.nodes[:-1], tour.nodes[1:]], units.longest_road)
    typical_edge = max(1.0, start_edges.sum(dtype=float) / (size - 1 + len(start)))
    round_trip = 2 * units.from_depot[1:].mean()
    points, point_size = _grid(instance, units)
    problem = Problem(
        distances=np.pad(units.distances, (0, nodes - size)).ravel(),
        neighbours=np.pad(neighbours[:, :NEIGHBOURS], ((0, nodes - size), (0, 0))).ravel(),
        demands=padded(units.demands),
        x=padded(points[:, 0]),
        y=padded(points[:, 1]),
        nearest=padded(neighbour_distances[:, 0]),
        focus_radius=padded(neighbour_distances[:, : settings.focus].max(axis=1) if settings.focus else unfocused),
        customers=instance.customers,
        capacity=units.capacity,
        route_slots=route_slots,
        limit=None if units.route_limit is None else RouteLimit(units.route_limit, padded(units.service_times)),
        scales=Scales(
            1 / typical_edge,
            point_size / typical_edge,
            units.load_share,
            len(start) / instance.customers,
            units.unit,
        ),
        controls=_controls(settings, typical_edge, round_trip / units.capacity**2),
    )
    return jax.tree.map(_single_precision, Prepared(problem, tour))


def padded_nodes(nodes: int) -> int:
    step = NODE_BUCKETS[-1] // 2
    return next((bucket for bucket in NODE_BUCKETS if bucket >= nodes), -(-nodes // step) * step)


def routes_of(nodes: Int[np.ndarray, " positions"]) -> Routes:
    """The routes in a giant tour."""
    walk = checked_array("a tour's nodes", nodes)
    if walk.ndim != 1 or not np.all(walk >= 0):
        raise InputError("routes_of takes the nodes of one tour: `tour.nodes`, or one lane's row of them")
    walk = walk.astype(int)
    return [part[1:].tolist() for part in np.split(walk, np.flatnonzero(walk == 0)) if len(part) > 1]


def _single_precision(value: np.ndarray | float) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(np.float32 if array.dtype.kind == "f" else np.int32, copy=False)


def _grid(instance: Instance, units: IntegerInstance) -> tuple[Int[np.ndarray, "nodes 2"], float]:
    """Integer points around the depot, and the distance that one step of their grid stands for."""
    points = instance.layout - instance.layout[0]
    points = np.rint(points / (np.abs(points).max() or 1) * GRID_RADIUS)
    # A matrix may be in other units than its coordinates.
    return points, units.from_depot.sum(dtype=float) / (np.hypot(*points.T).sum() or 1)


def _controls(settings: SearchSettings, typical_edge: float, packing_unit: float) -> Controls:
    return Controls(
        moves=settings.moves,
        max_penalties=settings.max_penalties,
        penalty_weight=min(round(settings.penalty_weight * typical_edge), MAX_WEIGHT),
        penalty_kept=round(256 * (1 - settings.penalty_decay)),
        chain_slack=round(settings.chain_slack * typical_edge),
        packing=settings.packing * packing_unit,
        accepted_packing=settings.accepted_packing * packing_unit,
        threshold=settings.threshold * typical_edge / 2**16,
        patience=settings.patience,
        seed=settings.seed,
    )


def _tour(units: IntegerInstance, routes: Routes, nodes: int, route_count: int) -> Tour:
    walk = np.zeros(nodes + route_count + 1, int)
    visited = [node for route in routes for node in (0, *route)]
    walk[: len(visited)] = visited
    start = np.flatnonzero(walk == 0)[: route_count + 1]
    position, route = np.full(nodes, -1), np.zeros(nodes, int)
    at_customers = np.flatnonzero(walk)
    position[walk[at_customers]] = at_customers
    route[walk[at_customers]] = np.cumsum(walk == 0)[at_customers] - 1
    load_before = np.r_[0, np.cumsum(units.demands[walk[:-1]], dtype=np.int64)]
    room = units.capacity - np.diff(load_before[start])
    lengths = units.distances[walk[:-1], walk[1:]].astype(np.int64)
    arrival = None if units.route_limit is None else np.r_[0, np.cumsum(lengths + units.service_times[walk[:-1]])]
    roomiest = np.argmax(room[: len(routes)])
    return Tour(walk, position, route, start, load_before, room, roomiest, len(routes), arrival, lengths.sum())
