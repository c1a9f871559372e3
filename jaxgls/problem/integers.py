"""An instance in 32-bit integers, so that every comparison in the search is exact.

Where the true numbers do not fit, they are scaled and rounded towards caution: a solution that is
feasible in these units is feasible in the instance's own.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.instance import Instance

MAX_DISTANCE = 1 << 20  # leaves room in 32 bits for penalties on each edge of a move
MAX_TOTAL = 1 << 29  # for one route's load or duration
ROWS_AT_ONCE = 128


class IntegerInstance(NamedTuple):
    distances: Int[np.ndarray, "nodes nodes"]
    demands: Int[np.ndarray, " nodes"]
    capacity: int
    service_times: Int[np.ndarray, " nodes"]
    route_limit: int | None
    unit: float  # the true length of one unit of distance


def row_blocks(nodes: int) -> Iterator[slice]:
    """Matrices are built and searched in blocks, so that no temporary is as large as they are."""
    return (slice(row, min(row + ROWS_AT_ONCE, nodes)) for row in range(0, nodes, ROWS_AT_ONCE))


def to_integers(instance: Instance) -> IntegerInstance:
    nodes = np.arange(instance.customers + 1)
    ceiling = _longest_useful_edge(instance)
    limit = instance.route_limit
    if limit is not None and limit >= ceiling * len(nodes) + instance.service_times.sum():
        limit = None
    scale = min(MAX_DISTANCE / ceiling, MAX_TOTAL / limit if limit else math.inf)
    # A power of two is exact on whole numbers, and gives the penalty weight fractions of a unit.
    scale = 2.0 ** math.floor(math.log2(scale))
    to_units = np.rint if limit is None else np.ceil
    distances = np.empty((len(nodes), len(nodes)), np.int32)
    for rows in row_blocks(len(nodes)):
        distances[rows] = to_units(np.minimum(instance.distance(nodes[rows, None], nodes), ceiling) * scale)
    service = np.zeros(len(nodes)) if limit is None else np.ceil(instance.service_times * scale)
    demands, capacity = _integer_loads(instance.demands, instance.capacity)
    route_limit = None if limit is None else math.floor(limit * scale)
    return IntegerInstance(distances, demands, capacity, service.astype(np.int32), route_limit, 1 / scale)


def _longest_useful_edge(instance: Instance) -> float:
    """Longer edges are clipped: one huge entry that forbids an edge must not cost the rest their precision."""
    radius = float(instance.distance(0, np.arange(instance.customers + 1)).max())
    if instance.matrix is None:
        return (2 * radius + instance.integral) or 1.0
    # Two trips to the depot always beat such an edge, and it breaks the route limit.
    useless = max(8 * radius, 2 * (instance.route_limit or 0)) or math.inf
    return min(float(instance.matrix.max()), useless) or 1.0


def _integer_loads(demands: Float[np.ndarray, " nodes"], capacity: float) -> tuple[Int[np.ndarray, " nodes"], int]:
    capacity = min(capacity, 2 * math.fsum(demands))
    if not demands.any():
        return demands.astype(np.int32), 1
    unit = _common_unit(demands)
    if unit is not None and capacity / unit <= MAX_TOTAL:
        whole = unit.is_integer()
        units = int(capacity) // int(unit) if whole else math.floor(capacity / unit * (1 + 1e-12))
        return np.rint(demands / unit).astype(np.int32), units
    return np.ceil(demands / capacity * MAX_TOTAL).astype(np.int32), MAX_TOTAL


def _common_unit(demands: Float[np.ndarray, " nodes"]) -> float | None:
    """The largest quantity of which every demand is a multiple, be it 1000, 0.01 or 1/30."""
    numerator, denominator = 0, 1
    for demand in np.unique(demands).tolist():
        fraction = Fraction(demand).limit_denominator(10**6)
        numerator = math.gcd(numerator, fraction.numerator)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - demand) > 1e-14 * demand or denominator > MAX_TOTAL:
            return None
    return numerator / denominator
