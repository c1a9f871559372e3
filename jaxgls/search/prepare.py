"""From an instance to the padded arrays that the kernels take."""

# The named tuples are typed as the kernels see them, and are filled here with NumPy values.
# mypy: disable-error-code="arg-type"

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_number, checked_optional
from jaxgls.base.errors import InputError
from jaxgls.problem.checker import valid_routes
from jaxgls.problem.instance import MAX_IN_ONE_SEARCH, Instance, Routes, checked_instance
from jaxgls.problem.integers import IntegerInstance, to_integers
from jaxgls.problem.neighbours import nearest_customers, nearness
from jaxgls.problem.savings import savings_routes
from jaxgls.search.one_tree import Merits, ascent_for, one_tree_of
from jaxgls.search.problem import MAX_WEIGHT, NEIGHBOURS, Controls, Problem, RouteLimit, Scales
from jaxgls.search.settings import SearchSettings
from jaxgls.search.tour import Tour
from jaxgls.search.walks import Walk, route_count, single_precision, tour_of, walk_of

# Each size compiles once. None is a power of two, whose matrix rows would compete for the same cache sets.
NODE_BUCKETS = (120, 240, 360, 600, 1080)
ROUTE_SHARE = 3  # most instances fit a third as many routes as nodes; the rest get one a node
GRID_RADIUS = 1 << 14  # products of two coordinates fit 32 bits
SPARE_ROUTES = 2
TOUR_FACTORS = 4, 3  # of `moves` and `threshold`: a descent easily undoes a few moves inside a route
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
    """An instance as a `Problem` and a `Tour` of NumPy arrays, ready for `jit`. It runs on the host.

    Args:
        instance: Of up to 20,000 customers.
        settings: Of the search.
        routes: A valid solution for the tour. Default: that of the savings method.
        nodes: The size to pad to. Instances with the same can be stacked for `vmap`, if they agree in being tours, in
            being directed and in having a route limit.

    Raises:
        InputError: For invalid routes, or too many customers.
    """
    instance, settings = checked_instance(instance), checked_optional("settings", settings, SearchSettings)
    nodes = None if nodes is None else checked_number("nodes", nodes, int, 0, MAX_NODES)
    _, problem, walk = set_up(instance, settings, None if routes is None else valid_routes(instance, routes), nodes)
    return Prepared(problem, tour_of(problem, walk, padded_routes(problem, is_stacked=bool(nodes))))


def compile_start(instance: Instance, nodes: int | None = None) -> None:
    """What a problem of so many nodes would compile, or else the whole instance's, so that no clock runs meanwhile."""
    if instance.is_tour and (nodes or instance.customers <= MAX_IN_ONE_SEARCH):
        ascent_for(nodes or padded_size(instance, None))


def check_fits_one_search(instance: Instance) -> None:
    if instance.customers > MAX_IN_ONE_SEARCH:
        raise InputError(
            f"{instance.name}: one search takes up to {MAX_IN_ONE_SEARCH:,} customers, not {instance.customers:,}; "
            "the strategy 'subproblems' takes more"
        )


def set_up(
    instance: Instance, settings: SearchSettings, routes: Routes | None, nodes: int | None = None
) -> tuple[IntegerInstance, Problem, Walk]:
    check_fits_one_search(instance)
    units = to_integers(instance)
    walk = walk_of(savings_routes(units) if routes is None else routes)
    return units, problem_of(units, instance.layout, walk, settings, padded_size(instance, nodes)), walk


def padded_size(instance: Instance, nodes: int | None) -> int:
    return max(nodes or padded_nodes(instance.customers + 1), instance.customers + 1, NEIGHBOURS)


