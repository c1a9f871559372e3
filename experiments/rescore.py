"""A study's final rules again, beside the baselines, on enough fresh instances to see 0.05%.

Each of the study's seeds has sets of 90 instances and a search seed of its own, on which all of its rules and the
baselines run. So no two seeds share a baseline's luck.
"""

import math
from pathlib import Path

import pandas as pd
from common import parser, save

import jaxgls
from jaxgls.evaluation.statistics import holm, mean_interval, wilcoxon_p
from jaxgls.study.results import read_results

BASELINES, CONTROL = ("kgls", "gls", "random"), "gpgls"
FIRST_SET, CUSTOMERS = 9200, 200


def summarise(table: pd.DataFrame, runs: pd.DataFrame) -> None:
    """Over instances, an interval holds for these very rules. Over seeds, it holds for the method."""
    for iterations, rows in table.groupby("iterations"):
        costs = rows.drop(columns="iterations").set_index(["seed", "instance"])
        for baseline in (*BASELINES, CONTROL):
            print(f"\n{iterations} iterations, against {baseline}: change (%), intervals over instances and seeds")
            changes = 100 * (costs.drop(columns=baseline).div(costs[baseline], axis=0) - 1)
            of_seeds = changes.groupby("seed").mean()
            methods = of_seeds.columns.difference(BASELINES)
            adjusted = dict(
                zip(methods, holm([wilcoxon_p(of_seeds[name].to_numpy()) for name in methods]), strict=True)
            )
            for name in changes:
                spans = (mean_interval(values[name].to_numpy()) for values in (changes, of_seeds))
                texts = (f"({low:+.3f} to {high:+.3f})" for low, high in spans)
                print(f"{name:20}{changes[name].mean():+.3f}", *texts, f"Holm p {adjusted.get(name, math.nan):.2g}")
            if baseline == BASELINES[0]:
                print(by_use_of_penalty(of_seeds, runs))


def by_use_of_penalty(of_seeds: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Chosen after the results were seen, as the worst rules had this in common."""
    rules = runs.drop_duplicates(["seed", "rule"])
    changes = of_seeds.stack()[pd.MultiIndex.from_frame(rules[["seed", "method"]])]
    return changes.groupby(rules["rule"].str.contains("penalty").to_numpy()).agg(["size", "mean"])


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("study", type=Path, help="its folder")
    arguments.add_argument("--iterations", type=int, nargs="+", default=[30, 300])
    arguments.add_argument("--sets", type=int, default=1, help="for each seed")
    options, rows = arguments.parse_args(), []
    all_runs = read_results(options.study).runs
    for iterations in options.iterations:
        for seed, runs in all_runs.groupby("seed"):
            rules = {name: name for name in BASELINES} | dict(zip(runs["method"], runs["rule"], strict=True))
            sets = (FIRST_SET + seed + 1000 * number for number in range(options.sets))
            instances = [instance for one in sets for instance in jaxgls.generate_instances(CUSTOMERS, one)]
            settings = jaxgls.SearchSettings(seed=seed)
            costs = jaxgls.evaluate(list(rules.values()), instances, iterations, settings=settings).costs.astype(int)
            key = {"iterations": iterations, "seed": seed}
            rows += [{**key, "instance": k, **dict(zip(rules, row, strict=True))} for k, row in enumerate(costs.T)]
            table = save(options.out, "rescore", rows)
    summarise(table, all_runs)


if __name__ == "__main__":
    main()
