"""A capacitated vehicle routing instance. Node 0 is the depot, and customers are 1 to n."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxgls.base.checks import (
    checked_array,
    checked_choice,
    checked_flag,
    checked_list,
    checked_number,
    checked_routes,
    checked_type,
    plain,
)
from jaxgls.base.errors import InputError
from jaxgls.problem.distortion import distortion_of
from jaxgls.problem.geometry import embed, flatten_globe
from jaxgls.problem.globe import check_on_globe
from jaxgls.problem.labels import checked_labels, in_one_order, own_labels
from jaxgls.problem.loads import as_meant
from jaxgls.problem.matrix import Roads, checked_matrix, is_symmetric, roads_of
from jaxgls.problem.metrics import METRICS, ROUNDINGS
from jaxgls.problem.sense import warn_of_nonsense
from jaxgls.problem.values import MAX_MAGNITUDE, check_values, who

MAX_CUSTOMERS = 100_000
MAX_IN_ONE_SEARCH = 20_000  # customers; a search keeps five bytes for each pair of them
LANDMARKS = 32  # customers far from the depot; their distances tell where the others are

Routes = list[list[int]]


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A routing problem. Build one with `from_arrays`, `read_instance` or `read_stops`, which check their input.

    Node 0 is the depot, and the customers are the nodes 1 to n. Its arrays are read-only, and have a row for each node.

    Attributes:
        name: For messages, tables and plots.
        coordinates: `[nodes, 2]`, or None.
        matrix: `[nodes, nodes]`, from the row's node to the column's; or None if the coordinates give the distances.
        demands: `[nodes]`, in the units of the capacity.
        capacity: Of each vehicle.
        rounding: Of distances between coordinates.
        route_limit: On a route's length plus its service times, or None.
        service_times: `[nodes]`, in the units of distance. They are no part of the cost.
        vehicles: As the file states them. They are a limit only under `solve(max_vehicles="file")`.
        metric: Of the coordinates.
        open_routes: Whether routes end at their last customer.
        labels: A name for each node, or None.
        is_tour: Whether one route must visit all nodes: the travelling salesman problem. Demands and capacity are 0.
        how_read: What `read_stops` made of its files, a line each for the columns, the depot and the units.
    """

    name: str
    coordinates: Float[np.ndarray, "nodes 2"] | None
    matrix: Float[np.ndarray, "nodes nodes"] | None
    demands: Float[np.ndarray, " nodes"]
    capacity: float
    rounding: str
    route_limit: float | None
    service_times: Float[np.ndarray, " nodes"]
    vehicles: int | None
    metric: str = "euclidean"
    open_routes: bool = False
    labels: tuple[str, ...] | None = None
    is_tour: bool = False
    how_read: tuple[str, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        coordinates: ArrayLike | None = None,
        demands: ArrayLike | None = None,
        capacity: float | None = None,
        *,
        matrix: ArrayLike | None = None,
        rounding: str | None = None,
        route_limit: float | None = None,
        service_time: ArrayLike = 0.0,
        vehicles: int | None = None,
        name: str = "instance",
        metric: str = "euclidean",
        open_routes: bool = False,
        labels: Sequence[object] | None = None,
    ) -> Instance:
        """An instance from lists, or from arrays of NumPy, JAX or pandas. Row 0 of each is the depot.

        Without demands and capacity it is a tour. Tables of pandas are matched by their labels, in the order of the
        first.

        Give a matrix of only two nodes as `matrix=`, or it is taken for two points.

        Args:
            coordinates: `[nodes, 2]`. A square matrix may stand in their place.
            demands: `[nodes]`, the depot's 0 first.
            capacity: Of each vehicle, in the units of the demands.
            matrix: `[nodes, nodes]`: distances or times from the row's node to the column's, used as given. The two
                ways may differ, and infinity means that there is no road.
            rounding: Of distances between coordinates: "nearest", "none", "ceil", "floor" or "next". Default:
                "nearest", but "none" for a tour that this would distort, as in the unit square.
            route_limit: On a route's length plus its service times.
            service_time: One for all customers, or `[nodes]`, in the units of distance.
            vehicles: Only gives a warning if a solution needs more; `solve(max_vehicles=)` is the limit.
            name: For messages, tables and plots.
            metric: "euclidean" or "manhattan"; "latlon" for latitudes and longitudes in decimal degrees, with distances
                in metres; or TSPLIB's "att", "geo" and "geom".
            open_routes: Whether routes end at their last customer.
            labels: A name for each node. Default: those of the first table of pandas.

        Raises:
            InputError: For a wrong shape, NaN, a customer that no vehicle can serve, or rounding that would destroy the
                distances.
        """
        is_tour, metric = demands is None and capacity is None, checked_choice("metric", metric, METRICS)
        may_be_real, rounding = (
            is_tour and rounding is None,
            checked_choice("rounding", "nearest" if rounding is None else rounding, ROUNDINGS),
        )
        tables = {"coordinates": coordinates, "matrix": matrix, "demands": demands, "service_time": service_time}
        coordinates, matrix, demands, service_time = in_one_order(tables)
        loads = _no_demands(coordinates, matrix) if is_tour else _demands(demands)
        open_routes = checked_flag("open_routes", open_routes)
        nodes = len(loads)
        names = own_labels(tables.values(), nodes) if labels is None else checked_labels(labels, nodes)
        points = None if coordinates is None else checked_array("coordinates", coordinates)
        if matrix is None and points is not None and points.shape == (nodes, nodes) != (2, 2):
            points, matrix = None, points
        if points is None and matrix is None:
            raise InputError("an instance needs coordinates or a distance matrix")
        if points is not None:
            check_values("coordinates", points, (nodes, 2), signed=True)
            if METRICS[metric].radians and (matrix is None or metric == "latlon"):
                check_on_globe(str(plain(name)), points, metric)
        if route_limit is not None:
            route_limit = checked_number("the route limit", route_limit, float, 0)
        instance = cls(
            name=str(plain(name)),
            coordinates=points,
            matrix=None if matrix is None else checked_matrix(matrix, nodes, open_routes, is_tour, names),
            demands=loads,
            capacity=0.0 if is_tour else checked_number("capacity", capacity, float, 0, MAX_MAGNITUDE),
            rounding=rounding if matrix is None else "none",
            route_limit=route_limit,
            service_times=_service_times(service_time, nodes),
            vehicles=None if vehicles is None else checked_number("vehicles", vehicles, int, 1),
            metric=metric if matrix is None or (metric == "latlon" and points is not None) else "euclidean",
            open_routes=open_routes,
            labels=names,
            is_tour=is_tour,
        )
        if is_tour and (route_limit is not None or instance.service_times.any() or instance.vehicles not in (None, 1)):
            raise InputError("a tour has no route limit, service times or fleet: give demands and a capacity for those")
        for array in (instance.coordinates, instance.matrix, instance.demands, instance.service_times):
            if array is not None:
                array.setflags(write=False)  # the fingerprint and the layout are cached
        warn_of_nonsense(instance)
        if instance.matrix is None and rounding != "none":
            shares = instance.demands / (instance.capacity or 1)
            distortion = distortion_of(instance.real_distance, ROUNDINGS[rounding].apply, shares)
            if may_be_real and distortion.matters:
                return replace(instance, rounding="none")
            distortion.report(instance.name)
        _check_servable(instance)
        return instance

    @property
    def customers(self) -> int:
        """How many there are, without the depot."""
        return len(self.demands) - 1

    @property
    def distance_convention(self) -> str:
        """In words: how its distances are got and rounded."""
        words = f"{METRICS[self.metric].description}, {ROUNDINGS[self.rounding].description}"
        if self.matrix is not None:
            words = "the matrix as given" + ("" if self._is_symmetric else ", directed")
        return words + (", with no way back to the depot" if self.open_routes else "")

    @cached_property
    def directed(self) -> bool:
        """Whether a route's cost can depend on the direction in which it is driven."""
        return self.open_routes or not self._is_symmetric

    @cached_property
    def _is_symmetric(self) -> bool:
        return self.matrix is None or is_symmetric(self.matrix)

    @cached_property
    def integral(self) -> bool:
        """Whether every distance is a whole number."""
        if self.matrix is None:
            return self.rounding != "none"
        return bool(np.all(self.matrix == np.floor(self.matrix)))

    @cached_property
    def layout(self) -> Float[np.ndarray, "nodes 2"]:
        """Points in the plane: the coordinates, or an embedding of the matrix."""
        if self.coordinates is not None:
            metric = METRICS[self.metric]
            return flatten_globe(self.coordinates, metric) if metric.radians else self.coordinates
        assert self.matrix is not None
        return embed(self.matrix, self.roads, self.is_tour)

    @cached_property
    def roads(self) -> Roads:
        """Each node's way from and to the depot, and the longest entry of a matrix that is a road."""
        if self.matrix is None:
            out = self.distance(0, np.arange(self.customers + 1))
            return Roads(math.inf, out, out * (not self.open_routes))
        return roads_of(self.matrix, self.open_routes, self.is_tour)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for instances of the same numbers in the same order."""
        digest = hashlib.sha256(repr((self.capacity, self.rounding, self.route_limit)).encode())
        for array in (self.coordinates, self.matrix, self.demands, self.service_times):
            digest.update(b"none" if array is None else array.tobytes())
        digest.update(self.metric.removeprefix("euclidean").encode())  # stored runs know instances by this
        digest.update(b"open" * self.open_routes + b"tour" * self.is_tour)
        return digest.hexdigest()[:24]

    @cached_property
    def essence(self) -> str:
        """Equal also in another order, on a shifted or mirrored map, as a matrix, or in other units of load.

        It reads only the distances to the depot and to a few far customers.
        """
        nodes, out = np.arange(self.customers + 1), self.roads.from_depot.astype(np.float32)
        landmarks = np.flatnonzero(out > np.sort(out)[-LANDMARKS - 1 :][0])
        places = np.sort(self.distance(nodes[:, None], landmarks), axis=1)
        rows = np.column_stack(
            [out, self.roads.to_depot, self.demands / (self.capacity or 1), self.service_times, places]
        )
        return f"{digest_of_rows([rows])} {self.route_limit}"

    def distance(self, tails: Int[Any, "*#edges"], heads: Int[Any, "*#edges"]) -> Float[np.ndarray, "*edges"]:
        """Distances from nodes to nodes, broadcast like any NumPy operation."""
        if self.matrix is not None:
            lengths = self.matrix[tails, heads]
        else:
            lengths = ROUNDINGS[self.rounding].apply(self.real_distance(tails, heads))
            lengths = np.where(np.equal(tails, heads), 0.0, lengths) if self.rounding == "next" else lengths
        return np.where(np.equal(heads, 0), 0.0, lengths) if self.open_routes else lengths

    def real_distance(self, tails: Int[Any, "*#edges"], heads: Int[Any, "*#edges"]) -> Float[np.ndarray, "*edges"]:
        """Between coordinates, before rounding."""
        assert self.coordinates is not None
        x, y = self.coordinates.T
        return METRICS[self.metric].length(x[tails], y[tails], x[heads], y[heads])

    def cost(self, routes: Sequence[Sequence[int]]) -> int | float:
        """The total length of routes, each a list of customers. It is an exact int when distances are whole numbers."""
        return self.walk_cost(np.array([0] + [node for route in self._known(routes) for node in (*route, 0)]))

    def labelled(self, routes: Sequence[Sequence[int]]) -> list[list[str]]:
        """The routes in the instance's `labels`, or if it has none, in their numbers as text."""
        return [[self.labels[node] if self.labels else str(node) for node in route] for route in self._known(routes)]

    def _known(self, routes: Sequence[Sequence[int]]) -> Routes:
        checked = checked_routes(routes)
        if absent := [node for route in checked for node in route if not 0 <= node <= self.customers]:
            raise InputError(f"customer {absent[0]} does not exist")
        return checked

    def walk_cost(self, walk: Int[np.ndarray, " positions"]) -> int | float:
        """The `cost` of one array of nodes, in which the depot's 0 begins, parts and ends the routes. It is not
        checked.
        """
        return walk_costs(self, np.asarray(walk)[None])[0]

    def __repr__(self) -> str:
        if self.is_tour:
            return f"Instance({self.name!r}, a tour of {self.customers + 1} nodes)"
        return f"Instance({self.name!r}, {self.customers} customers, capacity {self.capacity:.15g})"


