"""Short searches of a whole instance, in which routes may be overloaded on the way."""

from typing import NamedTuple

import numpy as np

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cpu.cpu_lane import with_matrix_placed
from jaxgls.problem.instance import Instance, Routes
from jaxgls.search.prepare import Prepared, padded_routes, retuned, set_up
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import Walk, route_count, route_loads, tour_of
from jaxgls.solving.lane_runner import LaneRunner
from jaxgls.solving.population.members import Member, member_of


class LegOptions(NamedTuple):
    portion: Budget
    temperature: float  # a factor of the setting `threshold`
    patience: int
    price: float  # of overload, at first
    rng: np.random.Generator
    fleet: int | None = None  # routes that it may use, if they are held down


class Leg(NamedTuple):
    current: Walk  # it may be overloaded
    best: Member | None  # None if all were
    price: float  # at its end


class Legs:
    def __init__(self, instance: Instance, routes: Routes | None, settings: SearchSettings, runner: LaneRunner) -> None:
        self._instance, self._runner = instance, runner
        self.units, self.problem, self.start = set_up(instance, settings, routes)
        self._padded_routes, self._distances = padded_routes(self.problem), with_matrix_placed(self.problem).distances
        self.most_routes = int(min(self._padded_routes, runner.max_routes))
        # A typical edge for a typical demand.
        self.usual_price = 1 / float(self.problem.scales.distance) / max(1, float(self.units.demands[1:].mean()))

    def compile(self) -> bool:
        return self._runner.compile_for(*self._prepared(self.start, 1, 1, self.usual_price))

    def run(self, walk: Walk, options: LegOptions) -> Leg:
        prepared = self._prepared(walk, options.temperature, options.patience, options.price, options.fleet)
        last = self._runner.run_leg(*prepared, options.portion, int(options.rng.integers(MAX_SEED)))
        fits = route_loads(self.units.demands, best := last.best).max() <= self.units.capacity
        price = options.price * float(last.lane.overload_factor)
        return Leg(last.current, member_of(self._instance, best) if fits else None, price)

    def _prepared(
        self, walk: Walk, temperature: float, patience: int, price: float, fleet: int | None = None
    ) -> Prepared:
        slots = fleet or min(self.most_routes, max(int(self.problem.route_slots), route_count(walk) + 1))
        problem = retuned(self.problem, temperature, patience=patience, route_slots=slots, overload_price=price)
        return Prepared(problem._replace(distances=self._distances), tour_of(problem, walk, self._padded_routes))
