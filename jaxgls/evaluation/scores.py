"""Fitness and behaviour descriptors of many rules on many instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgls.base.checks import (
    checked_array,
    checked_choice,
    checked_list,
    checked_number,
    checked_optional,
    checked_type,
    plain,
)
from jaxgls.base.errors import InputError
from jaxgls.base.functions import blaming, name_of_function
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, get_driver
from jaxgls.drivers.jobs import Outcome, Watch, checked_watch
from jaxgls.evaluation.decisions import decision_vectors, usual_instances
from jaxgls.evaluation.descriptors import run_descriptors, time_descriptors, transition_descriptors
from jaxgls.evaluation.searches import Searches
from jaxgls.problem.instance import Instance, Routes, checked_instances
from jaxgls.rules.library import RuleLike
from jaxgls.rules.tree import Rule
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import routes_of
from jaxgls.solving import defaults
from jaxgls.solving.strategies import check_searchable, strategy_named

DEFAULT_ITERATIONS = 100
_NO_OUTCOME = Outcome(np.zeros(0, int), np.nan, np.nan, 0, 0, np.zeros(2 * OPERATORS, int), 0.0)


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


@dataclass(frozen=True, eq=False)
class Scores:
    """What `evaluate` found. Operators come in the order Lin-Kernighan, cross-exchange, relocation chain.

    On a tour, the last two are segment exchange and Or-opt.

    Attributes:
        costs: `[rules, instances]`, of each search's best solution.
        initial_costs: `[instances]`, of the starts.
        evaluated: `[rules, instances, 3]`: for each operator, how many moves it computed the gain of.
        executed: `[rules, instances, 3]`: how many it made.
        iterations: `[rules, instances]`.
        work: `[rules, instances]`.
        failures: For each rule, None or why it failed, under `on_error="record"`. A failed rule's costs, fitness and
            descriptors are NaN, and its counts are 0.
    """

    costs: Float[np.ndarray, "rules instances"]
    initial_costs: Float[np.ndarray, " instances"]
    evaluated: Int[np.ndarray, "rules instances 3"]
    executed: Int[np.ndarray, "rules instances 3"]
    iterations: Int[np.ndarray, "rules instances"]
    work: Int[np.ndarray, "rules instances"]
    _outcomes: list[list[Outcome]]
    failures: list[str | None] = field(default_factory=list)
    _rules: list[Rule | None] = field(default_factory=list)
    _are_tours: bool = False

    @property
    def fitness(self) -> Float[np.ndarray, " rules"]:
        """`[rules]`: the mean relative change from the start's cost, so -0.03 is 3% shorter. Lower is better."""
        return fitness(self.costs, self.initial_costs)

    @property
    def descriptors(self) -> Float[np.ndarray, "rules 6"]:
        """`[rules, 6]`: each operator's share of the moves evaluated, then its moves made for each one evaluated."""
        return np.where(self._failed, np.nan, run_descriptors(self.evaluated, self.executed).mean(axis=1))

    @property
    def _failed(self) -> Bool[np.ndarray, "rules 1"]:
        return np.array([failure is not None for failure in self.failures] or [False])[:, None]

    def described_by(self, kinds: Sequence[str | Callable[["Scores"], Any]]) -> Float[np.ndarray, "rules descriptors"]:
        """`[rules, descriptors]`: means over the instances, side by side.

        - "shares" and "rates" are the paper's: each operator's share of the candidates evaluated, and its moves for
          each candidate.
        - "time" has the work an iteration, the share of iterations that found a new best, and when those came on
          average and at last, as shares of the search.
        - "transitions" has, for each ordered pair of operators, its share of all pairs of consecutive moves.
        - "decisions" is the rule's decision vector, which does not depend on the instances.

        Args:
            kinds: Any of "shares", "rates", "time", "transitions" and "decisions"; or functions from these scores to a
                number or a row for each rule.
        """
        if self._failed.all():
            raise InputError("every rule has failed, so there is nothing to describe")
        if self._failed.any():
            return np.where(self._failed, np.nan, with_stand_ins(self).described_by(kinds))

        def trails() -> Float[np.ndarray, "rules instances 12"]:
            return np.array([[outcome.trail for outcome in row] for row in self._outcomes])

        known = {
            "shares": lambda: self.descriptors[:, :OPERATORS],
            "rates": lambda: self.descriptors[:, OPERATORS:],
            "time": lambda: time_descriptors(self.iterations, self.work, trails()[..., OPERATORS**2 :]).mean(axis=1),
            "transitions": lambda: transition_descriptors(trails()[..., : OPERATORS**2]).mean(axis=1),
            "decisions": self._decisions,
        }
        columns = [
            self._described_by(kind) if callable(kind) else known[checked_choice("descriptor", kind, known)]()
            for kind in checked_list("descriptors", kinds)
        ]
        if not columns:
            raise InputError("there must be at least one descriptor")
        return np.column_stack(columns)

    def _described_by(self, function: Callable[["Scores"], Any]) -> Float[np.ndarray, "rules ..."]:
        with blaming(f"the descriptor function '{name_of_function(function)}'", function):
            return checked_descriptor(function(self.of_rules(0, len(self.costs))), len(self.costs))

    def of_rules(self, start: int, stop: int) -> "Scores":
        """A copy of the scores of the rules from index `start` up to `stop`."""
        return _of_rows(self, range(len(self.costs))[start:stop])

    def routes(self, rule: int, instance: int) -> Routes:
        """The best solution that the rule of this index found for the instance of that one."""
        row = checked_type("rule", plain(rule), int, "an index into the rules")
        if self.failures and self.failures[row]:
            raise InputError(f"rule {row} has failed: {self.failures[row]}")
        return routes_of(self._outcomes[row][checked_type("instance", plain(instance), int, "an index")].nodes)

    def __getstate__(self) -> dict[str, Any]:
        """Scores may be sent to another process, and a user's terminals need not survive that."""
        is_own = any(rule and rule.language.additions for rule in self._rules)
        return vars(self) | {"_rules": [] if is_own else self._rules}

    def _decisions(self) -> Float[np.ndarray, "rules situations"]:
        if not self._rules:
            raise InputError("this copy of the scores lacks its rules: give them to decision_vectors")
        return decision_vectors([rule for rule in self._rules if rule], usual_instances(self._are_tours))

    def __repr__(self) -> str:
        return "Scores({} rules x {} instances)".format(*self.costs.shape)