def walk_costs(instance: Instance, walks: Int[np.ndarray, "walks positions"]) -> list[int | float]:
    lengths = instance.distance(walks[:, :-1], walks[:, 1:])
    return list(map(sum, lengths.astype(np.int64).tolist()) if instance.integral else map(math.fsum, lengths.tolist()))


def checked_instance(instance: Any) -> Instance:
    return checked_type("an instance", instance, Instance, "an Instance, from read_instance or Instance.from_arrays")


def checked_instances(name: str, instances: Any) -> list[Instance]:
    return [checked_instance(instance) for instance in checked_list(name, instances, "a list of instances")]


def fleet_of(instance: Instance, max_vehicles: Any) -> int | None:
    if isinstance(max_vehicles, str) and max_vehicles == "file":
        if instance.vehicles is None:
            raise InputError(f"{instance.name} states no VEHICLES, and the k in a name is no limit; give a number")
        return instance.vehicles
    return None if max_vehicles is None else checked_number("the number of vehicles", max_vehicles, int, 1)


def digest_of_rows(blocks: Iterable[Float[np.ndarray, "rows columns"]]) -> str:
    """The same in any order. Single precision hides the last bits, which a shift of the map changes."""
    rows = (row for block in blocks for row in block.astype(np.float32) + np.float32(0))
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(row).digest() for row in rows))).hexdigest()


