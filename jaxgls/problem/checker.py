"""Verify a solution in plain Python. On purpose, even the distances are computed anew here."""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Any, NamedTuple

from jaxgls.base.checks import checked_routes, plain, wrong_type
from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Instance, Routes, checked_instance, fleet_of
from jaxgls.problem.loads import has_single_errors
from jaxgls.problem.values import MAX_MAGNITUDE, who

SUM_TOLERANCE = 1e-9  # relative; 0.1 + 0.2 must fit a capacity of 0.3
SINGLE_TOLERANCE = 2.0**-21  # relative; five 32-bit floats of 0.2 must fit a capacity of 1
COST_TOLERANCE = 1e-6  # relative; some published real costs were summed in single precision


class Verdict(NamedTuple):
    """What `check_solution` found.

    Attributes:
        cost: The routes' true length.
        problems: A sentence for each thing that is wrong.
    """

    cost: int | float
    problems: list[str]

    @property
    def valid(self) -> bool:
        """Whether there are no problems."""
        return not self.problems


def check_solution(
    instance: Instance,
    routes: Sequence[Sequence[int]],
    stated_cost: float | Decimal | None = None,
    *,
    max_vehicles: int | str | None = None,
) -> Verdict:
    """Verify routes, with code that shares nothing with the search. A wrong solution gives problems, not an error.

    Args:
        instance: The problem that they should solve.
        routes: Lists of customers, which count from 1.
        stated_cost: To compare with the true cost, within the digits that it is printed with.
        max_vehicles: The most routes allowed, or "file" for the instance's `vehicles`.
    """
    instance, routes = checked_instance(instance), checked_routes(routes)
    if stated_cost is not None and not isinstance(stated_cost, Decimal):
        stated_cost = _as_printed(stated_cost)
    load_tolerance = SINGLE_TOLERANCE if has_single_errors(instance.demands, instance.capacity) else 0
    customers = range(1, len(instance.demands))
    visits = Counter(customer for route in routes for customer in route)
    problems = [f"customer {c} does not exist" for c in sorted(visits) if c not in customers]
    for customer in customers:
        if visits[customer] == 0:
            problems.append(f"{who(customer, instance.labels)} is not visited")
        elif visits[customer] > 1:
            often = "twice" if visits[customer] == 2 else f"{visits[customer]} times"
            problems.append(f"{who(customer, instance.labels)} is visited {often}")

    cost: int | float = 0
    for number, stated_route in enumerate(routes, 1):
        route = [customer for customer in stated_route if customer in customers]
        ways = list(pairwise([0, *route] if instance.open_routes else [0, *route, 0]))
        lengths = [_distance(instance, a, b) for a, b in ways]
        for a, b in (
            way for way, far in zip(ways, lengths, strict=True) if far == MAX_MAGNITUDE > instance.roads.longest
        ):
            problems.append(f"route {number} has no road from {who(a, instance.labels)} to {who(b, instance.labels)}")
        length = sum(lengths)
        cost += length
        demands = [float(instance.demands[customer]) for customer in route]
        if _exceeds(demands, instance.capacity * (1 + load_tolerance)):
            problems.append(
                f"route {number} carries {sum(demands):.15g}, above the capacity of {instance.capacity:.15g}"
            )
        times = [float(length), *(float(instance.service_times[customer]) for customer in route)]
        if instance.route_limit is not None and _exceeds(times, instance.route_limit):
            problems.append(
                f"route {number} takes {sum(times):.10g}, above the route limit of {instance.route_limit:.10g}"
            )
    fleet, used = fleet_of(instance, max_vehicles), sum(map(bool, routes))
    if instance.is_tour and used > 1:
        problems.append(f"a tour is one route, not {used}")
    elif fleet and used > fleet:
        problems.append(f"{used} routes are more than the fleet of {fleet}")
    if stated_cost is not None and not _agrees(stated_cost, cost):
        problems.append(f"the stated cost is {stated_cost}, but the routes cost {cost:.15g}")
    return Verdict(cost, problems)


def valid_routes(instance: Instance, routes: Sequence[Sequence[int]]) -> Routes:
    checked = checked_routes(routes)
    if problems := check_solution(instance, checked).problems:
        raise InputError(f"the solution is not valid: {problems[0]}")
    return checked


def _distance(instance: Instance, a: int, b: int) -> int | float:
    if instance.matrix is not None:
        given = float(instance.matrix[a, b])
        return int(given) if given.is_integer() else given
    assert instance.coordinates is not None
    if a == b:
        return 0 if instance.integral else 0.0
    real = _real_distance(instance.metric, *instance.coordinates[a].tolist(), *instance.coordinates[b].tolist())
    if instance.rounding == "none":
        return real
    if instance.rounding == "ceil":
        return math.ceil(real)
    return math.floor(real + {"floor": 0, "nearest": 0.5, "next": 1}[instance.rounding])


def _real_distance(metric: str, x: float, y: float, u: float, v: float) -> float:
    if metric == "geo":
        x, y, u, v = (3.141592 * (int(angle) + 5 * (angle - int(angle)) / 3) / 180 for angle in (x, y, u, v))
        cosine = ((1 + math.cos(y - v)) * math.cos(x - u) - (1 - math.cos(y - v)) * math.cos(x + u)) / 2
        return 6378.388 * math.acos(max(-1, min(cosine, 1)))
    if metric in ("latlon", "geom"):
        a, b = ((math.cos(p) * math.cos(q), math.cos(p) * math.sin(q), math.sin(p)) for p, q in _angles(x, y, u, v))
        return 2 * (6_371_008.8 if metric == "latlon" else 6_378_388) * math.asin(min(1, math.dist(a, b) / 2))
    dx, dy = abs(x - u), abs(y - v)
    return dx + dy if metric == "manhattan" else math.sqrt((dx * dx + dy * dy) / (10 if metric == "att" else 1))


def _angles(x: float, y: float, u: float, v: float) -> list[tuple[float, float]]:
    return [(math.radians(x), math.radians(y)), (math.radians(u), math.radians(v))]


def _as_printed(cost: Any) -> Decimal:
    try:
        return Decimal(str(cost if getattr(cost, "shape", ()) == () else plain(cost)))
    except InvalidOperation:
        raise wrong_type("the stated cost", "a number", cost) from None


def _exceeds(parts: list[float], limit: float) -> bool:
    exact = all(part.is_integer() for part in parts)
    return math.fsum(parts) > limit * (1 if exact else 1 + SUM_TOLERANCE)


def _agrees(stated: Decimal, cost: int | float) -> bool:
    if isinstance(cost, int) or not stated.is_finite():
        return stated == cost
    last_place = 10.0 ** min(0, int(stated.as_tuple().exponent))
    return abs(float(stated) - cost) <= max(last_place / 2, COST_TOLERANCE * cost)
