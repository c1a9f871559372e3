"""Short searches of a whole instance, in which routes may be overloaded on the way."""

from typing import NamedTuple

import numpy as np

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cpu.cpu_lane import on_cpu
from jaxgls.problem.instance import Instance, Routes
from jaxgls.search.prepare import Prepared, padded_routes, retuned, set_up
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import Walk, route_count, route_loads, tour_of
from jaxgls.solving.crew import Crew
from jaxgls.solving.population.members import Member, member_of


class Orders(NamedTuple):
    portion: Budget
    heat: float  # a factor of the setting `threshold`
    patience: int
    price: float  # of overload, at first
    rng: np.random.Generator
    fleet: int | None = None  # routes that it may use, if they are held down


class Leg(NamedTuple):
    current: Walk  # it may be overloaded
    best: Member | None  # None if all were
    price: float  # at its end


class Legs:
    def __init__(self, instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> None:
        self._instance, self._crew = instance, crew
        self.units, self.problem, self.start = set_up(instance, settings, routes)
        self._padded_routes, self._distances = padded_routes(self.problem), on_cpu(self.problem.distances)
        self.most_routes = int(min(self._padded_routes, crew.max_routes))
        # A typical edge for a typical demand.
        self.usual_price = 1 / float(self.problem.scales.distance) / max(1, float(self.units.demands[1:].mean()))

    def compile(self) -> bool:
        return self._crew.compile_for(*self._prepared(self.start, 1, 1, self.usual_price))

    def run(self, walk: Walk, orders: Orders) -> Leg:
        prepared = self._prepared(walk, orders.heat, orders.patience, orders.price, orders.fleet)
        last = self._crew.run_leg(*prepared, orders.portion, int(orders.rng.integers(MAX_SEED)))
        fits = route_loads(self.units.demands, best := last.best).max() <= self.units.capacity
        price = orders.price * float(last.lane.strictness)
        return Leg(last.current, member_of(self._instance, best) if fits else None, price)

    def _prepared(self, walk: Walk, heat: float, patience: int, price: float, fleet: int | None = None) -> Prepared:
        slots = fleet or min(self.most_routes, max(int(self.problem.route_slots), route_count(walk) + 1))
        problem = retuned(self.problem, heat, patience=patience, route_slots=slots, overload_price=price)
        return Prepared(problem._replace(distances=self._distances), tour_of(problem, walk, self._padded_routes))
