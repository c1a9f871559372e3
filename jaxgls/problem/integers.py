"""An instance in 32-bit integers, so that every comparison in the search is exact.

Where the true numbers do not fit, they are scaled and rounded towards caution: a solution that is
feasible in these units is feasible in the instance's own.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.errors import warn
from jaxgls.problem.geometry import sample
from jaxgls.problem.instance import Instance
from jaxgls.problem.loads import MAX_TOTAL, integer_loads
from jaxgls.problem.matrix import GAP
from jaxgls.problem.metrics import METRICS, ROUNDINGS

MAX_DISTANCE = 1 << 20  # leaves room in 32 bits for penalties on each edge of a move
ROWS_AT_ONCE = 128


class OnDemand:
    """A matrix that computes its entries when they are asked for, as `[tails, heads]` or as whole rows."""

    def __init__(self, instance: Instance, in_units: Callable[[Any], Int[np.ndarray, "*edges"]]) -> None:
        self._instance, self._in_units, self._nodes = instance, in_units, np.arange(instance.customers + 1)

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, key: Any) -> Int[np.ndarray, "*edges"]:
        tails, heads = key if isinstance(key, tuple) else (self._nodes[key, None], self._nodes)
        return self._in_units(self._instance.distance(tails, heads))

    def among(self, nodes: Int[np.ndarray, " size"]) -> Int[np.ndarray, "size size"]:
        """In the plane, in single precision: that is finer than a unit, but may round a length the other way."""
        instance = self._instance
        if instance.matrix is not None or METRICS[instance.metric].radians:
            return self[nodes[:, None], nodes]
        x, y = np.array((instance.layout[nodes] - instance.layout[nodes[-1]]).T, np.float32, order="C")
        length, rounded = METRICS[instance.metric].length, ROUNDINGS[instance.rounding].apply
        matrix = np.empty((len(nodes), len(nodes)), np.int32)
        for rows in row_blocks(len(nodes)):
            on = slice(rows.start, None)  # the rest is known by symmetry
            matrix[rows, on] = block = self._in_units(rounded(length(x[rows, None], y[rows, None], x[on], y[on])))
            matrix[on, rows] = block.T
        np.fill_diagonal(matrix, 0)
        if instance.open_routes:
            matrix[:, nodes == 0] = 0
        return matrix


Distances = Int[np.ndarray, "nodes nodes"] | OnDemand


class IntegerInstance(NamedTuple):
    distances: Distances
    demands: Int[np.ndarray, " nodes"]
    capacity: int
    service_times: Int[np.ndarray, " nodes"]
    route_limit: int | None
    unit: float  # the true length of one unit of distance
    load_share: float  # of the capacity, in one unit of demand
    from_depot: Int[np.ndarray, " nodes"]  # by way of other customers, where there is no direct road
    to_depot: Int[np.ndarray, " nodes"]
    longest_road: int
    directed: bool
    is_tour: bool

    @property
    def fewest_routes(self) -> int:
        return max(1, -(-int(self.demands.sum(dtype=np.int64)) // self.capacity))

    @property
    def route_size(self) -> float:
        """Customers a route, if there are that few."""
        return (len(self.demands) - 1) / self.fewest_routes


def row_blocks(nodes: int) -> Iterator[slice]:
    """Matrices are built and searched in blocks, so that no temporary is as large as they are."""
    return (slice(row, min(row + ROWS_AT_ONCE, nodes)) for row in range(0, nodes, ROWS_AT_ONCE))


def to_integers(instance: Instance, on_demand: bool = False) -> IntegerInstance:
    nodes = instance.customers + 1
    ceiling, limit, scale = _scaling(instance)
    to_units = np.rint if limit is None else np.ceil

    def in_units(lengths: Float[np.ndarray, "*edges"] | float) -> Int[np.ndarray, "*edges"]:
        scaled = np.asarray(np.minimum(lengths, ceiling))
        scaled *= scale
        return to_units(scaled, out=scaled).astype(np.int32)

    distances = OnDemand(instance, in_units)
    service = np.zeros(nodes) if limit is None else np.ceil(instance.service_times * scale)
    loads = integer_loads(instance.demands, instance.capacity)
    return IntegerInstance(
        distances=distances if on_demand else _stored(distances),
        demands=loads.demands,
        capacity=loads.capacity,
        service_times=service.astype(np.int32),
        route_limit=None if limit is None else math.floor(limit * scale),
        unit=1 / scale,
        load_share=loads.share,
        from_depot=in_units(instance.roads.from_depot),
        to_depot=in_units(instance.roads.to_depot),
        longest_road=int(in_units(instance.roads.longest)),
        directed=instance.directed,
        is_tour=instance.is_tour,
    )


def _stored(distances: OnDemand) -> Int[np.ndarray, "nodes nodes"]:
    matrix = np.empty((len(distances), len(distances)), np.int32)
    for rows in row_blocks(len(distances)):
        matrix[rows] = distances[rows]
    return matrix


def _scaling(instance: Instance) -> tuple[float, float | None, float]:
    """The length at which edges are clipped, the route limit if it can bind, and the units in a length of 1."""
    limit, radius = instance.route_limit, float(max(instance.roads.from_depot.max(), instance.roads.to_depot.max()))
    longest = instance.roads.longest if instance.matrix is not None else (2 * radius + instance.integral) or 1.0
    if limit is not None and limit >= longest * (instance.customers + 1) + instance.service_times.sum():
        limit = None
    ceiling = longest
    if instance.matrix is not None:
        # Huge entries must not cost the rest their precision. Clipped, they are still dearer than two trips to
        # the depot or, where that is no way round, than any likely detour; and they still break the route limit.
        useless = GAP * longest if instance.is_tour or instance.roads.lacks_one_to_the_depot else 8 * radius
        largest = float(instance.matrix.max())
        breaking = 2 * ((limit if largest > longest else instance.route_limit) or 0)
        ceiling = min(largest, max(useless, breaking) or math.inf) or 1.0
    scale = min(MAX_DISTANCE / ceiling, MAX_TOTAL / limit if limit else math.inf)
    # A power of two is exact on whole numbers, and gives the penalty weight fractions of a unit.
    scale = 2.0 ** math.floor(math.log2(scale))
    _warn_if_coarse(instance, 1 / scale)
    return ceiling, limit, scale


def _warn_if_coarse(instance: Instance, unit: float) -> None:
    if instance.integral and unit <= 1:
        return
    lengths = instance.distance(sample(instance.customers)[:, None] + 1, np.arange(1, instance.customers + 1))
    if np.median(lengths.min(axis=1, where=lengths > 0, initial=np.inf)) < 4 * unit:
        trips = instance.roads.from_depot
        warn(
            f"{instance.name}: customer {np.argmax(trips)} is {trips.max():.6g} from the depot, so the search tells "
            f"distances apart only to {unit:.3g}, which is too coarse for most customers; solve the far ones apart"
        )
