"""The README's picture, from the tables that peers.py and scale.py wrote into a folder."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgls.plots.saving import save_figure

FILO2 = {"Leuven1": 0.60, "Antwerp2": 1.60, "Brussels1": 1.47}  # docs/measurements.md says how these were taken
TICKS = [0.05, 0.1, 0.2, 0.5, 1, 2, 5]


def draw_curves(panel: Axes, runs: pd.DataFrame) -> None:
    for solver, gaps in runs.pivot_table("gap", "limit", "solver", sort=False).items():
        panel.plot(gaps.index, gaps, "o-", label=solver, linewidth=2.5 if solver == "jaxgls" else 1.2)
    panel.set(xscale="log", yscale="log", xlabel="Seconds on one core, after compilation")
    panel.set_title(f"{runs['instance'].nunique()} X instances, {runs['group'].iloc[0]}", fontsize=11)
    limits = sorted(runs["limit"].unique())
    panel.set_xticks(limits, [f"{limit:g}" for limit in limits])
    panel.set_yticks(TICKS, [f"{tick:g}%" for tick in TICKS])
    panel.minorticks_off()
    panel.grid(alpha=0.3)


def draw_bars(panel: Axes, runs: pd.DataFrame) -> None:
    gaps = runs[runs["rule"] == "learned"].groupby(["customers", "instance"])["gap"].mean()
    theirs = [FILO2.get(name, float("nan")) for _, name in gaps.index]
    for offset, heights, style in ((-0.2, gaps, {}), (0.2, theirs, {"color": "0.65", "label": "FILO2, 31 to 46 s"})):
        panel.bar_label(panel.bar([place + offset for place in range(len(gaps))], heights, 0.38, **style), fmt="%.2f%%")
    panel.set_xticks(range(len(gaps)), [f"{name}\n{customers:,}" for customers, name in gaps.index])
    panel.set(yticks=[], xlabel="Customers")
    panel.margins(y=0.1)
    panel.set_title("Large instances, 30 s", fontsize=11)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("folder", type=Path)
    folder = arguments.parse_args().folder
    figure = Figure(figsize=(11.5, 3.9), layout="constrained")
    *curves, bars = figure.subplots(1, 3)
    for panel, (_, runs) in zip(curves, pd.read_csv(folder / "peers.csv").groupby("group", sort=False), strict=True):
        draw_curves(panel, runs)
    draw_bars(bars, pd.read_csv(folder / "scale_gaps.csv"))
    curves[0].set_ylabel("Mean gap to best known")
    handles = [handle for panel in (curves[0], bars) for handle in panel.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, folder / "headline.png")


if __name__ == "__main__":
    main()
