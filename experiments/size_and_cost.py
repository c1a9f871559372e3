"""Size against cost for each arm of a study, from its folder. rescore.py must have written its table there."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxgls.evaluation.statistics import mean_interval
from jaxgls.plots.saving import save_figure
from jaxgls.study.report.analysis import INTERVAL, paired, size_change
from jaxgls.study.report.stored import read_study

TICKS = [3, 5, 7, 10, 15, 20, 30, 50, 70, 100]
MARKERS = "osD^vP*Xph"


def with_interval(values: pd.Series) -> np.ndarray:
    return np.array([values.mean(), *mean_interval(values.to_numpy())])


def changes(logarithms: pd.DataFrame, reference: str, decimals: int) -> pd.DataFrame:
    """From seeds by arms: each other arm's change in percent, with its 95% interval."""
    references = dict.fromkeys(logarithms.columns.drop(reference), reference)
    table = paired(logarithms, references, lambda ours, theirs: size_change(np.exp(ours), np.exp(theirs)))
    return table[INTERVAL].round(decimals).assign(holm_p=table["holm_p"].map("{:.2g}".format))


def picture(sizes: pd.DataFrame, costs: pd.DataFrame, labels: dict[str, str]) -> Figure:
    """From logarithms, of seeds by arms."""
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    panel = figure.subplots()
    for arm, marker in zip(sizes, MARKERS, strict=False):
        size, cost = np.exp(with_interval(sizes[arm])), 100 * np.expm1(with_interval(costs[arm]))
        across, up = (np.abs(values[1:] - values[0])[:, None] for values in (size, cost))
        panel.errorbar(size[0], cost[0], up, across, marker, markersize=7, elinewidth=0.8, label=labels[arm])
    panel.axhline(0, color="grey", linewidth=0.8)
    panel.set(xscale="log", xlabel="Median nodes in the last population (geometric mean)")
    panel.set(ylabel="Final rule's cost against kgls (%)", title=f"Means of {len(sizes)} seeds, with 95% intervals")
    left, right = panel.get_xlim()
    panel.set_xticks(ticks := [tick for tick in TICKS if left <= tick <= right], map(str, ticks))
    panel.minorticks_off()
    figure.legend(loc="outside right center", frameon=False)
    return figure


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("study", type=Path, help="its folder")
    arguments.add_argument("--against", nargs="+", default=["gpgls"], help="the arms to pair the others with")
    options = arguments.parse_args()
    study, scored = read_study(options.study), pd.read_csv(options.study / "rescore.csv")
    arms, scored = list(study.arms), scored[scored["iterations"] == scored["iterations"].min()]
    sizes = np.log(pd.read_csv(options.study / "runs.csv").pivot_table("median_size", "seed", "method")[arms])
    costs = np.log(scored[arms].div(scored["kgls"], axis=0).groupby(scored["seed"]).mean())
    print(np.exp(sizes).median().rename("median size"))
    for reference in options.against:
        both = {"size (%)": changes(sizes, reference, 0), "cost (%)": changes(costs, reference, 3)}
        print(f"\nAgainst {reference}\n{pd.concat(both, axis=1).to_string()}")
    save_figure(picture(sizes, costs, {arm: study.label(arm) for arm in arms}), options.study / "size_and_cost.png")


if __name__ == "__main__":
    main()
