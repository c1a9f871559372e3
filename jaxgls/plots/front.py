"""Rules' sizes against their costs."""

import pandas as pd

from jaxgls.plots import Figure, MaxNLocator, own_style
from jaxgls.plots.training import FINAL


@own_style(parse_math=False)
def front_figure(table: pd.DataFrame, baseline: str) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    panel, front = figure.subplots(), table[table["on_front"]]
    panel.axhline(0, color="0.3", linewidth=1)
    panel.step(front["size"], front["change"], where="post", color=FINAL, linewidth=1)
    for rows, colour, label in (
        (table[~table["on_front"]], "0.6", "a smaller rule is as good"),
        (front, FINAL, "the front"),
    ):
        margins = (rows["change"] - rows["low"]).fillna(0)
        panel.errorbar(rows["size"], rows["change"], margins, fmt="o", color=colour, capsize=3, label=label)
    panel.set(xlabel="Nodes", ylabel=f"Cost against {baseline} (%), with 95% interval", xlim=(0, None))
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
