"""A study's findings in a few sentences, from its tables."""

from collections.abc import Callable, Iterable, Iterator

import pandas as pd

from jaxgls.evaluation.statistics import FEWEST_PAIRS, SIGNIFICANCE, is_shown
from jaxgls.study import activation, analysis
from jaxgls.study.published import PAPER
from jaxgls.study.stored import Study


def signed(value: float, decimals: int) -> str:
    """What rounds to zero has no sign."""
    return f"{value:+.{decimals}f}" if round(value, decimals) else f"{0:.{decimals}f}"


def _listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _sentences(table: pd.DataFrame, what: str, against: str, decimals: int, name: Callable[..., str]) -> str:
    counts = is_shown(table["holm_p"], table["low"], table["high"])
    shown, others, sentences = table[counts].sort_values("change_percent"), table[~counts], []
    for word, rows in {"lower": shown[shown["high"] < 0], "higher": shown[shown["low"] > 0]}.items():
        if len(rows):
            changes = (f"{name(row)} ({signed(row.change_percent, decimals)}%)" for row in rows.itertuples())
            sentences.append(f"{what} is {word} than {against} for {_listed(changes)}.")
    if len(others):
        subject = "No other difference is shown" if sentences else f"{what} is not shown to differ from {against}"
        span = " to ".join(f"{signed(bound, decimals)}%" for bound in (others["low"].min(), others["high"].max()))
        sentences.append(f"{subject}{'' if 'nan' in span else f'; the 95% intervals lie within {span}'}.")
    return " ".join(sentences)


def findings(study: Study, baseline: str) -> Iterator[str]:
    def arm(row: tuple) -> str:
        return study.label(row[0]) + (f" on {row.set}" if hasattr(row, "set") else "")

    seeds, references = study.results.runs["seed"].nunique(), set(study.references.values())
    reference = f"that of {study.label(min(references))}" if len(references) == 1 else "that of each arm's reference"
    if references and seeds < FEWEST_PAIRS:
        yield f"With {seeds} seed(s), no test over runs can reach p < {SIGNIFICANCE}. That takes {FEWEST_PAIRS}."
    against_baseline = analysis.against_baselines(study)
    comparisons = [
        (analysis.tree_size(study).dropna(subset="holm_p"), "Final tree size, paired by seed,", reference, 0),
        (analysis.run_level_cost(study), "Routing cost", reference, 2),
        (against_baseline.iloc[len(study.results.baselines) - 1 :], "The final rules' cost", f"that of {baseline}", 2),
        (analysis.transfer_between_arms(study), "On other instances, cost", reference, 2),
        (analysis.transfer_against_baseline(study), "On other instances, cost", f"that of {baseline}", 2),
    ]
    for table, what, against, decimals in comparisons:
        if len(table):
            yield _sentences(table, what, against, decimals, arm)
    counts = []
    for name, mean in activation.activations(study)["activations"].items():
        published = study.arms[name].published
        counts.append(
            f"{study.label(name)} {mean:.1f}"
            + (f" (paper: {PAPER['activations'][published]:.1f})" if published else "")
        )
    if counts:
        yield f"Activations of the archive in a run: {_listed(counts)}."
