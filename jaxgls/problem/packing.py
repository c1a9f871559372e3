"""A start of full routes, for instances whose cost lies mostly in the trips from the depot and back.

Routes are made one at a time, from the outside in, so the room that is left over ends up where it is cheapest.
"""

import itertools
from functools import cache

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.vicinity import Vicinity

FINISHERS, CHOICE = 3, 24  # a route is topped up with the best of all sets of up to so many, out of so many
FINISHING_ROOM = 1.7  # in typical demands: at least so much is left for them
INWARDNESS = 0.25  # how much of a detour is forgiven for lying nearer to the depot
SERVICE = 0.7  # what serving a customer now saves later, in typical detours


def packed_routes(instance: Instance, units: IntegerInstance) -> Routes:
    """Each begins with the farthest customer that is left. They keep the capacity, but no route limit."""
    unserved, routes = _Unserved(instance), []
    demands, from_depot = units.demands.astype(np.int64), units.from_depot
    candidates = round(1.5 * units.route_size) + CHOICE
    for first in (1 + np.argsort(-from_depot[1:], kind="stable")).tolist():
        if unserved.take(first):
            near = unserved.around(first, candidates)
            detours = units.distances[first, near] - INWARDNESS * (from_depot[first] - from_depot[near])
            order = np.argsort(detours, kind="stable")
            price = 2 * from_depot[first] / units.capacity  # of a unit of load that another route would have to fetch
            chosen = near[order[_load(demands[near[order]], detours[order], units.capacity - demands[first], price)]]
            routes.append(_in_a_loop(instance.layout, np.concatenate([[first], chosen])).tolist())
            unserved.take(chosen)
    return routes


def _load(
    demands: Int[np.ndarray, " near"], detours: Float[np.ndarray, " near"], room: int, price: float
) -> Int[np.ndarray, " chosen"]:
    """The nearest while there is plenty of room, and then those whose load is worth most beyond their detours."""
    if not len(demands):
        return np.zeros(0, int)
    is_chosen = np.cumsum(demands) <= room - FINISHING_ROOM * demands.mean()
    worth = price * demands - detours + SERVICE * np.median(detours[:CHOICE])
    while len(fitting := np.flatnonzero(~is_chosen & (demands <= room - demands[is_chosen].sum()))[:CHOICE]):
        sets = _small_sets(len(fitting))
        fits = sets @ demands[fitting] <= room - demands[is_chosen].sum()
        best = np.argmax(np.where(fits, sets @ worth[fitting], -np.inf))
        if not best:
            break
        is_chosen[fitting[sets[best] > 0]] = True
    return np.flatnonzero(is_chosen)


@cache
def _small_sets(count: int) -> Float[np.ndarray, "sets count"]:
    """A row of ones and zeros for each, the empty set first."""
    sets = [members for size in range(FINISHERS + 1) for members in itertools.combinations(range(count), size)]
    rows = np.zeros((len(sets), count))
    rows[np.repeat(np.arange(len(sets)), list(map(len, sets))), list(itertools.chain(*sets))] = 1
    return rows


def _in_a_loop(layout: Float[np.ndarray, "nodes 2"], members: Int[np.ndarray, " size"]) -> Int[np.ndarray, " size"]:
    """By angle around their centre, beginning and ending on the depot's side."""
    points = (layout[members] - layout[0]) @ [1, 1j]
    centre = points.mean()
    return members[np.argsort(np.angle((points - centre) * centre.conjugate()), kind="stable")]


class _Unserved:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._is_left = instance, np.arange(instance.customers + 1) > 0
        self._left, self._known = instance.customers, 2 * instance.customers + 1

    def take(self, customers: Int[np.ndarray, " some"] | int) -> int:
        """How many of them were left."""
        taken = int(np.count_nonzero(self._is_left[customers]))
        self._is_left[customers], self._left = False, self._left - taken
        return taken

    def around(self, customer: int, count: int) -> Int[np.ndarray, " found"]:
        if self._left <= count:
            return np.flatnonzero(self._is_left)
        if self._known > 2 * self._left:  # a tree cannot forget, so it is made anew
            self._vicinity, self._known = Vicinity(self._instance, np.flatnonzero(self._is_left)), self._left
        asked, near = count, np.zeros(0, int)
        while len(near) < count:
            near = self._vicinity.around(np.array([customer]), asked := 3 * asked)[0]
            near = near[self._is_left[near]]
        return near[:count]
