"""Verify a solution in plain Python. On purpose, even the distances are computed anew here."""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from jaxgls.problem.instance import Instance

SUM_TOLERANCE = 1e-9  # relative; 0.1 + 0.2 must fit a capacity of 0.3
COST_TOLERANCE = 1e-6  # relative; some published real costs were summed in single precision


class Verdict(NamedTuple):
    cost: int | float
    problems: list[str]

    @property
    def valid(self) -> bool:
        return not self.problems


def check_solution(
    instance: Instance, routes: Sequence[Sequence[int]], stated_cost: float | Decimal | None = None
) -> Verdict:
    """The routes' true cost, and everything that is wrong with them."""
    customers = range(1, len(instance.demands))
    visits = Counter(int(customer) for route in routes for customer in route)
    problems = [f"customer {c} does not exist" for c in sorted(visits) if c not in customers]
    for customer in customers:
        if visits[customer] == 0:
            problems.append(f"customer {customer} is not visited")
        elif visits[customer] > 1:
            often = "twice" if visits[customer] == 2 else f"{visits[customer]} times"
            problems.append(f"customer {customer} is visited {often}")

    cost: int | float = 0
    for number, stated_route in enumerate(routes, 1):
        route = [int(customer) for customer in stated_route if int(customer) in customers]
        length = sum(_distance(instance, a, b) for a, b in pairwise([0, *route, 0]))
        cost += length
        demands = [float(instance.demands[customer]) for customer in route]
        if _exceeds(demands, instance.capacity):
            problems.append(
                f"route {number} carries {sum(demands):.15g}, above the capacity of {instance.capacity:.15g}"
            )
        times = [float(length), *(float(instance.service_times[customer]) for customer in route)]
        if instance.route_limit is not None and _exceeds(times, instance.route_limit):
            problems.append(
                f"route {number} takes {sum(times):.10g}, above the route limit of {instance.route_limit:.10g}"
            )
    if stated_cost is not None and not _agrees(Decimal(str(stated_cost)), cost):
        problems.append(f"the stated cost is {stated_cost}, but the routes cost {cost:.15g}")
    return Verdict(cost, problems)


def _distance(instance: Instance, a: int, b: int) -> int | float:
    if instance.matrix is not None:
        given = float(instance.matrix[a, b])
        return int(given) if given.is_integer() else given
    assert instance.coordinates is not None
    dx, dy = (instance.coordinates[a] - instance.coordinates[b]).tolist()
    real = math.sqrt(dx * dx + dy * dy)
    if instance.rounding == "nearest":
        return math.floor(real + 0.5)
    return math.ceil(real) if instance.rounding == "ceil" else real


def _exceeds(parts: list[float], limit: float) -> bool:
    exact = all(part.is_integer() for part in parts)
    return math.fsum(parts) > limit * (1 if exact else 1 + SUM_TOLERANCE)


def _agrees(stated: Decimal, cost: int | float) -> bool:
    if isinstance(cost, int):
        return stated == cost
    last_place = 10.0 ** min(0, int(stated.as_tuple().exponent))
    return abs(float(stated) - cost) <= max(last_place / 2, COST_TOLERANCE * cost)