def check_size(customers: int) -> None:
    if customers < 1:
        raise InputError("an instance needs a depot and at least one customer")
    if customers > MAX_CUSTOMERS:
        raise InputError(f"{customers:,} customers is past the limit of {MAX_CUSTOMERS:,}")


def _no_demands(coordinates: ArrayLike | None, matrix: ArrayLike | None) -> Float[np.ndarray, " nodes"]:
    if coordinates is None and matrix is None:
        raise InputError("an instance needs coordinates or a distance matrix")
    name, rows = ("the matrix", matrix) if coordinates is None else ("coordinates", coordinates)
    nodes = len(rows) if getattr(rows, "ndim", 0) else len(np.atleast_1d(checked_array(name, rows)))  # type: ignore[arg-type]
    check_size(nodes - 1)
    return np.zeros(nodes)


def _demands(demands: ArrayLike | None) -> Float[np.ndarray, " nodes"]:
    if demands is None:
        raise InputError("there is a capacity, and there are no demands: give both, or neither for a tour")
    loads = checked_array("demands", demands)
    loads = loads[:, 0] if loads.shape[1:] == (1,) else loads  # a table's column
    if loads.ndim != 1:
        raise InputError("demands must list one number a node, the depot's 0 first")
    check_size(len(loads) - 1)
    check_values("demands", loads, loads.shape)
    if loads[0] != 0:
        raise InputError(f"the depot's demand must be 0, not {loads[0]:.15g}")
    return loads


def _service_times(service_time: ArrayLike, nodes: int) -> Float[np.ndarray, " nodes"]:
    times = checked_array("service times", service_time)
    if times.ndim == 0:
        times = np.r_[0.0, np.full(nodes - 1, times)]
    check_values("service times", times, (nodes,))
    if times[0] != 0:
        raise InputError("a service time at the depot is not supported")
    return times


def _check_servable(instance: Instance) -> None:
    demands, capacity = as_meant(instance.demands, instance.capacity)
    heaviest = int(np.argmax(demands))
    if demands[heaviest] > capacity:
        raise InputError(
            f"{who(heaviest, instance.labels)} has demand {instance.demands[heaviest]:.15g}, "
            f"above the capacity of {instance.capacity:.15g}"
        )
    if instance.route_limit is not None:
        round_trips = instance.roads.from_depot + instance.roads.to_depot + instance.service_times
        farthest = int(np.argmax(round_trips))
        if round_trips[farthest] > instance.route_limit * (1 + 1e-12):
            raise InputError(
                f"{who(farthest, instance.labels)} is out of reach: the round trip takes {round_trips[farthest]:.10g}, "
                f"above the route limit of {instance.route_limit:.10g}"
            )
