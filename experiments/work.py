"""How closely equal work is equal time, over rules of every size and with every terminal."""

import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from common import parser, save

import jaxgls
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cpu import fused
from jaxgls.drivers.jobs import Job

NAMED = [
    "kgls",
    "evolved",
    "learned",
    "gls",
    "random",
    "1",
    "width / (1 + penalty) + extra",
    "(regret + border) / (1 + penalty)",
]
RANDOM_TREES = 20
INSTANCE_SEED = 9100
# With their customers, those of one of their lanes, and the work.
STRATEGY_CASES = [("population", 200, 200, 2000), ("subproblems", 2000, 359, 2000)]


def seconds(rules: list[jaxgls.Rule], instances: list[jaxgls.Instance], budget: Budget) -> np.ndarray:
    """Each rule's time over that of `kgls` just before and after it, which cancels the machine's changes of speed."""
    ratios = []
    for instance in instances:
        # The job in front takes the start and the first descent, which all share.
        jobs = [Job(entrant, instance, 0) for rule in rules for entrant in (rules[0], rule)] + [
            Job(rules[0], instance, 0)
        ]
        ends = []
        watch = jaxgls.Watch(on_finished=lambda _, ends=ends: ends.append(time.perf_counter()))
        with mock.patch.object(fused, "BATCH", 1):  # the searches of a batch would end together
            jaxgls.Fused(threads=1).run([jobs[0], *jobs], budget, jaxgls.SearchSettings(), watch)
        taken = np.diff(ends)
        ratios.append(2 * taken[1::2] / (taken[:-1:2] + taken[2::2]))
    return np.median(ratios, axis=0)


def strategy_rows(rules: list[jaxgls.Rule]) -> Iterator[dict[str, object]]:
    """Time at equal work, start excluded, as a multiple of the single search's just before on as many nodes."""
    for strategy, customers, lane, work in STRATEGY_CASES:
        instances = jaxgls.generate_instances(customers, INSTANCE_SEED, "xl")[4::17]
        for instance, small in zip(instances, jaxgls.generate_instances(lane, INSTANCE_SEED, "xl")[4::17], strict=True):
            for rule in rules:
                single = jaxgls.solve(small, "kgls", work=work, threads=1)
                found = jaxgls.solve(instance, rule, work=work, strategy=strategy, threads=1)
                ratio = (found.seconds - found.history[0][0]) / single.seconds
                yield {"strategy": strategy, "instance": instance.name, "rule": str(rule), "ratio": ratio}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--customers", type=int, nargs="+", default=[100, 200, 1000])
    arguments.add_argument("--strategies", action="store_true", help="time those of many lanes instead")
    options = arguments.parse_args()
    config = jaxgls.TrainConfig(seed=77, population=RANDOM_TREES, terminals=jaxgls.Language().terminal_names)
    rules = [jaxgls.simplify(jaxgls.parse_rule(rule)) for rule in (*NAMED, *jaxgls.Trainer(config).ask())]
    if options.strategies:
        table = save(options.out, "work_of_strategies", list(strategy_rows(rules[: len(NAMED)])))
        print(table.pivot_table("ratio", "rule", "strategy", "median").round(2).to_string())
        return
    rows = []
    for customers in options.customers:
        instances = jaxgls.generate_instances(customers, INSTANCE_SEED)[::8]
        for budget in (Budget(work=50), Budget(iterations=50)):
            for rule, ratio in zip(rules, seconds(rules, instances, budget), strict=True):
                rows.append({"customers": customers, "budget": str(budget), "nodes": rule.size, "ratio": ratio})
    table = save(options.out, "work", rows)
    print(table.groupby(["customers", "budget"])["ratio"].agg(["min", "median", "max"]).round(2))


if __name__ == "__main__":
    main()
