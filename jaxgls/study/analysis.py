"""A study's statistics, by the paper's definitions. Each function gives one table of numbers."""

import numpy as np
import pandas as pd

from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.statistics import holm, mean_interval, wilcoxon_p
from jaxgls.study.results import Results

CONTROL = "gpgls"


def _instance_means(results: Results) -> pd.DataFrame:
    """Methods by instances: the final cost, averaged over runs."""
    return results.costs.drop(columns="seed").groupby("method", sort=False).mean()


def _by_seed(results: Results, column: str) -> pd.DataFrame:
    return results.runs.pivot(index="seed", columns="method", values=column)[results.runs["method"].unique()]


def _tests_against_control(by_seed: pd.DataFrame) -> pd.DataFrame:
    others = [method for method in by_seed if method != CONTROL and CONTROL in by_seed]
    raw = [wilcoxon_p(by_seed[method] - by_seed[CONTROL]) for method in others]
    return pd.DataFrame({"raw_p": raw, "holm_p": holm(raw)}, index=others)


def routing(results: Results) -> pd.DataFrame:
    """Methods are ranked within each instance, ties sharing their ranks."""
    means = _instance_means(results)
    table = {
        "average_rank": means.rank().mean(axis=1),
        "mean_cost": means.mean(axis=1),
        "median_cost": means.median(axis=1),
    }
    return pd.DataFrame(table).sort_values("average_rank", kind="stable")


def tree_size(results: Results) -> pd.DataFrame:
    """Each run contributes the median size of its final population."""
    sizes = _by_seed(results, "median_size")
    table = pd.DataFrame({"median": sizes.median(), "q1": sizes.quantile(0.25), "q3": sizes.quantile(0.75)})
    reduction = 100 * (1 - table["median"] / table["median"].get(CONTROL, np.nan))
    return table.assign(reduction_percent=reduction.drop(CONTROL, errors="ignore")).join(_tests_against_control(sizes))


def run_level_cost(results: Results) -> pd.DataFrame:
    """The seed is the unit: each run's mean monitoring cost against the control's with the same seed."""
    costs = _by_seed(results, "mean_cost")
    if CONTROL not in costs:
        return pd.DataFrame()
    changes = 100 * (costs.drop(columns=CONTROL).div(costs[CONTROL], axis=0) - 1)
    rows = {method: (change.mean(), *mean_interval(change)) for method, change in changes.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["change_percent", "low", "high"])
    return table.join(_tests_against_control(costs))


def curves(results: Results, column: str, summary: str = "mean") -> pd.DataFrame:
    """Generations by methods, summarised over runs."""
    table = results.generations.astype({column: float}).pivot_table(column, "generation", "method", aggfunc=summary)
    return table[results.runs["method"].unique()]


def trend(curve: pd.Series) -> tuple[float, float]:
    """Least-squares slope and intercept."""
    return tuple(np.polyfit(curve.index, curve, 1)) if len(curve) > 1 else (np.nan, np.nan)  # type: ignore[return-value]


def monitoring(results: Results) -> pd.DataFrame:
    fitness = curves(results, "monitoring_fitness")
    table = {
        "first": fitness.iloc[0],
        "last": fitness.iloc[-1],
        "slope": fitness.apply(lambda curve: trend(curve)[0]),
        "activations": _by_seed(results, "activations").mean(),
    }
    return pd.DataFrame(table)


def against_baselines(results: Results) -> pd.DataFrame:
    """Each method's instance means, and each other baseline, paired over instances with the first baseline."""
    if results.baselines.empty:
        return pd.DataFrame()
    costs = pd.concat([results.baselines.set_index("rule"), _instance_means(results)])
    rows = pd.DataFrame(contrasts(list(costs.index), costs.to_numpy(float))).set_index("rule")
    return rows.rename(columns={"change": "change_percent"})[["mean_cost", "change_percent", "low", "high", "holm_p"]]


def time_spent(results: Results) -> pd.DataFrame:
    seconds = results.timings.drop(columns="seed").groupby("method", sort=False).mean()
    return seconds.assign(niching_percent=100 * seconds["niching_seconds"] / seconds["evaluation_seconds"])
