"""A study's final rules again, beside the baselines, on enough fresh instances to see 0.05%.

Each of the study's seeds has a set of 90 instances and a search seed of its own, on which all of its rules and the
baselines run. So no two seeds share a baseline's luck.
"""

from pathlib import Path

import pandas as pd
from common import parser, save

import jaxgls
from jaxgls.evaluation.statistics import mean_interval
from jaxgls.study.results import read_results

BASELINES, CONTROL = ("kgls", "gls", "random"), "gpgls"
FIRST_SET, CUSTOMERS = 9200, 200


def summarise(table: pd.DataFrame) -> None:
    """Over instances, an interval holds for these very rules. Over seeds, it holds for the method."""
    for iterations, rows in table.groupby("iterations"):
        costs = rows.drop(columns="iterations").set_index(["seed", "instance"])
        for baseline in (*BASELINES, CONTROL):
            print(
                f"\n{iterations} iterations, against {baseline}: change (%), and its intervals over instances and seeds"
            )
            for name in costs.columns.drop(baseline):
                changes = 100 * (costs[name] / costs[baseline] - 1)
                spans = (mean_interval(values.to_numpy()) for values in (changes, changes.groupby("seed").mean()))
                print(f"{name:16}{changes.mean():+.3f}", *(f"({low:+.3f} to {high:+.3f})" for low, high in spans))


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("study", type=Path, help="its folder")
    arguments.add_argument("--iterations", type=int, nargs="+", default=[30, 300])
    options, rows = arguments.parse_args(), []
    for iterations in options.iterations:
        for seed, runs in read_results(options.study).runs.groupby("seed"):
            rules = {name: name for name in BASELINES} | dict(zip(runs["method"], runs["rule"], strict=True))
            instances, settings = (
                jaxgls.generate_instances(CUSTOMERS, FIRST_SET + seed),
                jaxgls.SearchSettings(seed=seed),
            )
            costs = jaxgls.evaluate(list(rules.values()), instances, iterations, settings=settings).costs.astype(int)
            key = {"iterations": iterations, "seed": seed}
            rows += [{**key, "instance": k, **dict(zip(rules, row, strict=True))} for k, row in enumerate(costs.T)]
            table = save(options.out, "rescore", rows)
    summarise(table)


if __name__ == "__main__":
    main()
