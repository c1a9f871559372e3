"""One rule on one instance."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from jaxgls.base.checks import checked_optional
from jaxgls.base.errors import InputError
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, get_driver, name_for_one_search
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.jobs import Job, Outcome, Watch, checked_watch
from jaxgls.problem.checker import valid_routes
from jaxgls.problem.instance import Instance, Routes, checked_instance, fleet_of
from jaxgls.problem.integers import to_integers
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import guides_read
from jaxgls.search.additions import ready_to_search
from jaxgls.search.guides import for_instance, in_search_language
from jaxgls.search.operators.table import OPERATORS, operators_of
from jaxgls.search.pricing import warn_of_underpriced
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import routes_of
from jaxgls.solving.caveats import warn_of_caveats, warn_of_stated_vehicles
from jaxgls.solving.defaults import DEFAULT_ITERATIONS, default_rule, default_strategy
from jaxgls.solving.fleet.search import search_within
from jaxgls.solving.lane_runner import History
from jaxgls.solving.strategies import strategy_named


@dataclass(frozen=True)
class Result:
    """What `solve` found.

    Attributes:
        cost: The routes' total length, in the instance's units; an int if its distances are whole numbers.
        routes: Lists of customers, which count from 1 as in .sol files. The depot is left out.
        initial_cost: Of the start.
        iterations: Of all the searches that the strategy ran.
        evaluated: For each operator, how many moves it computed the gain of.
        executed: For each operator, how many moves it made.
        seconds: What a time limit covers: the start and the search.
        compile_seconds: The rest of the call: compiling, or loading from the cache.
        rule: The text of the rule that guided the search.
        strategy: The one that was used.
        history: A pair of seconds and cost for the start and each new best. A strategy of many searches has a new best
            only when one of them ends, and the batched driver only at its end.
        labelled_routes: The routes in the instance's labels, or None if it has none.
    """

    cost: int | float
    routes: Routes
    initial_cost: int | float
    iterations: int
    evaluated: dict[str, int]
    executed: dict[str, int]
    seconds: float
    compile_seconds: float
    rule: str = ""
    strategy: str = "single"
    history: History = field(default_factory=list, repr=False)
    labelled_routes: list[list[str]] | None = field(default=None, repr=False)


class FleetError(InputError):
    """No solution within `max_vehicles` was found. `result` is the best of those with the fewest routes."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message, result)
        self.result = result

    def __str__(self) -> str:
        return str(self.args[0])


def solve(
    instance: Instance,
    rule: RuleLike | None = None,
    *,
    iterations: int | None = None,
    time_limit: float | None = None,
    work: int | None = None,
    routes: Sequence[Sequence[int]] | None = None,
    strategy: str | None = None,
    threads: int | None = None,
    driver: DriverLike = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
    max_vehicles: int | str | None = None,
) -> Result:
    """Find short routes for one instance. The search ends at the first limit, or after 5,000 iterations if there is
    none.

    The first call for a size of instance compiles for 10 to 20 s, which no limit counts.

    While it does, the logger `jaxgls` warns. Under iterations or work, a strategy of many lanes uses at most eight
    threads.

    Args:
        instance: From `read_instance`, `read_stops` or `Instance.from_arrays`.
        rule: A name, an expression, a file, a function or a `Rule`. Default: "kgls", or "learned" where that does
            better, and "tour" for a tour.
        iterations: Each perturbs the solution and improves it again. The result is reproducible.
        time_limit: In seconds.
        work: In units of about one iteration of "kgls"; as reproducible, and fairer between rules.
        routes: A valid solution to start from. The result is no worse, unless that one exceeds `max_vehicles`.
        strategy: "single", "population" or "subproblems". Default: by size and time under a time limit, else "single".
        threads: Default: all cores.
        driver: "batched" or a `Batched` runs one single search on a GPU. Default: the CPU.
        settings: Of the search, with its seed.
        watch: For progress, or to end early with the best so far.
        max_vehicles: The most routes allowed, or "file" for the instance's `vehicles`. Default: any number.

    Raises:
        InputError: For invalid `routes`, or an instance that is too large for the strategy.
        FleetError: If no solution within `max_vehicles` was found. It holds the best `result`.
    """
    instance, watch = checked_instance(instance), checked_watch(watch)
    budget = Budget(iterations, time_limit, work).or_iterations(DEFAULT_ITERATIONS)
    settings = checked_optional("settings", settings, SearchSettings)
    given = None if routes is None else valid_routes(instance, routes)
    fleet = fleet_of(instance, max_vehicles)
    fleet = None if instance.is_tour else fleet  # one route keeps any
    wanted = None if strategy is None else strategy_named(strategy)
    threads, parsed = Fused(threads).threads, None if rule is None else parse_rule(rule)
    started = time.perf_counter()
    chosen = get_driver(name_for_one_search() if driver is None else driver)
    if type(chosen) is Fused:
        threads = Fused(threads or chosen.threads).cores
        if wanted is None:
            wanted = strategy_named(default_strategy(instance, budget, threads, fleet is not None))
            if wanted.cuts_pieces and parsed and guides_read(parsed):
                wanted = strategy_named("single")
    elif given is not None or fleet or not (wanted := wanted or strategy_named("single")).is_one_lane:
        raise InputError("a given start, a limited fleet, and any strategy but 'single', need the fused driver")
    parsed = parsed or parse_rule(default_rule(instance, budget, wanted))
    (ready,) = ready_to_search([parsed])
    wanted.check_instance(instance)
    wanted.check_rule(ready)
    warn_of_underpriced([ready], budget.work)
    job = Job(for_instance(in_search_language(ready, instance), instance), instance, settings.seed)
    if type(chosen) is Fused:
        search = partial(search_within, fleet, wanted) if fleet else wanted.search
        outcome, history = search(job, given, budget, settings, threads or 1, watch)
        watch.on_finished(1)
    else:
        (outcome,) = chosen.run([job], budget, settings, watch)
        history = [(0.0, outcome.initial_cost), (outcome.seconds, outcome.cost)]
    result = _result(instance, outcome, time.perf_counter() - started, str(parsed), wanted.name, history)
    warn_of_caveats(instance, outcome.nodes, wanted)
    if not fleet:
        warn_of_stated_vehicles(instance, len(result.routes))
    elif len(result.routes) > fleet:
        needed = to_integers(instance, on_demand=True).fewest_routes
        cause = f"the demand needs at least {needed}" if needed > fleet else "more time may find one"
        message = f"no solution within {fleet} vehicles was found, and the fewest reached is {len(result.routes)}"
        raise FleetError(f"{instance.name}: {message}; {cause}", result)
    return result


def _result(instance: Instance, outcome: Outcome, taken: float, rule: str, strategy: str, history: History) -> Result:
    routes, counters = routes_of(outcome.nodes), outcome.counters.tolist()
    names = [operator.name for operator in operators_of(instance)]
    return Result(
        cost=outcome.cost,
        routes=routes,
        initial_cost=outcome.initial_cost,
        iterations=outcome.iterations,
        evaluated=dict(zip(names, counters[:OPERATORS], strict=True)),
        executed=dict(zip(names, counters[OPERATORS:], strict=True)),
        seconds=outcome.seconds,
        compile_seconds=taken - outcome.seconds,
        rule=rule,
        strategy=strategy,
        history=history,
        labelled_routes=instance.labelled(routes) if instance.labels else None,
    )
