"""One rule on one instance."""

import time
from dataclasses import dataclass

from jaxgls.checks import checked_optional
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, get_driver
from jaxgls.drivers.jobs import Job, Watch
from jaxgls.problem.instance import Instance, Routes, checked_instance
from jaxgls.rules.library import RuleLike
from jaxgls.rules.simplify import simplify
from jaxgls.search.lane import OPERATORS
from jaxgls.search.prepare import routes_of
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.caveats import warn_of_caveats

DEFAULT_ITERATIONS = 5000
SHORT_SECONDS_A_CUSTOMER = 0.0005  # `learned` gains only in short searches; see experiments/default_rule.py


@dataclass(frozen=True)
class Result:
    cost: int | float
    routes: Routes  # customers numbered as in .sol files
    initial_cost: int | float
    iterations: int
    evaluated: dict[str, int]  # by operator
    executed: dict[str, int]
    seconds: float  # what a time limit covers
    compile_seconds: float  # the rest of the call: tracing, and compiling or loading from the cache


def default_rule(instance: Instance, budget: Budget) -> str:
    """Iterations and work keep `kgls`, so that such a search always gives the same result."""
    is_timed_only = budget.iterations is None and budget.work is None
    return "learned" if is_timed_only and budget.seconds <= SHORT_SECONDS_A_CUSTOMER * instance.customers else "kgls"


def solve(
    instance: Instance,
    rule: RuleLike | None = None,
    *,
    iterations: int | None = None,
    time_limit: float | None = None,
    work: int | None = None,
    driver: DriverLike = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
) -> Result:
    """Guided local search from the savings start, for 5,000 iterations if no limit is given."""
    instance, watch = checked_instance(instance), checked_optional("watch", watch, Watch)
    budget = Budget(iterations, time_limit, work).or_iterations(DEFAULT_ITERATIONS)
    settings = checked_optional("settings", settings, SearchSettings)
    job = Job(simplify(default_rule(instance, budget) if rule is None else rule), instance, settings.seed)
    started = time.perf_counter()
    (outcome,) = get_driver(driver).run([job], budget, settings, watch)
    routes = routes_of(outcome.nodes)
    warn_of_caveats(instance, outcome.nodes, len(routes))
    counters = outcome.counters.tolist()
    return Result(
        cost=outcome.cost,
        routes=routes,
        initial_cost=outcome.initial_cost,
        iterations=outcome.iterations,
        evaluated=dict(zip(OPERATORS, counters[:3], strict=True)),
        executed=dict(zip(OPERATORS, counters[3:], strict=True)),
        seconds=outcome.seconds,
        compile_seconds=time.perf_counter() - started - outcome.seconds,
    )
