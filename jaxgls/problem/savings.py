"""The start solution: parallel savings (Clarke and Wright 1964).

If plain savings need more than ceil(total demand / capacity) + 1 routes, the savings `s/max(s) +
(q_i+q_j)/max(q_k+q_l)` are tried too, and taken if they need fewer. A search may open two routes more than its start
has.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Routes
from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.neighbours import nearest_customers, nearness

ALL_PAIRS_UP_TO = 1500  # customers; beyond this, a customer is paired with its neighbours only
PAIRED_NEIGHBOURS = 100
PAIRS_AT_ONCE = 1024
GATHERING_SHARES = (0, 0.3, 0.5, 0.7)
REMOTENESS_OCTAVES = (-3, 1)
REMOTENESS_NOISE = 0.1

Pairs = Int[np.ndarray, "2 pairs"]
Nodes = Int[np.ndarray, " pairs"]
Priority = Callable[[Nodes, Nodes, Int[np.ndarray, " pairs"]], Real[np.ndarray, " pairs"]]  # of pairs and their lengths


def savings_routes(instance: IntegerInstance) -> Routes:
    """Plain savings, unless they waste vehicles that placing large demands first would save."""
    customers = np.arange(1, len(instance.demands))
    if len(customers) <= ALL_PAIRS_UP_TO:
        pairs = _all_pairs(customers)
    else:
        pairs = _paired(customers, nearest_customers(nearness(instance), PAIRED_NEIGHBOURS)[1:])
    plain = _build(instance, pairs, demand_weight=0.0)
    if len(plain) <= instance.fewest_routes + 1:
        return plain
    weighted = _build(instance, pairs, demand_weight=1.0)
    return weighted if len(weighted) < len(plain) else plain


def sparse_savings_routes(
    instance: IntegerInstance,
    neighbours_among: Callable[[Int[np.ndarray, " ends"]], Int[np.ndarray, "ends near"]],
    priority: Priority,
) -> Routes:
    """In linear time and memory: the ends of routes are paired with their neighbours, for as long as that joins any."""
    merger, routes_before = _new_merger(instance), math.inf
    while len(merger.routes) < routes_before and len(ends := merger.open_ends()):
        routes_before = len(merger.routes)
        merger.merge_in_order(_paired(ends, neighbours_among(ends)), priority)
    return merger.result()


def varied_savings_routes(
    instance: IntegerInstance, neighbours: Int[np.ndarray, "padded near"], rng: np.random.Generator
) -> Routes:
    """One of many starts: the distance from the depot counts for more or less, overall and for each customer."""
    nodes = len(instance.demands)
    overall, each = 2 ** rng.uniform(*REMOTENESS_OCTAVES), rng.normal(1, REMOTENESS_NOISE, nodes)
    back, out = instance.to_depot * overall * each, instance.from_depot * overall * each

    def priority(a: Nodes, b: Nodes, lengths: Int[np.ndarray, " pairs"]) -> Float[np.ndarray, " pairs"]:
        return back[a] + out[b] - lengths

    merger = _new_merger(instance)
    merger.merge_in_order(_paired(np.arange(1, nodes), neighbours[1:nodes]), priority)
    if len(ends := np.flatnonzero(merger.is_end)[1:]) <= ALL_PAIRS_UP_TO:
        merger.merge_in_order(_all_pairs(ends), priority)
    return merger.result()


def _paired(customers: Int[np.ndarray, " customers"], neighbours: Int[np.ndarray, "customers near"]) -> Pairs:
    return np.stack([np.repeat(customers, neighbours.shape[1]), neighbours.ravel()])


def _all_pairs(customers: Int[np.ndarray, " customers"]) -> Pairs:
    first, second = np.nonzero(customers[:, None] < customers)
    return np.stack([customers[first], customers[second]])


def _build(instance: IntegerInstance, pairs: Pairs, demand_weight: float) -> Routes:
    def priority(a: Nodes, b: Nodes, lengths: Int[np.ndarray, " pairs"]) -> Real[np.ndarray, " pairs"]:
        merits = instance.to_depot[a] + instance.from_depot[b] - lengths
        if not demand_weight:
            return merits
        demands = instance.demands[a] + instance.demands[b]
        return merits / merits.max(initial=1) + demand_weight * demands / demands.max(initial=1)

    merger = _new_merger(instance)
    merger.merge_in_order(pairs, priority)
    ends = np.flatnonzero(merger.is_end)[1:]
    if len(ends) <= ALL_PAIRS_UP_TO < len(instance.demands) - 1:
        merger.merge_in_order(_all_pairs(ends), priority)  # routes whose ends are not neighbours
    return merger.result()


def _highest_first(priorities: Real[np.ndarray, " pairs"]) -> Int[np.ndarray, " pairs"]:
    """Return the order of descending priority, in which the first of equals comes first."""
    if priorities.dtype != np.int32:
        return np.argsort(-priorities, kind="stable")
    # With its place in the low bits each key is unique, and NumPy sorts such keys ten times faster than stably.
    keys = (-priorities.astype(np.int64) << 32) | np.arange(len(priorities))
    return np.sort(keys) & 0xFFFFFFFF


def _new_merger(instance: IntegerInstance) -> "_Merger":
    """A customer with no road to the depot breaks the route limit alone, so it starts between two that have one."""
    if instance.route_limit is None:
        return _Merger(instance)
    for gathering in GATHERING_SHARES:
        merger = _Merger(instance)
        if (stranded := merger.escort_the_roadless(gathering)) is None:
            return merger
    raise InputError(
        f"customer {stranded} has no road to the depot, and no route by way of others was found "
        "within the capacity and the route limit"
    )


class _Merger:
    """Routes, one a customer at first, that grow by being joined end to end. Directed ones are never turned for it."""

    def __init__(self, instance: IntegerInstance) -> None:
        self.instance = instance
        nodes = np.arange(len(instance.demands))
        self.routes = {customer: [customer] for customer in nodes[1:].tolist()}
        self.may_lead = np.ones(len(nodes), bool)  # on to another route
        self.may_follow = self.may_lead.copy() if instance.directed else self.may_lead
        self.route_of_end = nodes.copy()
        self.load = instance.demands.astype(np.int64)
        self.out, self.back = (instance.distances[way].astype(np.int64) for way in ((0, nodes), (nodes, 0)))
        self.duration = self.out + self.back + instance.service_times

    @property
    def is_end(self) -> Bool[np.ndarray, " nodes"]:
        return self.may_lead | self.may_follow

    def result(self) -> Routes:
        routes = list(self.routes.values())
        return [[customer for route in routes for customer in route]] if self.instance.is_tour else routes

    def open_ends(self) -> Int[np.ndarray, " ends"]:
        """Of the routes that have room for the lightest. The others would only crowd their neighbours out."""
        ends = np.flatnonzero(self.is_end)[1:]
        loads = self.load[self.route_of_end[ends]]
        return ends[loads + loads.min() <= self.instance.capacity]

    def merge_in_order(self, pairs: Pairs, priority: Priority) -> None:
        a, b = np.concatenate([pairs, pairs[::-1]], axis=1) if self.instance.directed else pairs
        lengths = self.instance.distances[a, b]
        order = _highest_first(priority(a, b, lengths))
        # Customers with no road to the depot would otherwise join each other, however far apart.
        pays = self.instance.to_depot[a] + self.instance.from_depot[b] >= lengths
        pays |= self.instance.is_tour
        order = order[pays[order]]
        a, b, savings = a[order], b[order], (self.back[a] + self.out[b] - lengths)[order]
        for start in range(0, len(order), PAIRS_AT_ONCE):
            block = slice(start, start + PAIRS_AT_ONCE)
            # Most pairs are dead by the time that their turn comes: drop those without a Python loop.
            live = start + np.flatnonzero(self.may_lead[a[block]] & self.may_follow[b[block]])
            live = live[self._can_join(a[live], b[live], savings[live])]
            for first, second, saving in zip(a[live].tolist(), b[live].tolist(), savings[live].tolist(), strict=True):
                if self.may_lead[first] and self.may_follow[second] and self._can_join(first, second, saving):
                    self._join(first, second, saving)

    def escort_the_roadless(self, gathering: float) -> int | None:
        """Grow their routes until both ends have a road, and give the customer for whom that fails, if any.

        Up to the share `gathering` of the capacity and of the route limit, they share routes and so escorts.
        """
        units, nodes = self.instance, np.arange(len(self.load))
        direct = np.stack([self.out, self.back])  # for a route's first customer, and for its last
        excess = direct - [units.from_depot, units.to_depot]  # of a missing road over the shortest way round
        is_free = nodes > 0
        for customer in np.flatnonzero(excess.any(axis=0)).tolist():
            if not is_free[customer]:
                continue
            is_free[customer], ends = False, [customer, customer]
            while excess[[0, 1], ends].any():
                side = int(excess[0, ends[0]] == 0)
                end, other, route = ends[side], ends[1 - side], self.route_of_end[ends[side]]
                lengths = units.distances[(end, nodes) if side else (nodes, end)]
                savings = direct[side, end] + direct[1 - side] - lengths
                at_best = self.duration[route] + self.duration - savings - excess[side] - excess[1 - side, other]
                fullness = np.maximum(
                    at_best / (units.route_limit or 1), (self.load[route] + self.load) / units.capacity
                )
                fits = is_free & (fullness <= 1)
                if not fits.any():
                    return customer
                is_preferred = (excess[side] > 0) & (fullness <= gathering)
                ends[side] = escort = int(np.lexsort((lengths, excess[side] > 0, ~is_preferred, ~fits))[0])
                is_free[escort] = False
                first, second = (escort, end) if units.directed and not side else (end, escort)
                self._join(first, second, int(savings[escort]))
        return None

    def _can_join(self, a: np.ndarray, b: np.ndarray, saving: np.ndarray) -> np.ndarray:
        """Return whether the routes that end in these customers are two, and keep the limits as one."""
        left, right = self.route_of_end[a], self.route_of_end[b]
        possible = (left != right) & (self.load[left] + self.load[right] <= self.instance.capacity)
        if self.instance.route_limit is not None:
            possible &= self.duration[left] + self.duration[right] - saving <= self.instance.route_limit
        return possible

    def _join(self, a: int, b: int, saving: int) -> None:
        kept, dropped = int(self.route_of_end[a]), int(self.route_of_end[b])
        left, right = self.routes[kept], self.routes.pop(dropped)
        is_turnable = not self.instance.directed
        self.may_lead[a], self.may_follow[b] = is_turnable and len(left) == 1, is_turnable and len(right) == 1
        if left[-1] != a:
            left.reverse()
        left += right if right[0] == b else reversed(right)
        self.route_of_end[left[-1]] = kept
        self.load[kept] += self.load[dropped]
        self.duration[kept] += self.duration[dropped] - saving
