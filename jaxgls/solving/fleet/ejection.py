"""Routes are dissolved one at a time, by an ejection pool (Nagata and Bräysy 2009).

A customer of the pool enters a route, and if there is no room, others leave that route for the pool. Light customers
are preferred for that, and those that have seldom been in the pool. Detours count for less and less, so that the pool
empties at last, if only into distant routes.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.integers import IntegerInstance
from jaxgls.search.prepare import mean_edge
from jaxgls.search.walks import Walk, detours, keeps_route_limit, route_count, route_loads, route_numbers, spare_times

# Prices are in mean demands.
TURN_PRICES = (0.3, 0.02)  # for each that a customer has had in the pool: a high one is quick, a low one packs tighter
SECOND_PRICE = 0.5  # if one that leaves does not make enough room
DETOUR_PRICE, HALVED_AFTER = 0.3, 100  # of a typical edge at first; turns
NOISE = 0.05


def with_fewer_routes(
    units: IntegerInstance,
    walk: Walk,
    wanted: int,
    rng: np.random.Generator,
    may_go_on: Callable[[], bool],
    tries: int = 0,
) -> Walk:
    """So many, or the fewest that it reached. `may_go_on` is asked before every turn; `tries` came before."""
    while route_count(walk) > max(wanted, units.fewest_routes):
        pool = _Pool(units, walk, rng, TURN_PRICES[tries % len(TURN_PRICES)])
        while pool.waiting and may_go_on():
            pool.take_a_turn()
        if pool.waiting:
            break
        walk = pool.walk
    return walk


class _Pool:
    """It begins with the lightest route."""

    def __init__(self, units: IntegerInstance, walk: Walk, rng: np.random.Generator, turn_price: float) -> None:
        self._turn_price = turn_price
        self._units, self._rng, self._edge = units, rng, mean_edge(units, walk)
        self._mean_demand = max(1, units.demands[1:].mean())
        self._weights = units.demands / self._mean_demand
        self._turns, self._all_turns = np.zeros(len(units.demands)), 0
        opening, closing = np.flatnonzero(walk == 0)[route_loads(units.demands, walk).argmin() :][:2]
        self.waiting, self.walk = walk[opening + 1 : closing].tolist(), np.r_[walk[:opening], walk[closing:]]

    def take_a_turn(self) -> None:
        customer = self.waiting.pop(int(np.argmax(self._weights[self.waiting])))
        self._turns[customer] += 1
        self._all_turns += 1
        place, depots = int(np.argmin(self._prices(customer))), np.flatnonzero(self.walk == 0)
        opening, closing = depots[np.searchsorted(depots, place, side="right") - 1 :][:2]
        route, leaver, waiting = self.walk[opening : closing + 1], int(self.walk[place]), len(self.waiting)
        while True:
            if leaver:
                self.waiting.append(leaver)
                route = route[route != leaver]
            joined = np.insert(route, 1 + np.argmin(detours(self._units, customer, route[:-1], route[1:])), customer)
            if self._fits(joined):
                break
            if len(route) == 2:  # it cannot be alone, for lack of a road, so the turn is undone
                self.waiting = [*self.waiting[:waiting], customer]
                return
            leaver = int(route[1:-1][np.argmin(self._reluctance(route[1:-1]))])
        self.walk = np.concatenate([self.walk[:opening], joined, self.walk[closing + 1 :]])

    def _fits(self, route: Walk) -> bool:
        units = self._units
        has_roads = units.distances[route[:-1], route[1:]].max() <= units.longest_road
        return has_roads and units.demands[route].sum() <= units.capacity and keeps_route_limit(units, route)

    def _prices(self, customer: int) -> Float[np.ndarray, " edges"]:
        """For each stop, of entering its route in exchange for it; for a route's opening depot, for nobody."""
        units, walk = self._units, self.walk
        stops, following, routes = walk[:-1], walk[1:], route_numbers(walk)
        is_customer, previous = stops > 0, np.roll(stops, 1)
        cheapest = np.minimum.reduceat(detours(units, customer, stops, following), np.flatnonzero(~is_customer))[routes]
        in_its_place = np.minimum(cheapest, detours(units, customer, previous, following))
        longer = np.where(is_customer, in_its_place - detours(units, stops, previous, following), cheapest)

        load = route_loads(units.demands, walk)[routes] + units.demands[customer] - units.demands[stops]
        excess = (load - units.capacity) / self._mean_demand
        if units.route_limit is not None:
            late = (
                longer + units.service_times[customer] - units.service_times[stops] - spare_times(units, walk)[routes]
            )
            excess = np.maximum(excess, late / (self._edge + units.service_times[1:].mean()))
        more = np.where(excess > 0, np.where(is_customer, SECOND_PRICE + excess + self._usual_turns, np.inf), 0)
        detour_price = DETOUR_PRICE / self._edge / (1 + self._all_turns / HALVED_AFTER)
        return detour_price * longer + is_customer * self._reluctance(stops) + more

    @property
    def _usual_turns(self) -> float:
        return self._turn_price * self._all_turns / len(self._turns)

    def _reluctance(self, stops: Int[np.ndarray, " stops"]) -> Float[np.ndarray, " stops"]:
        return self._weights[stops] + self._turn_price * self._turns[stops] + NOISE * self._rng.random(len(stops))
