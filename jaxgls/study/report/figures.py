"""A study's figures. Arms often coincide, so each has a row or a panel of its own."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from jaxgls.plots import Axes, Figure, MaxNLocator, ScaledTranslation
from jaxgls.study.report import activation, analysis
from jaxgls.study.report.findings import signed
from jaxgls.study.report.published import PAPER
from jaxgls.study.report.stored import Study
from jaxgls.study.table_files import GATES

# Okabe and Ito's colours, which stay apart under colour blindness.
OURS, THEIRS, REFERENCE = "#0072B2", "#E69F00", "#BBBBBB"
LINES = (OURS, THEIRS, "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
WIDTH = 3.33  # inches: a column of a two-column paper
DPI = 300
FOR_PRINT: Any = {
    "font.size": 7, "axes.titlesize": 7, "figure.labelsize": 7, "axes.titlepad": 3, "axes.linewidth": 0.6,
    "lines.linewidth": 1, "lines.markersize": 3, "xtick.major.size": 2, "ytick.major.size": 2,
    "legend.columnspacing": 1, "legend.handlelength": 1.5, "figure.constrained_layout.hspace": 0.04,
}  # fmt: skip
TITLE_LETTERS = 22  # that fit above a panel of half the width


def _panels(count: int, columns: int = 2, height: float = 1.05, **shared: bool | str) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared or {"sharey": True}).flat)  # type: ignore[call-overload]
    for index, panel in enumerate(axes):
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_visible(index < count)
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure, axes[:count]


def _wrapped(name: str) -> str:
    return textwrap.fill(name, TITLE_LETTERS)


def _legend(figure: Figure, columns: int = 3) -> None:
    entries = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns, frameon=False)


def _margins(table: pd.DataFrame, middle: str, low: str, high: str) -> list[pd.Series]:
    return [(table[middle] - table[low]).fillna(0), (table[high] - table[middle]).fillna(0)]


def summary(study: Study) -> Figure:
    """Size and cost, beside the paper's."""
    figure, (size, cost) = _panels(2, 1, height=0.22 * len(study.arms) + 0.45)
    names, rows = list(study.arms), np.arange(len(study.arms))
    ours, beside = analysis.tree_size(study), analysis.beside_the_paper(study).reindex(names)
    theirs = PAPER.reindex([arm.published for arm in study.arms.values()])
    offset = 0.19 * bool(theirs["median"].notna().any())
    sides = [("This study", ours, OURS, -offset), ("The paper", theirs, THEIRS, offset)][: 1 + bool(offset)]
    for label, table, colour, shift in sides:
        quartiles, whiskers = _margins(table, "median", "q1", "q3"), {"linewidth": 0.8, "ecolor": "#333333"}
        size.barh(rows + shift, table["median"], 0.36, xerr=quartiles, color=colour, label=label, error_kw=whiskers)
    reductions = [ours["reduction_percent"], beside.get("paper_reduction_percent")]
    for (_, table, _, shift), reduction in zip(sides, reductions, strict=False):
        for row, end, percent in zip(rows + shift, table["q3"], reduction, strict=True):
            if not np.isnan(percent):
                size.annotate(
                    f"{signed(-percent, 0)}%", (end, row), (4, 0), textcoords="offset points", va="center", size=6
                )
    size.set_yticks(rows, [_wrapped(study.label(name)) for name in names])
    size.set(xlabel="Median nodes at the end, with quartiles", ylim=(len(rows) - 0.5, -0.5))
    size.margins(x=0.17)

    changes = analysis.run_level_cost(study).reindex(names)
    cost.axvline(0, color=REFERENCE)
    cost.errorbar(
        changes["change_percent"], rows - offset, xerr=_margins(changes, *analysis.INTERVAL), fmt="o", color=OURS
    )
    if offset:
        cost.plot(beside["paper_change_percent"], rows + offset, "o", color=THEIRS)
    references = set(study.references.values())
    against = study.label(min(references)) if len(references) == 1 else "its reference"
    cost.set_xlabel(f"Cost (%), with 95% interval, against\n{textwrap.fill(against, 36)}")
    cost.xaxis.set_major_locator(MaxNLocator(4))
    _legend(figure)
    return figure


