"""Fitness and behaviour descriptors of many rules on many instances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxgls.drivers.choice import DriverLike, get_driver
from jaxgls.drivers.jobs import Budget, Job, Outcome, Watch
from jaxgls.errors import InputError
from jaxgls.problem.instance import Instance, Routes
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.simplify import simplify
from jaxgls.search.prepare import routes_of
from jaxgls.search.settings import SearchSettings

DEFAULT_ITERATIONS = 100


def relative_change(
    costs: Float[np.ndarray, "*rules instances"], reference: Float[np.ndarray, " instances"]
) -> Float[np.ndarray, "*rules instances"]:
    """An instance that costs nothing to begin with counts as unchanged."""
    return (costs - reference) / np.where(reference > 0, reference, 1)


def fitness(
    costs: Float[np.ndarray, "*rules instances"], initial_costs: Float[np.ndarray, " instances"]
) -> Float[np.ndarray, "*rules"]:
    """Equation 1."""
    return relative_change(costs, initial_costs).mean(axis=-1)


def run_descriptors(
    evaluated: Int[np.ndarray, "*runs 3"], executed: Int[np.ndarray, "*runs 3"]
) -> Float[np.ndarray, "*runs 6"]:
    """Equations 2 and 3: evaluation shares, then execution rates, to six decimal places."""
    shares = evaluated / (evaluated.sum(axis=-1, keepdims=True) + 1e-9)
    rates = executed / (evaluated + 1e-9)
    return np.concatenate([shares, rates], axis=-1).round(6)


@dataclass(frozen=True, eq=False)
class Scores:
    """Operators come in the order Lin-Kernighan, cross-exchange, relocation chain."""

    costs: Float[np.ndarray, "rules instances"]
    initial_costs: Float[np.ndarray, " instances"]
    evaluated: Int[np.ndarray, "rules instances 3"]
    executed: Int[np.ndarray, "rules instances 3"]
    iterations: Int[np.ndarray, "rules instances"]
    _outcomes: list[list[Outcome]]

    @property
    def fitness(self) -> Float[np.ndarray, " rules"]:
        return fitness(self.costs, self.initial_costs)

    @property
    def descriptors(self) -> Float[np.ndarray, "rules 6"]:
        return run_descriptors(self.evaluated, self.executed).mean(axis=1)

    def routes(self, rule: int, instance: int) -> Routes:
        return routes_of(self._outcomes[rule][instance].nodes)

    def __repr__(self) -> str:
        return "Scores({} rules x {} instances)".format(*self.costs.shape)


def evaluate(
    rules: Sequence[RuleLike],
    instances: Sequence[Instance],
    iterations: int | None = None,
    driver: DriverLike = None,
    *,
    time_limit: float | None = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
) -> Scores:
    """Search every instance with every rule, for 100 iterations if no limit is given."""
    if isinstance(rules, RuleLike) or isinstance(instances, Instance) or not len(rules) or not len(instances):
        raise InputError("evaluate needs a list of rules and a list of instances, neither empty")
    if not all(isinstance(instance, Instance) for instance in instances):
        raise InputError("instances must come from read_instance or Instance.from_arrays")
    budget = Budget.or_default(iterations, time_limit, DEFAULT_ITERATIONS)
    # Rules that simplify to the same tree compute the same utilities, and are searched once.
    trees = [simplify(parse_rule(rule)) for rule in rules]
    jobs = list(dict.fromkeys(Job(tree, instance) for instance in instances for tree in trees))
    watch = watch or Watch()
    watch.on_finished(len(trees) * len(instances) - len(jobs))
    outcome_of = dict(zip(jobs, get_driver(driver).run(jobs, budget, settings or SearchSettings(), watch), strict=True))

    outcomes = [[outcome_of[Job(tree, instance)] for instance in instances] for tree in trees]
    counters = np.array([[outcome.counters for outcome in row] for row in outcomes])
    return Scores(
        costs=np.array([[outcome.cost for outcome in row] for row in outcomes], float),
        initial_costs=np.array([outcome.initial_cost for outcome in outcomes[0]], float),
        evaluated=counters[..., :3],
        executed=counters[..., 3:],
        iterations=np.array([[outcome.iterations for outcome in row] for row in outcomes]),
        _outcomes=outcomes,
    )
