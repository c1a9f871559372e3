"""How a section's numbers are headed and written: in full for the page, and more briefly for a paper."""

import re
from typing import Any

import pandas as pd

from jaxgls.evaluation.statistics import SIGNIFICANCE
from jaxgls.study.report.analysis import INTERVAL, marks
from jaxgls.study.report.findings import signed
from jaxgls.study.report.sections import Section
from jaxgls.study.report.stored import Study

# A heading, and a format or the decimals of a signed number.
COLUMNS: dict[str, tuple[str, str | int]] = {
    "average_rank": ("Average rank", ".2f"), "mean_cost": ("Mean cost", ",.2f"), "median_cost": ("Median cost", ",.2f"),
    "median": ("Median size", "g"), "q1": ("Q1", "g"), "q3": ("Q3", "g"),
    "reduction_percent": ("Reduction (%)", "z.1f"), "raw_p": ("Raw p", ".2g"), "holm_p": ("Holm p", ".2g"),
    "differing": ("Pairs that differ", ".0f"), "smallest_p": ("Smallest possible p", ".3g"),
    "change_percent": ("Change (%)", 3), "low": ("95% low", 3), "high": ("95% high", 3),
    "size_change_percent": ("Size (%)", 1), "size_low": ("95% low", 1), "size_high": ("95% high", 1),
    "cost_change_percent": ("Cost (%)", 3), "cost_low": ("95% low", 3), "cost_high": ("95% high", 3),
    "size_mean": ("Size", ".1f"), "size_deviation": ("", ".1f"),
    "cost_mean": ("Cost", ",.1f"), "cost_deviation": ("", ",.1f"),
    "first": ("First generation", "z.5f"), "last": ("Last generation", "z.5f"), "slope": ("Slope", "z.1e"),
    "activations": ("Activations", ".2f"), "fewest": ("95% low", "z.2f"), "most": ("95% high", ".2f"),
    "activating_percent": ("Runs with any (%)", ".0f"), "fitness_gate": ("Fitness gate", ".2f"),
    "behaviour_gate": ("Behaviour gate", ".2f"), "size_gate": ("Size gate", ".2f"),
    "lag": ("Generations later", "d"), "runs": ("Runs", "d"), "set": ("Instances", "s"), "seed": ("Seed", "d"),
    "nodes": ("Nodes", "d"), "simplified_nodes": ("Simplified", "d"), "rule": ("Rule", "s"),
    "key": ("Key", "s"), "value": ("Value", ""), "searches": ("Searches", ",.0f"), "work": ("Work", ",.0f"),
    "searches_percent": ("Searches (%)", ".1f"), "work_percent": ("Work (%)", ".1f"),
    "evaluation_seconds": ("Evaluation (s)", ".2f"), "niching_seconds": ("Niching (s)", ".3f"),
    "niching_percent": ("Niching (% of evaluation)", ".2f"),
}  # fmt: skip
MARKS = {"lower": " ↓", "higher": " ↑", "not shown": " ≈", "too few": " ?"}
_FOR_FIGURES = ("line", "size_margin", "cost_margin")
_NOT_PRINTED = ("raw_p", "differing", "smallest_p", "reduction_percent", "key", "value")
_RANGES = (
    ("median", "q1", "q3"),
    ("activations", "fewest", "most"),
    *(tuple(kind + name for name in INTERVAL) for kind in ("", "size_", "cost_")),
)


def for_reading(study: Study, section: Section, table: pd.DataFrame) -> pd.DataFrame:
    if "smallest_p" in table and not (table["smallest_p"] >= SIGNIFICANCE).any():
        table = table.drop(columns=["differing", "smallest_p"])
    return _headed(study, section, table, _cells(section, table))


def for_print(study: Study, section: Section, table: pd.DataFrame) -> pd.DataFrame:
    """An interval shares its estimate's cell, and so does the mark of its test."""
    cells = _cells(section, table.drop(columns=[name for name in _NOT_PRINTED if name in table]))
    for middle, low, high in (names for names in _RANGES if set(names) <= cells.keys()):
        ranges = zip(cells[middle], cells.pop(low), cells.pop(high), strict=True)
        cells[middle] = [
            value if "-" in (value, start) else f"{value} ({start}, {end})" for value, start, end in ranges
        ]
    if "smallest_p" in table:
        tests = zip(cells["change_percent"], marks(table), strict=True)
        cells["change_percent"] = [cell if cell == "-" else cell + MARKS[mark] for cell, mark in tests]
    for name in cells.keys() - {"set", "rule"}:
        cells[name] = [re.sub(r"-(?=\d)", "\u2212", cell) for cell in cells[name]]
    printed = _headed(study, section, table, cells)
    return printed[~table.index.duplicated()] if "key" in table else printed  # an arm's name has all its values


def _style(section: Section, column: str) -> tuple[str, str | int]:
    side, _, rest = column.partition("_")
    name = rest if side in ("paper", "ours") else column
    heading, style = COLUMNS[(section.read_as or {}).get(name, name)]
    return {"paper": f"{heading}: paper", "ours": "ours"}.get(side, heading), style


def _cells(section: Section, table: pd.DataFrame) -> dict[str, list[str]]:
    def written(value: Any, style: str | int) -> str:
        return "-" if pd.isna(value) else signed(value, style) if isinstance(style, int) else format(value, style)

    names = (str(name) for name in table if name not in _FOR_FIGURES and not str(name).endswith("_mark"))
    cells = {name: [written(value, _style(section, name)[1]) for value in table[name]] for name in names}
    for kind in (kind for kind in ("size", "cost") if f"{kind}_deviation" in cells):
        tests = table.get(f"{kind}_mark", [None] * len(table))
        parts = zip(cells[f"{kind}_mean"], cells.pop(f"{kind}_deviation"), tests, strict=True)
        cells[f"{kind}_mean"] = [f"{mean} ± {sd}".removesuffix(" ± -") + MARKS.get(m, "") for mean, sd, m in parts]
    return cells


def _headed(study: Study, section: Section, table: pd.DataFrame, cells: dict[str, list[str]]) -> pd.DataFrame:
    rows = zip(map(study.label, table.index), *cells.values(), strict=True)
    return pd.DataFrame(list(rows), columns=["Method", *(_style(section, name)[0] for name in cells)])