def sweeps(study: Study) -> Figure:
    """For each key, size and cost against its values."""
    by_key = analysis.sweeps(study).groupby("key", sort=False)
    lines, swept = list(dict.fromkeys(by_key.obj["line"])), set(by_key.obj.index)
    references = {study.references[arm] for arm in swept & study.references.keys()} - swept
    figure, panels = _panels(2 * len(by_key), height=1.3 + 0.06 * len(lines) / len(by_key), sharey=False)
    for row, (key, table) in enumerate(by_key):
        values = list(dict.fromkeys(table["value"]))
        is_numeric = not any(isinstance(value, str) for value in values)
        table = table.assign(x=table["value"].astype(float) if is_numeric else table["value"].map(values.index))
        for panel, kind in zip(panels[2 * row :], ("size", "cost"), strict=False):
            by_line = table.sort_values("x").groupby("line", sort=False)
            for number, (line, points) in enumerate(by_line):
                beside = ScaledTranslation((number - (len(by_line) - 1) / 2) / 30, 0, figure.dpi_scale_trans)
                style: Any = {"color": LINES[(at := lines.index(line)) % len(LINES)], "marker": "osD^v"[at % 5]}
                means, margins = points[f"{kind}_mean"], points[f"{kind}_margin"].fillna(0)
                style |= {"ls": "-" * is_numeric, "elinewidth": 0.6, "transform": panel.transData + beside}
                panel.errorbar(points["x"], means, margins, label=line, **style)
                panel.update_datalim(np.c_[[*points["x"]] * 2, np.r_[means - margins, means + margins]])
            panel.margins(0.1)
            if len(references) == 1:
                level = analysis.by_seed(study, analysis.RESPONSES[kind])[min(references)].mean()
                panel.axhline(level, color=REFERENCE, zorder=0, label=study.label(min(references)))
            if is_numeric and 0 < 30 * min(values) <= max(values):
                panel.set_xscale("log")
                panel.minorticks_off()
            if is_numeric:
                ticks = sorted(values)[:: -(-len(values) // 4)]
                panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            else:
                panel.set_xticks(range(len(values)), list(map(str, values)), rotation=30, ha="right")
            panel.set(xlabel=_wrapped(key.replace(".", " ")), title="Mean cost" if kind == "cost" else "Median nodes")
            panel.set_ylim(bottom=max(0, panel.get_ylim()[0]))
            panel.ticklabel_format(axis="y", useOffset=False)
    _legend(figure, 2 if max(map(len, lines)) <= TITLE_LETTERS else 1)
    return figure


def _curves(study: Study, curves: pd.DataFrame, label: str) -> tuple[Figure, dict[str, Axes]]:
    figure, panels = _panels(len(study.arms))
    for panel, (name, arm) in zip(panels, study.arms.items(), strict=True):
        if arm.reference:
            panel.plot(curves[arm.reference], color=REFERENCE, linewidth=3, label="Its reference")
        panel.plot(curves[name], ".-", color=OURS, linewidth=0.8, markersize=2, label="The arm")
        panel.set_title(_wrapped(arm.label))
    figure.supxlabel("Generation")
    figure.supylabel(label)
    return figure, dict(zip(study.arms, panels, strict=True))


def size_growth(study: Study) -> Figure:
    low, median, high = (analysis.curves(study, "median_size", quantile) for quantile in (0.25, 0.5, 0.75))
    figure, panels = _curves(study, median, "Median nodes")
    for name, panel in panels.items():
        panel.fill_between(
            low.index, low[name], high[name], color=OURS, alpha=0.15, linewidth=0, label="Quartiles over runs"
        )
    panel.set_ylim(bottom=0)
    _legend(figure)
    return figure


def monitoring_curves(study: Study) -> Figure:
    curves = analysis.curves(study, "monitoring_fitness")
    figure, panels = _curves(study, curves, "Monitoring fitness (lower is better)")
    for name, panel in panels.items():
        curve = curves[name].dropna()
        panel.plot(
            curve.index,
            np.polyval(analysis.trend(curve), curve.index),
            "--",
            color="black",
            linewidth=0.7,
            label="Trend",
        )
    _legend(figure)
    return figure


def gates(study: Study) -> Figure:
    arms = activation.gated_arms(study)
    figure, panels = _panels(len(arms), 1, height=0.85)
    for panel, arm in zip(panels, arms, strict=True):
        bred = activation.transitions(study, arm)
        shares = bred[[*GATES, "active"]].astype(float).groupby(bred["generation"]).mean()
        image = panel.imshow(
            shares.T if len(shares) else np.full((4, 1), np.nan), "Blues", aspect="auto", vmin=0, vmax=1
        )
        panel.set_yticks(range(4), ["Fitness gate", "Behaviour gate", "Size gate", "Archive in use"])
        panel.set_title(study.label(arm))
    figure.colorbar(image, ax=panels, label="Share of runs")
    figure.supxlabel("Generation")
    return figure


def after_activation(study: Study) -> Figure:
    by_arm = activation.after_activation(study).groupby(level=0, sort=False)
    figure, panels = _panels(2 * len(by_arm), 2, sharex=True, sharey="col")
    for row, (arm, table) in enumerate(by_arm):
        for panel, kind in zip(panels[2 * row :], ("size", "cost"), strict=False):
            columns = [f"{kind}_{name}" for name in analysis.INTERVAL]
            panel.axhline(0, color=REFERENCE)
            panel.errorbar(table["lag"], table[columns[0]], _margins(table, *columns), fmt="o", color=OURS)
            panel.set_title(f"{_wrapped(study.label(arm))}\nChange in {kind} (%)")
    figure.supxlabel("Generations after the first activation")
    return figure


def strata(study: Study) -> Figure:
    groups = study.results.strata.groupby("method", sort=False)
    figure, panels = _panels(len(groups))
    for panel, (arm, members) in zip(panels, groups, strict=True):
        chosen = members[members["representative"]]
        panel.scatter(
            members["stratum"] + 1, members["fitness"], 1 + members["size"] / 6, OURS, alpha=0.35, linewidths=0
        )
        panel.scatter(
            chosen["stratum"] + 1, chosen["fitness"], 5 + chosen["size"] / 6, "none", edgecolors="black", lw=0.4
        )
        panel.set_title(_wrapped(study.label(arm)))
    figure.supxlabel("Behaviour stratum, in order of score")
    figure.supylabel("Training fitness")
    return figure
