"""The README's picture, from a table that peers.py wrote."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import resampled_means
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgls.plots.saving import save_figure

TICKS = [0.2, 0.5, 1, 2, 5, 10, 20, 50]


def draw_solver(panel: Axes, solver: str, runs: pd.DataFrame) -> None:
    """Over the time that it took, since a solver can overrun its limit. The band is from resampling instances."""
    gaps, seconds = runs.pivot_table("gap", "instance", "limit").dropna(), runs.groupby("limit")["seconds"].mean()
    (line,) = panel.plot(seconds, gaps.mean(), "o-", label=solver, linewidth=2.5 if solver == "jaxgls" else 1.2)
    low, high = np.percentile(resampled_means(gaps), [2.5, 97.5], axis=0)
    panel.fill_between(seconds, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("table", type=Path)
    path = arguments.parse_args().table
    table = pd.read_csv(path).query("group == 'larger'")  # the search's settings were tuned on the small X instances
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    panel = figure.subplots()
    panel.set(xscale="log", yscale="log", xlabel="Seconds on one core, after compilation")
    for solver, runs in table.groupby("solver", sort=False):
        draw_solver(panel, str(solver), runs)
    limits, (bottom, top) = sorted(table["limit"].unique()), panel.get_ylim()
    ticks = [tick for tick in TICKS if bottom <= tick <= top]
    panel.set_xticks(limits, [f"{limit:g}" for limit in limits])
    panel.set_yticks(ticks, [f"{tick:g}%" for tick in ticks])
    panel.minorticks_off()
    panel.grid(alpha=0.3)
    panel.set_ylabel("Mean gap to best known, with 95% interval")
    panel.set_title(
        f"{table['instance'].nunique()} {path.stem.removeprefix('peers_')} instances that nothing was tuned on",
        fontsize=11,
    )
    figure.legend(loc="outside right center", frameon=False)
    save_figure(figure, path.with_name("headline.png"))


if __name__ == "__main__":
    main()
