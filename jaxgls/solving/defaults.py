"""What `solve` does unless told otherwise. Iterations and work keep the single search with `kgls`, and its results."""

from typing import TYPE_CHECKING

from jaxgls.drivers.budget import Budget
from jaxgls.problem.instance import MAX_IN_ONE_SEARCH, Instance
from jaxgls.solving.allowance import expected_iterations
from jaxgls.solving.caveats import is_crowded
from jaxgls.solving.subproblems.decisions import PIECE_NODES

if TYPE_CHECKING:  # `jaxgls --help` reads the defaults, and must not wait for JAX
    from jaxgls.solving.strategies import Strategy

DEFAULT_ITERATIONS = 5000
SHORT_SECONDS_A_CUSTOMER = 0.0005  # `learned` gains only in short searches; see experiments/default_rule.py
POPULATION_NODES = 1080  # at most
POPULATION_EFFORT, EFFORT_AGAINST_PIECES = 8, 45  # iterations a customer


def default_rule(instance: Instance, budget: Budget, strategy: "Strategy") -> str:
    if instance.is_tour:
        return "tour"
    # Under a route limit few penalties bring a move, and its larger weight helps; see experiments/route_limits.py.
    gains = instance.route_limit is not None or budget.seconds <= SHORT_SECONDS_A_CUSTOMER * instance.customers
    return "learned" if gains and _is_timed_only(budget) else strategy.usual_rule


def default_strategy(instance: Instance, budget: Budget, threads: int, has_fleet: bool = False) -> str:
    customers = instance.customers
    if has_fleet:  # full vehicles leave little to move, unless they may be overloaded on the way
        return "subproblems" if customers >= POPULATION_NODES or is_crowded(instance) else "population"
    if not _is_timed_only(budget):
        return "single" if customers <= MAX_IN_ONE_SEARCH else "subproblems"
    if customers >= POPULATION_NODES or is_crowded(instance):
        return "subproblems"
    if instance.is_tour:
        return "single"
    effort = expected_iterations(budget, customers, threads) / customers
    if customers >= PIECE_NODES * threads:  # a piece for each thread
        return "population" if effort >= EFFORT_AGAINST_PIECES else "subproblems"
    return "population" if effort >= POPULATION_EFFORT else "single"


def _is_timed_only(budget: Budget) -> bool:
    return budget.iterations is None and budget.work is None
