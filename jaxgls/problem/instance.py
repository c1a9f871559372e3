"""A capacitated vehicle routing instance. Node 0 is the depot, and customers are 1 to n."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxgls.errors import InputError, unknown, warn
from jaxgls.problem.geometry import embed, rounding_distortion
from jaxgls.settings import checked_number

MAX_CUSTOMERS = 20_000
MAX_MAGNITUDE = 10**15  # whole numbers stay exact in 64-bit floats
DISTORTION_WARNING = 0.06

Routes = list[list[int]]

ROUNDINGS = {"nearest": "rounded to the nearest integer", "none": "real, not rounded", "ceil": "rounded up"}


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Build one with `from_arrays` or `read_instance`, which check their input."""

    name: str
    coordinates: Float[np.ndarray, "nodes 2"] | None
    matrix: Float[np.ndarray, "nodes nodes"] | None
    demands: Float[np.ndarray, " nodes"]
    capacity: float
    rounding: str
    route_limit: float | None
    service_times: Float[np.ndarray, " nodes"]
    vehicles: int | None

    @classmethod
    def from_arrays(
        cls,
        coordinates: ArrayLike | None = None,
        demands: ArrayLike | None = None,
        capacity: float | None = None,
        *,
        matrix: ArrayLike | None = None,
        rounding: str = "nearest",
        route_limit: float | None = None,
        service_time: ArrayLike = 0.0,
        vehicles: int | None = None,
        name: str = "instance",
    ) -> Instance:
        """Row 0 of every array is the depot. A matrix is used as given, and may stand first.

        `route_limit` bounds a route's length plus its customers' `service_time` (one for all, or one a node).
        """
        if rounding not in ROUNDINGS:
            raise unknown("rounding", rounding, ROUNDINGS)
        loads = _demands(demands)
        nodes = len(loads)
        points = None if coordinates is None else _numbers("coordinates", coordinates)
        if matrix is None and points is not None and points.shape == (nodes, nodes) != (2, 2):
            points, matrix = None, points
        if points is None and matrix is None:
            raise InputError("an instance needs coordinates or a distance matrix")
        if points is not None:
            _check_values("coordinates", points, (nodes, 2), signed=True)
        if route_limit is not None:
            route_limit = checked_number("the route limit", route_limit, float, 0)
        instance = cls(
            name=str(name),
            coordinates=points,
            matrix=None if matrix is None else _symmetric_matrix(matrix, nodes),
            demands=loads,
            capacity=checked_number("capacity", capacity, float, 0, MAX_MAGNITUDE),
            rounding=rounding if matrix is None else "none",
            route_limit=route_limit,
            service_times=_service_times(service_time, nodes),
            vehicles=None if vehicles is None else checked_number("vehicles", vehicles, int, 1),
        )
        for array in (instance.coordinates, instance.matrix, instance.demands, instance.service_times):
            if array is not None:
                array.setflags(write=False)  # the fingerprint and the layout are cached
        _check_servable(instance)
        _warn_of_distortion(instance)
        return instance

    @property
    def customers(self) -> int:
        return len(self.demands) - 1

    @property
    def distance_convention(self) -> str:
        return "the matrix as given" if self.matrix is not None else f"Euclidean, {ROUNDINGS[self.rounding]}"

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
            return self.coordinates
        assert self.matrix is not None
        return embed(self.matrix)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for instances that pose the same problem."""
        digest = hashlib.sha256(repr((self.capacity, self.rounding, self.route_limit)).encode())
        for array in (self.coordinates, self.matrix, self.demands, self.service_times):
            digest.update(b"none" if array is None else array.tobytes())
        return digest.hexdigest()[:24]

    def distance(self, tails: Int[Any, "*#edges"], heads: Int[Any, "*#edges"]) -> Float[np.ndarray, "*edges"]:
        """Distances between nodes, broadcast like any NumPy operation."""
        if self.matrix is not None:
            return self.matrix[tails, heads]
        x, y = self.layout.T
        real = np.sqrt((x[tails] - x[heads]) ** 2 + (y[tails] - y[heads]) ** 2)
        if self.rounding == "nearest":
            return np.floor(real + 0.5)
        return np.ceil(real) if self.rounding == "ceil" else real

    def cost(self, routes: Sequence[Sequence[int]]) -> int | float:
        """Total length, as an exact int when distances are whole numbers."""
        return self.walk_cost(np.array([0] + [node for route in routes for node in (*route, 0)]))

    def walk_cost(self, walk: Int[np.ndarray, " positions"]) -> int | float:
        lengths = self.distance(walk[:-1], walk[1:])
        return sum(lengths.astype(np.int64).tolist()) if self.integral else math.fsum(lengths)

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.customers} customers, capacity {self.capacity:.15g})"


def check_size(customers: int) -> None:
    if customers < 1:
        raise InputError("an instance needs a depot and at least one customer")
    if customers > MAX_CUSTOMERS:
        raise InputError(f"{customers:,} customers is past the limit of {MAX_CUSTOMERS:,}")


def _who(node: int) -> str:
    return f"customer {node}" if node else "the depot"


def _numbers(what: str, values: Any) -> Float[np.ndarray, "..."]:
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be an array of numbers") from None


def _check_values(what: str, values: Float[np.ndarray, "..."], shape: tuple[int, ...], signed: bool = False) -> None:
    if values.shape != shape:
        raise InputError(f"{what} must have shape {shape}, one row a node with the depot first, not {values.shape}")
    lowest = -MAX_MAGNITUDE if signed else 0
    wrong = np.argwhere(~((values >= lowest) & (values <= MAX_MAGNITUDE)))
    if len(wrong):
        value = values[tuple(wrong[0])]
        found = "NaN" if np.isnan(value) else f"{value:g}, outside {lowest:g} to {MAX_MAGNITUDE:g}"
        raise InputError(f"{what}: {_who(wrong[0, 0])} has {found}")


def _demands(demands: ArrayLike | None) -> Float[np.ndarray, " nodes"]:
    loads = _numbers("demands", demands)
    if loads.ndim != 1:
        raise InputError("demands must list one number a node, the depot's 0 first")
    check_size(len(loads) - 1)
    _check_values("demands", loads, loads.shape)
    if loads[0] != 0:
        raise InputError(f"the depot's demand must be 0, not {loads[0]:.15g}")
    return loads


def _service_times(service_time: ArrayLike, nodes: int) -> Float[np.ndarray, " nodes"]:
    times = _numbers("service times", service_time)
    if times.ndim == 0:
        times = np.r_[0.0, np.full(nodes - 1, times)]
    _check_values("service times", times, (nodes,))
    if times[0] != 0:
        raise InputError("a service time at the depot is not supported")
    return times


def _symmetric_matrix(matrix: ArrayLike, nodes: int) -> Float[np.ndarray, "nodes nodes"]:
    distances = _numbers("the distance matrix", matrix)
    if distances.shape == (nodes, nodes):
        np.fill_diagonal(distances, 0)  # often a large number that forbids staying put
    _check_values("the distance matrix", distances, (nodes, nodes))
    for a, row in enumerate(distances):
        unequal = np.flatnonzero(np.abs(row - distances[:, a]) > 1e-12 * row)
        if len(unequal):
            b = unequal[0]
            raise InputError(
                f"the distance matrix is asymmetric: {_who(a)} to {_who(b)} is {row[b]:.15g}, "
                f"and back is {distances[b, a]:.15g}"
            )
        distances[:, a] = row
    return distances


def _check_servable(instance: Instance) -> None:
    heaviest = int(np.argmax(instance.demands))
    if instance.demands[heaviest] > instance.capacity:
        raise InputError(
            f"customer {heaviest} has demand {instance.demands[heaviest]:.15g}, "
            f"above the capacity of {instance.capacity:.15g}"
        )
    if instance.route_limit is not None:
        round_trips = 2 * instance.distance(0, np.arange(instance.customers + 1)) + instance.service_times
        farthest = int(np.argmax(round_trips))
        if round_trips[farthest] > instance.route_limit * (1 + 1e-12):
            raise InputError(
                f"customer {farthest} is out of reach: the round trip takes {round_trips[farthest]:.10g}, "
                f"above the route limit of {instance.route_limit:.10g}"
            )


def _warn_of_distortion(instance: Instance) -> None:
    if instance.rounding != "nearest":
        return
    distortion = rounding_distortion(instance.layout, instance.demands / (instance.capacity or 1))
    if distortion > DISTORTION_WARNING:
        warn(
            f"{instance.name}: rounding to integers changes short edges by about {distortion:.0%} of a "
            "solution's cost; --rounding none (rounding='none' in Python) keeps real distances"
        )
