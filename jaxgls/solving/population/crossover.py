"""Route-exchange crossover.

Some neighbouring routes of the donor replace as many of the host's, those that overlap them most. Customers that are
then served twice leave one of their two routes, and those that are not served go to their cheapest places.
There they may overload a route, at a price for each unit of demand.
"""

import numpy as np
from jaxtyping import Bool, Int

from jaxgls.problem.integers import IntegerInstance
from jaxgls.search.overload import MOST_OVERLOAD
from jaxgls.search.walks import (
    Walk,
    compacted,
    detours,
    keeps_route_limit,
    route_count,
    route_loads,
    route_numbers,
    spare_times,
)

DONATED_SHARE = 0.6  # of the donor's routes, at most


def cross(units: IntegerInstance, donor: Walk, host: Walk, rng: np.random.Generator, price: float) -> Walk | None:
    """None if the child breaks the route limit, as it can where a detour is shorter than the direct way."""
    nodes = len(units.demands)
    in_donor, in_host = _route_of(donor, nodes), _route_of(host, nodes)
    by_distance = 1 + np.argsort(units.distances[rng.integers(1, nodes)][1:], kind="stable")
    nearby = list(dict.fromkeys(in_donor[by_distance].tolist()))
    donated = nearby[: 1 + rng.integers(max(2, int(DONATED_SHARE * len(nearby))))]
    is_donated = np.isin(in_donor, donated)
    weights = units.demands[1:] + 1e-3
    overlap = np.bincount(in_host[1:], is_donated[1:] * weights) / np.bincount(in_host[1:], weights)
    is_replaced = np.isin(in_host, np.argsort(-overlap, kind="stable")[: len(donated)])

    from_donor = is_donated if rng.random() < 0.5 else is_donated & is_replaced
    from_host = ~is_replaced & ~from_donor
    child = compacted(np.r_[_only(donor, from_donor), _only(host, from_host)])
    return _all_inserted(units, child, is_replaced & ~is_donated, price)


def with_a_route_fewer(units: IntegerInstance, walk: Walk, price: float) -> Walk | None:
    """The lightest route's customers go to others. None if the rest could not carry them, or could not take one."""
    loads = route_loads(units.demands, walk)
    if len(loads) < 2 or loads.sum() > (len(loads) - 1) * int(units.capacity):
        return None
    is_moved = _route_of(walk, len(units.demands)) == loads.argmin()
    fewer = _all_inserted(units, compacted(_only(walk, ~is_moved)), is_moved, price, may_open=False)
    return fewer if fewer is not None and route_count(fewer) < len(loads) else None


def _all_inserted(
    units: IntegerInstance, walk: Walk, is_unserved: Bool[np.ndarray, " nodes"], price: float, may_open: bool = True
) -> Walk | None:
    unserved = np.flatnonzero(is_unserved)
    for customer in unserved[np.argsort(-units.demands[unserved], kind="stable")].tolist():
        walk = _inserted(units, walk, customer, price, may_open)
    walk = compacted(walk)
    return walk if keeps_route_limit(units, walk) else None


def _route_of(walk: Walk, nodes: int) -> Int[np.ndarray, " nodes"]:
    routes = np.empty(nodes, int)
    routes[walk[:-1]] = route_numbers(walk)
    routes[0] = -1
    return routes


def _only(walk: Walk, is_kept: Bool[np.ndarray, " nodes"]) -> Walk:
    return walk[is_kept[walk] | (walk == 0)]


def _inserted(units: IntegerInstance, walk: Walk, customer: int, price: float, may_open: bool) -> Walk:
    """At the cheapest place, which may be a new route; unless `may_open`, only if no other will do."""
    walk = walk if len(walk) > 1 and walk[-2] == 0 else np.append(walk, 0)
    tails, heads, routes = walk[:-1], walk[1:], route_numbers(walk)
    longer = detours(units, customer, tails, heads)
    excess = (route_loads(units.demands, walk) + units.demands[customer] - units.capacity)[routes]
    fits = excess <= units.capacity // MOST_OVERLOAD
    if units.route_limit is not None:
        fits &= longer + units.service_times[customer] <= spare_times(units, walk)[routes]
    fits[-1] = may_open or not fits[:-1].any()
    gap = 1 + np.argmin(np.where(fits, longer + price * np.clip(excess, 0, units.demands[customer]), np.inf))
    return np.concatenate([walk[:gap], [customer], walk[gap:]])
