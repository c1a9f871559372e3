"""Paired comparison of rules against a baseline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_list
from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.evaluation.scores import evaluate, relative_change
from jaxgls.evaluation.statistics import holm, is_shown, mean_interval, pairs_needed, wilcoxon_p
from jaxgls.problem.instance import Instance
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.defaults import usual_rule

VISIBLE_CHANGE = 0.1  # percent; good rules differ by about this much


class Contrast(NamedTuple):
    """One rule against the baseline. Changes are in percent of the baseline's cost; below zero is better."""

    rule: str
    baseline: str
    instances: int
    mean_cost: float
    baseline_mean_cost: float
    change: float
    low: float  # of the 95% confidence interval
    high: float
    wins: int
    losses: int
    p: float  # two-sided Wilcoxon signed-rank
    holm_p: float

    @property
    def verdict(self) -> str:
        if is_shown(self.holm_p, self.low, self.high):
            return "better" if self.change < 0 else "worse"
        return "within noise"

    @property
    def instances_needed(self) -> int:
        """To see a difference of 0.1% four times out of five, were they as noisy as these."""
        return pairs_needed(VISIBLE_CHANGE, self.low, self.high, self.instances)

    def as_json(self) -> dict[str, Any]:
        """JSON has no NaN, which is the interval of a single instance."""
        fields = {name: None if value != value else value for name, value in self._asdict().items()}
        return {**fields, "verdict": self.verdict}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Contrast":
        return cls._make(np.nan if fields[name] is None else fields[name] for name in cls._fields)


def contrasts(names: Sequence[str], costs: Float[np.ndarray, "rules instances"]) -> list[Contrast]:
    """Every later row of costs against the first."""
    changes = 100 * relative_change(costs[1:], costs[0])
    p_values = [wilcoxon_p(row) for row in changes]
    rows = []
    for name, cost, row, p, adjusted in zip(names[1:], costs[1:], changes, p_values, holm(p_values), strict=True):
        means = float(cost.mean()), float(costs[0].mean()), float(row.mean())
        record = int((row < 0).sum()), int((row > 0).sum())
        rows.append(Contrast(name, names[0], len(row), *means, *mean_interval(row), *record, p, float(adjusted)))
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
    """Run all rules on the same instances with the same budget. The baseline itself gets no row unless it is alone.

    It defaults to `kgls`, or to `learned` for the strategy `subproblems`.
    """
    baseline = usual_rule(strategy) if baseline is None else baseline
    rules = [rules] if isinstance(rules, RuleLike) else checked_list("rules", rules, "a rule or a list of rules")
    entrants = [baseline, *([rule for rule in rules if parse_rule(rule) != parse_rule(baseline)] or rules)]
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
    return contrasts([str(rule) for rule in entrants], scores.costs)
