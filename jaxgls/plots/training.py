"""One picture of a training run: how its rules fared against a baseline, how they grew, and its final rule."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.plots import Figure, MaxNLocator, own_style
from jaxgls.plots.trees import draw_tree, tree_inches
from jaxgls.rules.tree import Rule

MEDIAN, BEST, FINAL = "#0072B2", "#E69F00", "#D55E00"
CURVE_INCHES = 3.6
LINEAR_WITHIN = 1  # percent; random trees can be far worse, and must not flatten the rest


@own_style()
def training_figure(
    history: Sequence[Mapping[str, Any]],
    changes: Float[np.ndarray, "generations 2"],
    rule: Rule,
    verdict: tuple[float, float, float],
    baseline: str,
) -> Figure:
    """`changes` are the median and best rule's, and `verdict` is the final rule's with its interval, in percent."""
    width, height = tree_inches(rule)
    shrink = min(1, 24 / width)
    figure = Figure(figsize=(max(10, width * shrink), CURVE_INCHES + height), layout="constrained")
    panels = figure.subplot_mosaic([["cost", "size"], ["tree", "tree"]], height_ratios=[CURVE_INCHES, height])
    cost, size = panels["cost"], panels["size"]
    generations, after = 1 + np.arange(len(history)), len(history) + 1

    cost.axhline(0, color="0.3", linewidth=1)
    cost.plot(generations, changes[:, 0], ".-", color=MEDIAN, label="median rule")
    cost.plot(generations, changes[:, 1], ".-", color=BEST, label="best on its batch (partly luck)")
    change, low, high = verdict
    margins = np.abs([[change - low], [high - change]])
    cost.errorbar(after, change, margins, fmt="o", color=FINAL, capsize=3, label="final rule, on unseen instances")
    if np.nanmax(np.abs(changes), initial=0) > 2 * LINEAR_WITHIN:
        cost.set_yscale("symlog", linthresh=LINEAR_WITHIN, linscale=2)
        cost.yaxis.set_major_formatter("{x:g}")
    cost.set(title="Learning", ylabel=f"Cost against {baseline} (%)")

    size.plot(generations, [record["median_size"] for record in history], ".-", color=MEDIAN)
    size.plot(generations, [record["best_size"] for record in history], ".-", color=BEST)
    size.plot(after, rule.size, "o", color=FINAL)
    size.set(title="Tree size", ylabel="Nodes", ylim=(0, None))
    for panel in (cost, size):
        panel.set_xlabel("Generation")
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        ticks = [tick for tick in panel.get_xticks() if 1 <= tick <= len(history) * 0.95 + 0.5]
        panel.set_xticks([*ticks, after], [*(f"{tick:g}" for tick in ticks), "final"])
        panel.spines[["top", "right"]].set_visible(False)
    figure.legend(*cost.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

    draw_tree(panels["tree"], rule, font_size=10 * shrink)
    panels["tree"].set_title("The final rule, simplified")
    return figure
