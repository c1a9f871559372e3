"""Any strategy, within a fleet. Where the start cannot be brought within it, searches and new tries take turns."""

import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Job, Outcome, Watch
from jaxgls.problem.instance import Routes
from jaxgls.problem.integers import to_integers
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import compacted, route_count, routes_of, walk_of
from jaxgls.solving.fleet.ejection import with_fewer_routes
from jaxgls.solving.lane_runner import History
from jaxgls.solving.strategies import Strategy

TRIES = 4
TRY_SHARE, SEARCH_SHARE = 0.15, 0.1  # of the budget: for a try at most, and for the search after one that failed
FEWEST_TURNS = 3000  # of a try, and one more for each customer


def search_within(
    fleet: int,
    strategy: Strategy,
    job: Job,
    given: Routes | None,
    budget: Budget,
    settings: SearchSettings,
    threads: int,
    watch: Watch,
) -> tuple[Outcome, History]:
    """If no solution keeps the fleet, the best of those with the fewest routes. The history is the last search's."""
    started, rng = time.perf_counter(), np.random.default_rng(job.seed)
    units = to_integers(job.instance, on_demand=strategy.cuts_pieces)
    walk = strategy.start(job.instance, units) if given is None else walk_of(given)
    seconds, left = time.perf_counter() - started, 1.0
    searches: list[Outcome] = []
    for tries in range(TRIES):
        started = time.perf_counter()
        fewer = with_fewer_routes(units, walk, fleet, rng, _patience(budget, job.instance.customers, watch), tries)
        seconds += time.perf_counter() - started
        is_last = route_count(fewer) <= max(fleet, units.fewest_routes) or tries == TRIES - 1 or watch.stop.is_set()
        given = given if fewer is walk and not searches else routes_of(fewer)
        portion, most = _portion(budget, left if is_last else SEARCH_SHARE, seconds), max(fleet, route_count(fewer))
        outcome, history = strategy.search(job, given, portion, settings, threads, watch, most)
        history = [(seconds + when, cost) for when, cost in history]
        walk, seconds, left = compacted(outcome.nodes), seconds + outcome.seconds, left - SEARCH_SHARE
        searches.append(outcome)
        if is_last:
            break
    totals: dict[str, Any] = {
        name: sum(getattr(search, name) for search in searches) for name in ("iterations", "work", "counters")
    }
    return outcome._replace(seconds=seconds, **totals), history


def _patience(budget: Budget, customers: int, watch: Watch) -> Callable[[], bool]:
    turns, deadline = itertools.count(), time.perf_counter() + TRY_SHARE * budget.seconds
    most = max(FEWEST_TURNS + customers, TRY_SHARE * min(budget.iteration_limit, budget.work_limit))
    return lambda: next(turns) < most and time.perf_counter() < deadline and not watch.stop.is_set()


def _portion(budget: Budget, share: float, seconds_spent: float) -> Budget:
    portion = budget.times(share)
    seconds = budget.time_limit and max(0.001, min(portion.seconds, budget.seconds - seconds_spent))
    return replace(portion, time_limit=seconds)
