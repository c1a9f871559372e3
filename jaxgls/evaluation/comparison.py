"""Paired comparison of rules against a baseline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_list
from jaxgls.base.errors import warn
from jaxgls.base.functions import name_of_function
from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.evaluation.scores import checked_seeds, evaluate, relative_change
from jaxgls.evaluation.statistics import (
    SIGNIFICANCE,
    holm,
    is_shown,
    mean_interval,
    pairs_needed,
    smallest_p,
    wilcoxon_p,
)
from jaxgls.problem.copies import identities
from jaxgls.problem.instance import Instance, checked_instances
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import guides_read
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.strategies import strategy_named

VISIBLE_CHANGE = 0.1  # percent; good rules differ by about this much


class Contrast(NamedTuple):
    """One rule against the baseline, paired by instance.

    Attributes:
        rule: As it was given. A function has its text, and a guide its name.
        baseline: Likewise.
        instances: The number of pairs.
        mean_cost: Of the rule.
        baseline_mean_cost: Of the baseline.
        change: The mean change in cost, in percent of the baseline's. Below zero is better.
        low: The lower end of its 95% interval.
        high: The upper end.
        wins: Pairs in which the rule costs less.
        losses: Pairs in which it costs more.
        p: Of the two-sided Wilcoxon signed-rank test.
        holm_p: That, after Holm's adjustment for all rules of the comparison.
        tests: How many those are.
        smallest_p: The lowest that `holm_p` could have been, with so many pairs that differ.
    """

    rule: str
    baseline: str
    instances: int
    mean_cost: float
    baseline_mean_cost: float
    change: float
    low: float
    high: float
    wins: int
    losses: int
    p: float
    holm_p: float
    tests: int = 1
    smallest_p: float = 0

    @property
    def could_tell(self) -> bool:
        """Whether enough pairs differ. If not, the verdict would be "within noise" however large the difference."""
        return self.smallest_p < SIGNIFICANCE

    @property
    def verdict(self) -> str:
        """It is "better" or "worse" if `holm_p` is below 0.05 and the interval excludes zero, else "within noise"."""
        if is_shown(self.holm_p, self.low, self.high):
            return "better" if self.change < 0 else "worse"
        return "within noise"

    @property
    def instances_needed(self) -> int:
        """How many instances as noisy as these would show a difference of 0.1% four times out of five."""
        return pairs_needed(VISIBLE_CHANGE, self.low, self.high, self.instances, self.tests)

    def as_json(self) -> dict[str, Any]:
        """Its fields and verdict as a dict. NaN, which is the interval of a single instance, becomes None."""
        fields = {name: None if value != value else value for name, value in self._asdict().items()}
        return {**fields, "verdict": self.verdict, "could_tell": self.could_tell}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Contrast":
        """The inverse of `as_json`."""
        fields = {"tests": 1, "smallest_p": float(smallest_p([fields["wins"] + fields["losses"]])[0]), **fields}
        return cls._make(np.nan if fields[name] is None else fields[name] for name in cls._fields)


def contrasts(names: Sequence[str], costs: Float[np.ndarray, "rules instances"]) -> list[Contrast]:
    """Every later row of costs against the first."""
    changes = 100 * relative_change(costs[1:], costs[0])
    p_values = [wilcoxon_p(row) for row in changes]
    adjusted, smallest, rows = holm(p_values).tolist(), smallest_p(np.count_nonzero(changes, axis=1)).tolist(), []
    for index, (name, cost, row) in enumerate(zip(names[1:], costs[1:], changes, strict=True)):
        means = float(cost.mean()), float(costs[0].mean()), float(row.mean())
        record = int((row < 0).sum()), int((row > 0).sum())
        test = p_values[index], adjusted[index], len(changes), smallest[index]
        rows.append(Contrast._make((name, names[0], len(row), *means, *mean_interval(row), *record, *test)))
    return rows


def compare(
    rules: Sequence[RuleLike],
    instances: Sequence[Instance],
    baseline: RuleLike | None = None,
    *,
    iterations: int | None = None,
    time_limit: float | None = None,
    work: int | None = None,
    seeds: Sequence[int] | None = None,
    driver: DriverLike = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
    strategy: str = "single",
) -> list[Contrast]:
    """Test rules against a baseline, on the same instances with the same budget. Other arguments are those of
    `evaluate`.

    The interval is Student's. If a comparison finds nothing, and had less than 80% power to find 0.1%, it says how many
    instances that would take. If so few pairs differ that no adjusted p could be below 0.05, it cannot tell. Two
    instances count as copies even if one has its rows in another order, a shifted or mirrored map, a matrix in place of
    a map, or other units of load.

    Args:
        rules: One or several. The baseline among them gets no row, unless it is alone.
        instances: Copies count once, unless `seeds` differ for them; the interval is then for these instances, and not
            for others like them.
        baseline: Default: "kgls", or "learned" for the strategy "subproblems".

    Returns:
        A `Contrast` for each rule.
    """
    baseline = strategy_named(strategy).usual_rule if baseline is None else baseline
    rules = [rules] if isinstance(rules, RuleLike) else checked_list("rules", rules, "a rule or a list of rules")
    entrants = [baseline, *([rule for rule in rules if parse_rule(rule) != parse_rule(baseline)] or rules)]
    instances, seeds = _without_copies(checked_instances("instances", instances), seeds)
    scores = evaluate(
        entrants,
        instances,
        iterations,
        driver,
        time_limit=time_limit,
        work=work,
        seeds=seeds,
        settings=settings,
        watch=watch,
        strategy=strategy,
    )
    if watch is not None and watch.stop.is_set():
        warn("the comparison was stopped, so its searches had unequal budgets")
    return contrasts(list(map(_name, entrants)), scores.costs)


def _name(rule: RuleLike) -> str:
    """Guides all have the same text, so they go by the names of their functions."""
    if not callable(rule):
        return str(rule)
    return name_of_function(rule) if guides_read(parsed := parse_rule(rule)) else str(parsed)


def _without_copies(instances: list[Instance], seeds: Sequence[int] | None) -> tuple[list[Instance], list[int] | None]:
    each = [0] * len(instances) if seeds is None else checked_seeds(seeds, len(instances))
    firsts: dict[tuple[str, int], Instance] = {}
    for instance, identity, seed in zip(instances, identities(instances), each, strict=True):
        firsts.setdefault((identity, seed), instance)
    if len(firsts) < len(instances):
        warn(f"{len(instances) - len(firsts)} of the {len(instances)} instances are copies of others, and count once")
    return list(firsts.values()), None if seeds is None else [seed for _, seed in firsts]
