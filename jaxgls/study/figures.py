"""A study's figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxgls.niching import POLICIES
from jaxgls.study import analysis
from jaxgls.study.results import Results

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = dict(zip(POLICIES, ("#444444", "#E69F00", "#56B4E9", "#0072B2", "#D55E00", "#009E73"), strict=True))
# These methods often coincide, and one must not hide another.
STYLES: dict[str, dict[str, Any]] = {
    "gpgls": {"zorder": 3, "linewidth": 1, "marker": None},
    "bn-adaptive": {"linewidth": 3.5},
    "bn-size-aware": {"linestyle": "dashed"},
}


def _panels(count: int = 1, columns: int = 1, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=True).flat)
    for index, panel in enumerate(axes):
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_visible(index < count)
    return figure, axes[:count]


def _plot_curves(panel: Axes, results: Results, column: str, summary: str = "mean") -> None:
    for method, curve in analysis.curves(results, column, summary).items():
        style: dict[str, Any] = {"marker": ".", "color": COLOURS[method], **STYLES.get(method, {})}
        panel.plot(curve.index, curve, label=POLICIES[method].label, **style)
    panel.set_xlabel("Generation")
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _legend(figure: Figure, panel: Axes) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False, fontsize=9)


def final_size(results: Results) -> Figure:
    figure, (panel,) = _panels()
    table = analysis.tree_size(results)
    spread = [table["median"] - table["q1"], table["q3"] - table["median"]]
    labels = [POLICIES[method].label for method in table.index]
    bars = panel.bar(labels, table["median"], yerr=spread, capsize=4, color=[COLOURS[method] for method in table.index])
    panel.bar_label(
        bars,
        ["" if np.isnan(value) else f"{-value:+.0f}%" for value in table["reduction_percent"]],
        padding=2,
    )
    panel.set_ylabel("Median nodes in the final population")
    panel.margins(y=0.1)
    return figure


def size_growth(results: Results) -> Figure:
    figure, (panel,) = _panels()
    _plot_curves(panel, results, "median_size", "median")
    panel.set_ylabel("Median nodes")
    panel.set_ylim(bottom=0)
    _legend(figure, panel)
    return figure


def monitoring_curves(results: Results) -> Figure:
    figure, (panel,) = _panels(height=4.2)
    _plot_curves(panel, results, "monitoring_fitness")
    for method, curve in analysis.curves(results, "monitoring_fitness").items():
        panel.plot(
            curve.index,
            np.polyval(analysis.trend(curve), curve.index),
            "--",
            linewidth=0.8,
            color=COLOURS[method],
        )
    panel.set_ylabel("Monitoring fitness (lower is better)")
    _legend(figure, panel)
    return figure


def gates(results: Results) -> Figure:
    figure, panels = _panels(4, 4, height=3)
    titles = {
        "fitness_gate": "Fitness gate",
        "behaviour_gate": "Behaviour gate",
        "size_gate": "Size gate",
        "active": "Archive in use",
    }
    generations = results.generations.assign(active=results.generations["archive_share"] > 0)
    adaptive = results.runs[[bool(POLICIES[method].gates) for method in results.runs["method"]]]
    shown = results._replace(generations=generations, runs=results.runs if adaptive.empty else adaptive)
    for panel, (column, title) in zip(panels, titles.items(), strict=True):
        _plot_curves(panel, shown, column)
        panel.set(title=title, ylim=(-0.03, 1.03))
    panels[0].set_ylabel("Share of runs")
    _legend(figure, panels[0])
    return figure


def strata(results: Results) -> Figure:
    groups = results.strata.groupby("method", sort=False)
    figure, panels = _panels(len(groups), min(3, len(groups)), height=2.8)
    for panel, (method, members) in zip(panels, groups, strict=True):
        chosen = members[members["representative"]]
        panel.scatter(
            members["stratum"] + 1,
            members["fitness"],
            s=4 + members["size"],
            color=COLOURS[method],
            alpha=0.35,
            linewidths=0,
        )
        panel.scatter(
            chosen["stratum"] + 1,
            chosen["fitness"],
            s=14 + chosen["size"],
            facecolors="none",
            edgecolors="black",
        )
        panel.set_title(POLICIES[method].label, fontsize=10)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.supxlabel("Behaviour stratum, in order of score", fontsize=10)
    figure.supylabel("Training fitness", fontsize=10)
    return figure