def problem_of(
    units: IntegerInstance,
    layout: Float[np.ndarray, "size 2"],
    start: Walk,
    settings: SearchSettings,
    nodes: int,
    typical_edge: float | None = None,
) -> Problem:
    """Padded to `nodes`. The start gives it its scales, and the number of routes that it may use."""
    size, routes = len(units.demands), route_count(start)
    distances = np.asarray(units.distances)

    def padded(values: np.ndarray, *shape: int) -> Int[np.ndarray, " entries"]:
        whole = np.zeros(shape or nodes, np.int32)  # `np.pad` takes longer than a small piece's whole matrix
        whole[tuple(map(slice, values.shape))] = values
        return whole.ravel()

    neighbours = nearest_customers(near := nearness(units), max(NEIGHBOURS, min(settings.focus, size)))
    neighbour_distances = np.asarray(near).take(neighbours + size * np.arange(size)[:, None])
    neighbour_distances[0] = 0
    matrix, one_tree = padded(distances, nodes, nodes), None
    if units.is_tour:
        one_tree = one_tree_of(matrix.reshape(nodes, nodes), size, units.directed)
        merits = near if units.directed else Merits(one_tree, distances)  # a tree knows no directions
        neighbours = nearest_customers(merits, NEIGHBOURS, with_depot=True)
    unfocused = np.full(size, np.iinfo(np.int32).max)
    typical_edge = typical_edge or mean_edge(units, start)
    round_trip = units.from_depot[1:].mean() + units.to_depot[1:].mean()
    points, point_size = _grid(layout, units)
    problem = Problem(
        distances=matrix,
        neighbours=padded(neighbours[:, :NEIGHBOURS], nodes, NEIGHBOURS),
        demands=padded(units.demands),
        x=padded(points[:, 0]),
        y=padded(points[:, 1]),
        nearest=padded(neighbour_distances[:, 0]),
        focus_radius=padded(neighbour_distances[:, : settings.focus].max(axis=1) if settings.focus else unfocused),
        customers=size - 1,
        capacity=units.capacity,
        route_slots=1 if units.is_tour else routes + SPARE_ROUTES,
        limit=None if units.route_limit is None else RouteLimit(units.route_limit, padded(units.service_times)),
        scales=Scales(
            1 / typical_edge,
            point_size / typical_edge,
            units.load_share,
            routes / (size - 1),
            units.unit,
        ),
        controls=_controls(settings, typical_edge, round_trip / units.capacity**2, units.is_tour),
        directed=units.directed or None,
        one_tree=one_tree,
    )
    return jax.tree.map(single_precision, problem)


def retuned(
    problem: Problem,
    temperature: float,
    weight: float = 1,
    slack: float = 1,
    patience: int | None = None,
    route_slots: int | None = None,
    overload_price: float | None = None,
) -> Problem:
    """With the threshold times `temperature`, the penalty weight times `weight`, and the chain slack times `slack`."""
    controls = problem.controls._replace(
        threshold=np.float32(temperature * problem.controls.threshold),
        penalty_weight=np.int32(min(weight * problem.controls.penalty_weight, MAX_WEIGHT)),
        chain_slack=np.int32(slack * problem.controls.chain_slack),
        patience=np.int32(patience or problem.controls.patience),
    )
    return problem._replace(
        controls=controls,
        route_slots=np.int32(route_slots or problem.route_slots),
        overload_price=None if overload_price is None else np.float32(overload_price),
    )


def within_fleet(problem: Problem, tour: Tour, max_routes: float) -> Prepared:
    slots = np.int32(min(problem.route_slots, max_routes))
    empty_route = tour.empty_route if tour.empty_route < slots else np.int32(-1)
    return Prepared(problem._replace(route_slots=slots), tour._replace(empty_route=empty_route))


def mean_edge(units: IntegerInstance, walk: Walk) -> float:
    edges = np.minimum(units.distances[walk[:-1], walk[1:]], units.longest_road)
    return max(1.0, edges.sum(dtype=float) / len(edges))


def padded_routes(problem: Problem, is_stacked: bool = False) -> int:
    if problem.is_tour:
        return 1
    usual = 0 if is_stacked else problem.nodes // ROUTE_SHARE
    return usual if usual >= problem.route_slots else problem.nodes + SPARE_ROUTES


def padded_nodes(nodes: int) -> int:
    step = NODE_BUCKETS[-1] // 2
    return next((bucket for bucket in NODE_BUCKETS if bucket >= nodes), -(-nodes // step) * step)


def _grid(layout: Float[np.ndarray, "nodes 2"], units: IntegerInstance) -> tuple[Float[np.ndarray, "nodes 2"], float]:
    """Integer points around the depot, and the distance that one step of their grid stands for."""
    points = layout - layout[0]
    points = np.rint(points / (np.abs(points).max() or 1) * GRID_RADIUS)
    # A matrix may be in other units than its coordinates.
    return points, units.from_depot.sum(dtype=float) / (np.hypot(*points.T).sum() or 1)


def _controls(settings: SearchSettings, typical_edge: float, packing_unit: float, is_tour: bool) -> Controls:
    more, higher = TOUR_FACTORS if is_tour else (1, 1)
    return Controls(
        moves=more * settings.moves,
        max_penalties=settings.max_penalties,
        penalty_weight=min(round(settings.penalty_weight * typical_edge), MAX_WEIGHT),
        penalty_kept=round(256 * (1 - settings.penalty_decay)),
        chain_slack=round(settings.chain_slack * typical_edge),
        packing=settings.packing * packing_unit,
        accepted_packing=settings.accepted_packing * packing_unit,
        threshold=higher * settings.threshold * typical_edge / 2**16,
        patience=settings.patience,
        seed=settings.seed,
        fixed_weight=settings.fixed_weight,
        keep_all=settings.keep_all,
    )
