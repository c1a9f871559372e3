"""The strategies by name, for one solve and as jobs that a driver runs."""

from dataclasses import dataclass, replace
from importlib import import_module

from jaxgls.base.checks import checked_choice
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Job, Outcome, Watch, out_of_memory_as
from jaxgls.problem.instance import Routes
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.crew import Crew, History

STRATEGIES = {"single": "single", "population": "population.strategy", "subproblems": "subproblems.strategy"}  # modules


def checked_strategy(name: str) -> str:
    return checked_choice("strategy", name, STRATEGIES)


@dataclass(frozen=True)
class Strategy:
    """It holds only a name, so that it can travel to a Dask worker."""

    name: str

    def search(
        self, job: Job, given: Routes | None, budget: Budget, settings: SearchSettings, threads: int, watch: Watch
    ) -> tuple[Outcome, History]:
        # Imported here and off the clock, since sub-problems need a part of SciPy that is slow to load.
        search = import_module(f"jaxgls.solving.{STRATEGIES[self.name]}").search
        crew = Crew(job.rule, budget, threads, watch)
        with out_of_memory_as("strategy 'subproblems' needs the least"):
            walk = search(job.instance, given, replace(settings, seed=job.seed), crew)
        return crew.outcome(job.instance, walk), crew.history

    def __call__(self, job: Job, budget: Budget, settings: SearchSettings, watch: Watch) -> Outcome:
        """On one thread, since a driver runs jobs side by side."""
        return self.search(job, None, budget, settings, 1, watch)[0]
