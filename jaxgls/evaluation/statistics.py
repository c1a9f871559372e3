"""The tests and summaries behind comparisons and reports.

The signed-rank test drops zero differences. It is exact up to 50 pairs without ties and up to 13 with ties, and
otherwise normal, with the correction for ties and none for continuity.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float, Real
from scipy import stats

SIGNIFICANCE = 0.05
EXACT_UP_TO = 50  # pairs, if no two are tied
EVERY_SIGN_UP_TO = 13  # pairs with ties, whose signs are then tried in all ways
POWER = 0.8
TYPICAL_DEVIATION = 0.75  # percent, between two searches of 100 iterations on 200 customers


def holm(p_values: Float[Any, " tests"]) -> Float[np.ndarray, " tests"]:
    """Holm's step-down adjustment, in the order given."""
    raw = np.asarray(p_values, dtype=float)
    order = np.argsort(raw, kind="stable")
    adjusted = np.empty_like(raw)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)))
    return adjusted


def wilcoxon_p(differences: Float[Any, " pairs"]) -> float:
    """Two-sided signed-rank test of paired differences, without the zeros. With no difference at all, p is 1.

    SciPy's own choice of method differs between its versions, so it is made here.
    """
    values = np.asarray(differences, dtype=float)
    values = values[values != 0]
    if len(values) < 2:
        return 1.0
    method: Any = "asymptotic"
    if len(np.unique(np.abs(values))) == len(values) <= EXACT_UP_TO:
        method = "exact"
    elif len(values) <= EVERY_SIGN_UP_TO:
        method = stats.PermutationMethod(n_resamples=2**EVERY_SIGN_UP_TO)
    return float(stats.wilcoxon(values, correction=False, method=method).pvalue)


def smallest_p(differing: Real[Any, " tests"]) -> Float[np.ndarray, " tests"]:
    """The least that each adjusted p could be, from the number of pairs that differ in each test."""
    return holm(2.0 ** (1 - np.asarray(differing, float)))


def fewest_pairs(tests: int = 1) -> int:
    """That must differ, for one of so many signed-rank tests to reach significance after Holm's adjustment."""
    return 1 + math.floor(math.log2(2 * tests / SIGNIFICANCE))


def is_shown(holm_p: Any, low: Any, high: Any) -> Any:
    """A difference counts only when the adjusted test and the interval both show it. Of numbers, or of columns."""
    return (holm_p < SIGNIFICANCE) & ((high < 0) | (low > 0))


def mean_interval(values: Float[Any, " samples"]) -> tuple[float, float]:
    """Student's 95% confidence interval of the mean; NaN for a single sample."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return np.nan, np.nan
    margin = stats.t.ppf(0.975, len(sample) - 1) * sample.std(ddof=1) / np.sqrt(len(sample))
    return float(sample.mean() - margin), float(sample.mean() + margin)


def pairs_needed(change: float, low: float, high: float, pairs: int, tests: int = 1) -> int:
    """For one of so many tests to detect `change`: from the `mean_interval` of so many pairs, or from typical noise."""
    deviation = TYPICAL_DEVIATION
    if pairs >= fewest_pairs():
        deviation = (high - low) / 2 * math.sqrt(pairs) / stats.t.ppf(0.975, pairs - 1)
    errors = stats.norm.ppf(1 - SIGNIFICANCE / 2 / tests) + stats.norm.ppf(POWER)
    return max(fewest_pairs(tests), math.ceil((errors * deviation / change) ** 2))
