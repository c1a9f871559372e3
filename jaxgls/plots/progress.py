"""The cost of the best solution over the time of a solve."""

from collections.abc import Sequence

from jaxgls.plots import Figure, own_style
from jaxgls.problem.formats.sol_file import format_cost


@own_style()
def progress_figure(
    name: str, history: Sequence[tuple[float, float]], seconds: float, reference: float | None = None
) -> Figure:
    times, costs = zip(*history, (seconds, history[-1][1]), strict=True)
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel = figure.subplots()
    panel.step(times, costs, where="post", label="best so far")
    if reference is not None:
        panel.axhline(reference, color="0.3", linestyle="--", linewidth=1, label="the solution beside the instance")
        panel.legend(frameon=False)
    panel.set(xlabel="Seconds, after compilation", ylabel="Cost", xlim=(0, None))
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.3)
    title = f"{name[:60]}: from {format_cost(costs[0])} to {format_cost(costs[-1])}"
    panel.set_title(title, parse_math=False, wrap=False, fontsize=11)
    return figure
