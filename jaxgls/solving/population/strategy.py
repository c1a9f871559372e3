"""Many lanes on one instance. They first cool from different starts, and then their routes are recombined.

1. Independent lanes begin at varied savings solutions, and never return to their best. After its first leg, every third
   lane moves the customers of its lightest route into the others, and may not open that route again: a search seldom
   finds by itself that a route fewer is cheaper.
2. The lanes' best solutions, the members, are crossed. A child is searched briefly, and replaces the worst member that
   is too like a better one, or else the worst.

In both phases a route may be overloaded, at a price. Only solutions that fit become members. The numbers were tuned on
the instances of experiments/lookalikes.py.
"""

import math
from collections import deque
from contextlib import suppress
from functools import partial

import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.savings import varied_savings_routes
from jaxgls.search.problem import NEIGHBOURS
from jaxgls.search.settings import MAX_ITERATIONS, SearchSettings
from jaxgls.search.walks import Walk, route_count, walk_of
from jaxgls.solving.lane_runner import LaneRunner, WorkItem
from jaxgls.solving.population.crossover import cross, with_a_route_fewer
from jaxgls.solving.population.legs import Leg, LegOptions, Legs
from jaxgls.solving.population.members import Member, admitted, member_of

MOST_MEMBERS = 60
COOLING_SHARE = 0.4  # of the budget
FEWEST_LEGS, LONGEST_LEG = 4, 200  # of a lane while it cools; iterations
FIRST_TEMPERATURE, LAST_TEMPERATURE, CHILD_TEMPERATURE = 1.5, 0.4, 0.2  # factors of the setting `threshold`
FEWEST_CHILDREN, CHILD_ITERATIONS, CHILD_PATIENCE = 12, 80, 30
LEG_PRICE = 28  # work that a leg's preparation and first descent count for; see experiments/work.py
FRUGAL_EVERY = 3  # so many lanes have one that tries a route fewer than it would settle on
CROWDING = 0.25  # members are too alike within this share of their first distance from the best; it shrinks to 0
PRICE_PULL, PRICE_RANGE = 0.1, 100  # how far a leg's last price of overload moves the next one's first; and its bounds


class Population:
    def __init__(self, instance: Instance, routes: Routes | None, settings: SearchSettings, runner: LaneRunner) -> None:
        self._legs, self._runner = Legs(instance, routes, settings, runner), runner
        self._rng, self._price = np.random.default_rng(settings.seed), self._legs.usual_price
        self._best = member_of(instance, self._legs.start)
        runner.note(self._best.cost)
        effort = runner.allowance.expected_iterations(instance.customers) / instance.customers
        self._size = max(2, runner.allowance.threads, round(min(math.sqrt(effort), MOST_MEMBERS)))
        # Each lane and where it is, or None before it has made a start of its own. A given start gets every other one.
        stride = self._size if routes is None else 2
        self._waiting = deque((lane, None if lane % stride else self._legs.start) for lane in range(self._size))
        self._best_of_lane: dict[int, Member] = {}
        self._members: list[Member] = []
        self._spread = 0.0
        self._fleets: dict[int, int] = {}

    def run(self) -> Walk:
        if self._legs.compile():
            self._runner.work_through(self._next_leg)
            self._members = sorted(self._best_of_lane.values(), key=lambda member: member.cost) or [self._best]
            self._spread = float(np.mean([self._best.distance(member) for member in self._members]))
            self._runner.work_through(self._next_child)
        return self._best.walk

    def _next_leg(self) -> WorkItem | None:
        progress = self._runner.allowance.progress / COOLING_SHARE
        if progress >= 1 or not self._waiting:
            return None
        lane, walk = self._waiting.popleft()
        portion = self._runner.allowance.portion(COOLING_SHARE / self._size / FEWEST_LEGS, LONGEST_LEG)
        self._runner.allowance.charge(LEG_PRICE)
        temperature = FIRST_TEMPERATURE * (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** progress
        options = LegOptions(
            portion, temperature, MAX_ITERATIONS, self._price, self._rng.spawn(1)[0], self._fleets.get(lane)
        )
        return WorkItem(partial(self._cool, walk, options), partial(self._requeue, lane))

    def _cool(self, walk: Walk | None, options: LegOptions) -> Leg:
        return self._legs.run(self._new_start(options.rng, options.price) if walk is None else walk, options)

    def _new_start(self, rng: np.random.Generator, price: float) -> Walk:
        neighbours = np.asarray(self._legs.problem.neighbours).reshape(-1, NEIGHBOURS)
        with suppress(InputError):  # where roads are missing, savings can fail although a start was given
            routes = varied_savings_routes(self._legs.units, neighbours, rng)
            return self._with_few_enough_routes(walk_of(routes), price, self._legs.start)
        return self._legs.start

    def _with_few_enough_routes(self, walk: Walk | None, price: float, otherwise: Walk) -> Walk:
        while walk is not None and route_count(walk) > self._legs.most_routes:
            walk = with_a_route_fewer(self._legs.units, walk, price)
        return otherwise if walk is None else walk

    def _requeue(self, lane: int, leg: Leg) -> None:
        walk, is_frugal = leg.current, lane % FRUGAL_EVERY == FRUGAL_EVERY - 1 and lane not in self._fleets
        if is_frugal and (fewer := with_a_route_fewer(self._legs.units, walk, self._price)) is not None:
            walk, self._fleets[lane] = fewer, route_count(fewer)
        self._waiting.append((lane, walk))
        if leg.best is not None and leg.best.cost <= self._best_of_lane.get(lane, leg.best).cost:
            self._best_of_lane[lane] = leg.best
        self._learn_from(leg)

    def _next_child(self) -> WorkItem:
        count = len(self._members)
        host = self._rng.integers(count, size=2).min()
        donor = (host + self._rng.integers(1, max(2, count))) % count
        portion = self._runner.allowance.portion((1 - COOLING_SHARE) / FEWEST_CHILDREN, CHILD_ITERATIONS)
        self._runner.allowance.charge(LEG_PRICE)
        options = LegOptions(portion, CHILD_TEMPERATURE, CHILD_PATIENCE, self._price, self._rng.spawn(1)[0])
        return WorkItem(partial(self._breed, self._members[donor].walk, self._members[host].walk, options), self._admit)

    def _breed(self, donor: Walk, host: Walk, options: LegOptions) -> Leg:
        child = cross(self._legs.units, donor, host, options.rng, options.price)
        return self._legs.run(self._with_few_enough_routes(child, options.price, host), options)

    def _admit(self, leg: Leg) -> None:
        if leg.best is not None:
            left = max(0, 1 - self._runner.allowance.progress) / (1 - COOLING_SHARE)
            self._members = admitted(self._members, leg.best, CROWDING * self._spread * left)
        self._learn_from(leg)

    def _learn_from(self, leg: Leg) -> None:
        usual, price = self._legs.usual_price, self._price * (leg.price / self._price) ** PRICE_PULL
        self._price = min(max(price, usual / PRICE_RANGE), usual * PRICE_RANGE)
        if leg.best is not None and self._runner.note(leg.best.cost):
            self._best = leg.best


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, runner: LaneRunner) -> Walk:
    return Population(instance, routes, settings, runner).run()
