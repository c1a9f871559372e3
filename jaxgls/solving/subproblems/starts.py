"""The strategy's own start, in linear time and memory. Its kind follows from the instance's shape."""

from functools import partial

import numpy as np
from jaxtyping import Int

from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Instance
from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.packing import packed_routes
from jaxgls.problem.savings import sparse_savings_routes
from jaxgls.problem.sweep import best_sectors
from jaxgls.problem.vicinity import Vicinity
from jaxgls.search.walks import Walk, keeps_route_limit, route_count, walk_of
from jaxgls.solving.subproblems import decisions

NEIGHBOURS, NEIGHBOURS_IN_A_SECTOR = 60, 16  # that savings pair a customer with


def starts_from(instance: Instance, units: IntegerInstance, given: list[Walk], max_routes: float) -> list[Walk]:
    """A given start has the strategy's own for a rival, if that is cheaper and keeps the fleet."""
    try:
        own = own_start(instance, units)
    except InputError:  # where roads are missing, savings can fail although a start was given
        if given:
            return given
        raise
    return [*given, own] if is_rival(instance, own, given, max_routes) else given


def is_rival(instance: Instance, own: Walk, given: list[Walk], max_routes: float) -> bool:
    return route_count(own) <= max_routes and min([*given, own], key=instance.walk_cost) is own


def own_start(instance: Instance, units: IntegerInstance) -> Walk:
    """A sweep where routes are long and the map is evenly filled. Else savings, or full routes if those cost less."""
    if instance.is_tour:
        return savings_start(instance, units, 1)
    swept = _swept(instance, units) if units.route_size >= decisions.LONG_ROUTE else None
    if swept is not None and instance.matrix is None and units.route_limit is None and not units.directed:
        return swept
    start = savings_start(instance, units, decisions.depot_weight(units.route_size))
    if route_count(start) > units.fewest_routes:
        packed = walk_of(packed_routes(instance, units))
        start = min(start, packed, key=instance.walk_cost) if keeps_route_limit(units, packed) else start
    # Sectors know nothing of a route limit, of open routes, or of roads that the map does not show.
    if swept is None or instance.walk_cost(swept) > decisions.SWEEP_MAY_COST * instance.walk_cost(start):
        return start
    return swept


def savings_start(instance: Instance, units: IntegerInstance, depot_weight: float) -> Walk:
    def neighbours_among(ends: Int[np.ndarray, " ends"]) -> Int[np.ndarray, "ends near"]:
        return Vicinity(instance, ends).around(ends, NEIGHBOURS)

    return walk_of(
        sparse_savings_routes(units, neighbours_among, partial(decisions.joining_priority, units, depot_weight))
    )


def _swept(instance: Instance, units: IntegerInstance) -> Walk | None:
    """Plain savings put each sector in order."""
    rings, sectors = best_sectors(instance, units)
    if rings > decisions.MOST_RINGS:
        return None
    sector_of = np.zeros(instance.customers + 1, int)
    for number, sector in enumerate(sectors):
        sector_of[sector] = number

    def neighbours_among(ends: Int[np.ndarray, " ends"]) -> Int[np.ndarray, "ends near"]:
        found = np.repeat(ends[:, None], NEIGHBOURS_IN_A_SECTOR, axis=1)
        by_sector = np.argsort(sector_of[ends], kind="stable")
        for rows in np.split(by_sector, 1 + np.flatnonzero(np.diff(sector_of[ends[by_sector]]))):
            if len(rows) > NEIGHBOURS_IN_A_SECTOR:
                found[rows] = Vicinity(instance, ends[rows]).around(ends[rows], NEIGHBOURS_IN_A_SECTOR)
            else:
                found[rows, : len(rows)] = ends[rows]
        return found

    return walk_of(sparse_savings_routes(units, neighbours_among, partial(decisions.joining_priority, units, 1)))
