"""A solution of a large instance, from which routes are taken out and put back in time that does not grow with it."""

import itertools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from jaxgls.problem.instance import Instance
from jaxgls.search.walks import Route, Walk, route_numbers


class Incumbent:
    def __init__(self, instance: Instance, walk: Walk) -> None:
        self._instance, self.cost = instance, instance.walk_cost(walk)
        self.routes: dict[int, Route] = {}  # by a number that is never used again; each ends with the depot
        self._route_of, self._unused = np.zeros(instance.customers + 1, int), 0
        self.visits = np.zeros(instance.customers + 1, int)  # how many pieces could move each customer
        self._add(walk)

    def routes_at(self, customers: Int[np.ndarray, " customers"], most: int) -> list[Route]:
        """In the order in which these customers lead to them."""
        numbers = dict.fromkeys(self._route_of[customers].tolist())
        return [self.routes[number] for number in itertools.islice(numbers, most)]

    def replace(self, old: Walk, new: Walk) -> None:
        """Some whole routes, by others with the same customers."""
        for number in self._route_of[old[1:][old[:-1] == 0]].tolist():
            del self.routes[number]
        self._add(new)
        before, after = self._instance.walk_cost(old), self._instance.walk_cost(new)
        self.cost += after - before
        if before > self.cost and not self._instance.integral:  # a huge edge may have left its rounding error behind
            self.cost = self._instance.walk_cost(joined(self.routes.values()))

    def _add(self, walk: Walk) -> None:
        self._route_of[walk[:-1]] = self._unused + route_numbers(walk)
        for opening, closing in itertools.pairwise(np.flatnonzero(walk == 0).tolist()):
            self.routes[self._unused] = walk[opening + 1 : closing + 1].copy()
            self._unused += 1


def joined(routes: Iterable[Route]) -> Walk:
    return np.concatenate([[0], *routes])
