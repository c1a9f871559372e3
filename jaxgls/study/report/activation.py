"""When the gated arms use their archives, and what follows."""

import numpy as np
import pandas as pd

from jaxgls.evaluation.statistics import mean_interval
from jaxgls.study.report.analysis import INTERVAL, by_seed, cost_change, size_change
from jaxgls.study.report.stored import Study
from jaxgls.study.table_files import GATES

LAGS = range(1, 7)  # generations after an activation


def gated_arms(study: Study) -> list[str]:
    return [name for name, arm in study.arms.items() if arm.is_gated]


def transitions(study: Study, arm: str) -> pd.DataFrame:
    """The arm's generations that bred, which the last of a run does not."""
    rows = study.results.generations[study.results.generations["method"] == arm]
    return rows[rows["generation"] < rows["generation"].max()].assign(active=lambda bred: bred["archive_share"] > 0)


def activations(study: Study) -> pd.DataFrame:
    """Counts of breeding transitions, as means over runs."""
    rows = {}
    for arm in gated_arms(study):
        counts = by_seed(study, "activations")[arm].dropna()
        gates = transitions(study, arm)[GATES].astype(float).sum() / len(counts)
        interval = np.maximum(mean_interval(counts), 0)  # Student's can reach below zero, and a count cannot
        rows[arm] = [counts.mean(), *interval, 100 * (counts > 0).mean(), *gates]
    return pd.DataFrame(
        list(rows.values()), list(rows), ["activations", "fewest", "most", "activating_percent", *GATES]
    )


def after_activation(study: Study) -> pd.DataFrame:
    """Each run, from its first activation on, against its reference's run with the same seed and generation."""
    runs, rows = study.results.generations.set_index(["method", "seed", "generation"]).sort_index(), []
    for arm in filter(study.references.__contains__, gated_arms(study)):
        first = transitions(study, arm).query("active").groupby("seed")["generation"].min()
        ours, theirs = runs.loc[arm], runs.loc[study.references[arm]]
        for lag in LAGS:
            keys = [(seed, at + lag) for seed, at in first.items() if (seed, at + lag) in ours.index]
            if keys := [key for key in keys if key in theirs.index]:
                pair = ours.loc[keys], theirs.loc[keys]
                size = size_change(*(side["median_size"] for side in pair))
                cost = cost_change(*(1 + side["monitoring_fitness"] for side in pair))
                rows.append([arm, lag, len(keys), *size, *cost])
    columns = ["method", "lag", "runs", *(f"{kind}_{name}" for kind in ("size", "cost") for name in INTERVAL)]
    return pd.DataFrame(rows or np.empty((0, len(columns))), columns=columns).set_index("method")
