"""The strategies by name, for one solve and as jobs that a driver runs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError
from jaxgls.base.files import naming
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Job, Outcome, Watch, out_of_memory_as
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import IntegerInstance, to_integers
from jaxgls.problem.savings import savings_routes
from jaxgls.rules.tree import Rule, guides_read
from jaxgls.search.prepare import check_fits_one_search
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, walk_of
from jaxgls.solving.lane_runner import History, LaneRunner
from jaxgls.solving.recorder import Recorder
from jaxgls.xla.runtime import usual_settings


@dataclass(frozen=True)
class Strategy:
    """What others need to know of one. It only names its module, so that it can travel to a Dask worker."""

    name: str
    module: str  # has `search`, and `own_start` unless it starts from the savings
    is_one_lane: bool = False  # so any driver can run it, and its results are the same in every release
    cuts_pieces: bool = False  # so it needs no matrix, takes any size, and moves the orders of an address together
    takes_tours: bool = True
    usual_rule: str = "kgls"  # also what others are compared with
    recorder: Recorder | None = None  # of a single lane

    def check_instance(self, instance: Instance) -> None:
        if instance.is_tour and not self.takes_tours:
            raise InputError(
                f"{instance.name} is a tour, and the strategy '{self.name}' recombines routes: "
                "take 'single' or 'subproblems'"
            )

    def check_rule(self, rule: Rule) -> None:
        for name in guides_read(rule) if self.cuts_pieces else ():
            raise InputError(
                f"the strategy '{self.name}' has no matrix of all edges, so it cannot read the guide '{name}': "
                "take 'single' or 'population'"
            )

    def start(self, instance: Instance, units: IntegerInstance) -> Walk:
        own_start = getattr(self._loaded(), "own_start", None)
        return walk_of(savings_routes(units)) if own_start is None else own_start(instance, units)

    @usual_settings()
    def search(
        self,
        job: Job,
        given: Routes | None,
        budget: Budget,
        settings: SearchSettings,
        threads: int,
        watch: Watch,
        max_routes: float = math.inf,
    ) -> tuple[Outcome, History]:
        """The given start, or else the usual one, must have no more than `max_routes`."""
        search = self._loaded().search
        runner = LaneRunner(job.rule, budget, threads, watch, max_routes, self.recorder)
        with out_of_memory_as("strategy 'subproblems' needs the least"):
            walk = search(job.instance, given, replace(settings, seed=job.seed), runner)
        if given is not None and job.instance.walk_cost(walk) > job.instance.cost(given):
            walk = walk_of(given)  # the search compares rounded lengths
        return runner.outcome(job.instance, walk), runner.history

    def __call__(self, job: Job, budget: Budget, settings: SearchSettings, watch: Watch) -> Outcome:
        """On one thread, since a driver runs jobs side by side."""
        return self.search(job, None, budget, settings, 1, watch)[0]

    def _loaded(self) -> ModuleType:
        """Late, and off the clock, since sub-problems need a part of SciPy that is slow to load."""
        return import_module(f"jaxgls.solving.{self.module}")


STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        Strategy("single", "single", is_one_lane=True),
        Strategy("population", "population.strategy", takes_tours=False),
        Strategy("subproblems", "subproblems.strategy", cuts_pieces=True, usual_rule="learned"),
    )
}


def strategy_named(name: str | Strategy) -> Strategy:
    return name if isinstance(name, Strategy) else STRATEGIES[checked_choice("strategy", name, STRATEGIES)]


def check_searchable(instances: Iterable[Instance], strategy: str) -> None:
    """Refuse now what a search would refuse only when its turn came."""
    for instance in () if strategy_named(strategy).cuts_pieces else instances:
        strategy_named(strategy).check_instance(instance)
        check_fits_one_search(instance)
        if instance.route_limit is not None and instance.roads.lacks_one_to_the_depot:
            with naming(instance.name):
                savings_routes(to_integers(instance))  # it may find no start