def _of_rows(scores: Scores, rows: Sequence[int]) -> Scores:
    by_rule = {
        part.name: getattr(scores, part.name)
        for part in fields(scores)
        if part.name not in ("initial_costs", "_are_tours")
    }
    copies: dict[str, Any] = {
        name: values[list(rows)] if isinstance(values, np.ndarray) else values and [values[row] for row in rows]
        for name, values in by_rule.items()
    }
    return replace(scores, initial_costs=scores.initial_costs.copy(), **copies)


def stand_ins(fitness: Float[np.ndarray, " rules"], failures: Sequence[Any]) -> Int[np.ndarray, " rules"]:
    """For each rule the row that tells of it: its own, or if it has failed, that of the worst which has not."""
    failed = np.array([bool(failure) for failure in failures])
    if failed.all():
        raise InputError(f"every rule has failed, the first with: {failures[0]}")
    return np.where(failed, np.where(failed, -np.inf, fitness).argmax(), np.arange(len(failed)))


def with_stand_ins(scores: Scores) -> Scores:
    return _of_rows(scores, stand_ins(scores.fitness, scores.failures).tolist()) if any(scores.failures) else scores


def checked_descriptor(answer: Any, rules: int) -> Float[np.ndarray, "rules ..."]:
    values = checked_array("a descriptor", answer)
    if values.ndim not in (1, 2) or len(values) != rules or not np.isfinite(values).all():
        raise InputError(f"it must give a finite number or a row for each rule, and gave shape {values.shape}")
    return values


def checked_seeds(seeds: Any, instances: int) -> list[int]:
    if len(seeds := checked_list("seeds", seeds)) != instances:
        raise InputError(f"there are {len(seeds)} seeds for {instances} instances; give one for each")
    return [checked_number("a seed", seed, int, 0, MAX_SEED) for seed in seeds]


def evaluate(
    rules: Sequence[RuleLike],
    instances: Sequence[Instance],
    iterations: int | None = None,
    driver: DriverLike = None,
    *,
    time_limit: float | None = None,
    work: int | None = None,
    seeds: Sequence[int] | None = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
    strategy: str = "single",
    on_error: str = "raise",
) -> Scores:
    """Search every instance with every rule, on all cores and any GPUs.

    Without a limit a search has 100 iterations, or 5,000 with another strategy than "single".

    Args:
        rules: Each is a name, an expression, a file, a function or a `Rule`.
        instances: They may differ in size.
        iterations: Of each search.
        driver: "fused", "batched", or a `Fused`, `Batched` or `Cluster`. Default: the cores and any GPUs.
        time_limit: In seconds, for each search.
        work: For each search, in units of about one iteration of "kgls". Use this to compare rules.
        seeds: A search seed for each instance, so that one may stand in the list many times.
        settings: Of the search.
        watch: For progress, or to end early.
        strategy: "single", or "population" or "subproblems" as `solve` runs them on one thread.
        on_error: "raise"; or "record", under which a rule that cannot be read, traced or given its guide gets its
            reason in `Scores.failures`, and the others are searched.

    Raises:
        InputError: For a rule that cannot be parsed, or an instance that is too large for the strategy.
    """
    rules, instances = checked_list("rules", rules, "a list of rules"), checked_instances("instances", instances)
    if not rules or not instances:
        raise InputError("evaluate needs a list of rules and a list of instances, neither empty")
    keeps_going = checked_choice("on_error", on_error, ("raise", "record")) == "record"
    check_searchable(instances, strategy)
    usual = DEFAULT_ITERATIONS if strategy_named(strategy).is_one_lane else defaults.DEFAULT_ITERATIONS
    budget = Budget(iterations, time_limit, work).or_iterations(usual)
    settings, watch = checked_optional("settings", settings, SearchSettings), checked_watch(watch)
    seeds = [settings.seed] * len(instances) if seeds is None else checked_seeds(seeds, len(instances))
    columns = list(zip(instances, seeds, strict=True))
    searches = Searches(rules, strategy_named(strategy), keeps_going)
    found = searches.run(columns, get_driver(driver), budget, settings, watch)
    outcomes = [row or [_NO_OUTCOME] * len(columns) for row in found]
    counters = np.array([[outcome.counters for outcome in row] for row in outcomes])
    return Scores(
        costs=np.array([[outcome.cost for outcome in row] for row in outcomes], float),
        initial_costs=np.array([outcome.initial_cost for outcome in next(filter(None, found), outcomes[0])], float),
        evaluated=counters[..., :OPERATORS],
        executed=counters[..., OPERATORS:],
        iterations=np.array([[outcome.iterations for outcome in row] for row in outcomes]),
        work=np.array([[outcome.work for outcome in row] for row in outcomes]),
        _outcomes=outcomes,
        failures=searches.failures,
        _rules=searches.rules,
        _are_tours=all(instance.is_tour for instance in instances),
    )
