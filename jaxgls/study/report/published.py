"""What Liu, Mei and Zhang report for their six methods, over 30 runs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxgls.base.settings import as_table
from jaxgls.niching import METHODS
from jaxgls.training.config import TrainConfig

# The paper's search and instances are not public, so ours are others whatever these keys say.
_SEARCH = ("iterations", "time_limit", "work", "search", "instance_seed", "schedule_seed", "verdict_pairs", "lineage")
_SCALE = ("population", "generations", "batch_size", "customers")  # a whole study may be a smaller one
_PAPERS = as_table(TrainConfig())

NAN = float("nan")
PAPER = pd.DataFrame.from_dict(
    {
        "gpgls": (32, 19.25, 51.5, NAN, NAN, 4.18, 23_879.60, -4.29e-5, NAN),
        "fn-fixed": (7, 5, 8.75, 78.13, 1.02e-5, 3.83, 23_873.59, -5.66e-5, NAN),
        "bn-fixed-0.2": (11, 9, 13, 65.63, 9.57e-6, 3.72, 23_873.38, -4.87e-5, NAN),
        "bn-fixed-0.5": (23, 18.25, 32, 28.13, 3.57e-2, 3.48, 23_869.32, -6.02e-5, NAN),
        "bn-adaptive": (19, 15, 29, 40.63, 6.81e-3, 2.79, 23_870.18, -6.77e-5, 5.10),
        "bn-size-aware": (22, 19, 37, 31.25, 3.57e-2, 3.01, 23_869.30, -5.47e-5, 4.63),
    },
    orient="index",
    columns=["median", "q1", "q3", "reduction_percent", "holm_p", "average_rank", "mean_cost", "slope", "activations"],
)
PAPER["change_percent"] = (100 * (PAPER["mean_cost"] / PAPER["mean_cost"]["gpgls"] - 1)).drop("gpgls")


def published_as(changes: Mapping[str, Any], study: Mapping[str, Any]) -> str | None:
    """The paper's method that an arm is, if the paper ran it so. The arguments are from `study.json`."""
    method, is_own = changes["method"], study.get("language") or study.get("held_out", "generated") != "generated"
    if not isinstance(method, str) or method not in METHODS or is_own:
        return None
    free = {"method", *_SEARCH, *([] if METHODS[method].gates else ["controller"])}
    shared = {key for key, value in study["train"].items() if value != _PAPERS.get(key) and key not in _SCALE}
    return method if shared | changes.keys() <= free else None


def other_scale(train: Mapping[str, Any]) -> str:
    """Where a study is smaller or larger than the paper's, as a sentence."""
    found = [f"{key} {train[key]} in place of {_PAPERS[key]}" for key in _SCALE if train[key] != _PAPERS[key]]
    return f" This study also has {', '.join(found)}." if found else ""
