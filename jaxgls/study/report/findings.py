"""A study's findings in a few sentences, from its tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from jaxgls.evaluation.statistics import SIGNIFICANCE, fewest_pairs, is_shown
from jaxgls.study.report import activation, analysis
from jaxgls.study.report.published import PAPER
from jaxgls.study.report.stored import Study

EQUAL_WITHIN = 1  # percent of the searches


def signed(value: float, decimals: int) -> str:
    """What rounds to zero has no sign."""
    return f"{value:+.{decimals}f}" if round(value, decimals) else f"{0:.{decimals}f}"


def _listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _sentences(table: pd.DataFrame, what: str, against: str, decimals: int, name: Callable[..., str]) -> str:
    counts, is_blind = is_shown(table["holm_p"], table["low"], table["high"]), table["smallest_p"] >= SIGNIFICANCE
    shown, others, sentences = table[counts].sort_values("change_percent"), table[~counts & ~is_blind], []
    for word, rows in {"lower": shown[shown["high"] < 0], "higher": shown[shown["low"] > 0]}.items():
        if len(rows):
            changes = (f"{name(row)} ({signed(row.change_percent, decimals)}%)" for row in rows.itertuples())
            sentences.append(f"{what} is {word} than {against} for {_listed(changes)}.")
    if len(others):
        subject = "No other difference is shown" if sentences else f"{what} is not shown to differ from {against}"
        subject += f" for {_listed(map(name, others.itertuples()))}" if is_blind.any() else ""
        span = " to ".join(f"{signed(bound, decimals)}%" for bound in (others["low"].min(), others["high"].max()))
        sentences.append(f"{subject}{'' if 'nan' in span else f'; the unadjusted 95% intervals lie within {span}'}.")
    if len(same := table[table["differing"] == 0]):
        sentences.append(f"{what} equals {against} in every pair for {_listed(map(name, same.itertuples()))}.")
    if len(blind := table[is_blind & (table["differing"] > 0)]):
        estimates = _listed(f"{name(row)} by {_estimate(row, decimals)}" for row in blind.itertuples())
        sentences.append(
            f"{what} differs from {against} in this sample for {estimates}. The test could not have shown a difference "
            f"here, however large: with at most {blind['differing'].max():.0f} pair(s) that differ, the adjusted p "
            f"cannot fall below {blind['smallest_p'].min():.3g}. "
            f"Among {len(table)} test(s), that takes {fewest_pairs(len(table))} such pairs."
        )
    return " ".join(sentences)


def _estimate(row: Any, decimals: int) -> str:
    change, low, high = (f"{signed(value, decimals)}%" for value in (row.change_percent, row.low, row.high))
    return change if pd.isna(row.low) else f"{change} (95% interval {low} to {high})"


def findings(study: Study, baseline: str) -> Iterator[str]:
    def arm(row: tuple) -> str:
        return study.label(row[0]) + (f" on {row.set}" if hasattr(row, "set") else "")

    seeds, references = study.results.runs["seed"].nunique(), set(study.references.values())
    reference = f"that of {study.label(min(references))}" if len(references) == 1 else "that of each arm's reference"
    if references and seeds < (needed := fewest_pairs(len(study.references))):
        yield (
            f"With {seeds} seed(s), no test over runs can reach p < {SIGNIFICANCE} after Holm's adjustment for "
            f"{len(study.references)} comparison(s). That takes at least {needed} seeds."
        )
    against_baseline = analysis.against_baselines(study).iloc[len(study.results.baselines) - 1 :]
    comparisons = [
        (analysis.tree_size(study).dropna(subset="holm_p"), "Final tree size, paired by seed,", reference, 0),
        (analysis.run_level_cost(study), "Routing cost", reference, 2),
        (against_baseline, "The cost of these final rules, paired by instance,", f"that of {baseline}", 2),
        (analysis.transfer_between_arms(study), "On other instances, cost", reference, 2),
        (analysis.transfer_against_baseline(study), "On other instances, cost", f"that of {baseline}", 2),
    ]
    for table, what, against, decimals in comparisons:
        if len(table):
            yield _sentences(table, what, against, decimals, arm)
    used = analysis.effort(study)["searches_percent"].dropna()
    if len(unequal := used[(used - 100).abs() > EQUAL_WITHIN]):
        shares = _listed(f"{study.label(name)} {percent:.0f}%" for name, percent in unequal.items())
        yield f"Budgets are not equal. Of the searches of its reference, training used: {shares}."
    counts = []
    for name, mean in activation.activations(study)["activations"].items():
        published = study.arms[name].published
        counts.append(
            f"{study.label(name)} {mean:.1f}"
            + (f" (paper: {PAPER['activations'][published]:.1f})" if published else "")
        )
    if counts:
        yield f"Activations of the archive in a run: {_listed(counts)}."
