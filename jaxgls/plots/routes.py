"""Routes in the plane, and the edges that a rule would penalise."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps

from jaxgls.base.checks import checked_routes
from jaxgls.base.files import PathLike, checked_path
from jaxgls.plots import Figure, own_style
from jaxgls.plots.saving import save_figure
from jaxgls.problem.formats.sol_file import format_cost, routes_in_words
from jaxgls.problem.instance import Instance, checked_instance

ARROWS = 3  # on a directed route's longest edges


def plot_routes(instance: Instance, routes: Sequence[Sequence[int]], path: PathLike | None = None) -> Figure:
    """Draw routes on the instance's map, and return the matplotlib figure.

    Args:
        instance: With a matrix alone, its map is made up to resemble the distances.
        routes: Lists of customers, which count from 1.
        path: A .png, .pdf or .svg file to write it to.

    Raises:
        InputError: If a customer does not exist, or the file is of another kind.
    """
    checked_instance(instance).cost(routes)
    figure = route_figure(instance, list(filter(None, checked_routes(routes))))
    if path is not None:
        save_figure(figure, checked_path(path))
    return figure


@own_style()
def route_figure(instance: Instance, routes: Sequence[Sequence[int]], marked: Sequence[tuple[int, int]] = ()) -> Figure:
    """`marked` edges are drawn in red and numbered in their order."""
    points = instance.layout
    figure = Figure(figsize=(7, 7), layout="constrained")
    panel = figure.subplots()
    dot = float(np.clip(50 / np.sqrt(instance.customers), 0.6, 5))
    faint = 1 if instance.is_tour else 0.5  # the edges at the depot would hide the others
    for number, route in enumerate(routes):
        colour = "0.6" if marked else colormaps["tab10"](number % 10)
        panel.plot(*points[list(route)].T, "o-", color=colour, linewidth=dot / 3, markersize=dot)
        radial = [route[0], 0] if instance.open_routes else [route[0], 0, route[-1]]
        panel.plot(*points[radial].T, color=colour, linewidth=dot / 3 * faint, alpha=faint)
        if instance.directed:
            tails, heads = points[[0, *route[:-1]]], points[list(route)]
            longest = np.argsort(np.hypot(*(heads - tails).T))[-ARROWS:]
            for middle, way in zip((tails + heads)[longest] / 2, (heads - tails)[longest] / 100, strict=True):
                style = {
                    "arrowstyle": "-|>",
                    "color": colour,
                    "linewidth": 0,
                    "mutation_scale": 4 + 2 * dot,
                    "shrinkB": 0,
                }
                panel.annotate("", tuple(middle + way), tuple(middle), arrowprops=style)
    for rank, edge in enumerate(marked, 1):
        ends = points[list(edge)]
        panel.plot(*ends.T, color="tab:red", linewidth=2.5, label="penalised first" if rank == 1 else None)
        box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": "tab:red"}
        panel.annotate(str(rank), tuple(ends.mean(axis=0)), ha="center", va="center", fontsize=8, bbox=box)
    panel.plot(*points[0], "ks", markersize=8, label="start" if instance.is_tour else "depot")
    embedded = " (positions embedded from the matrix)" if instance.coordinates is None else ""
    title = f"{instance.name[:60]}: cost {format_cost(instance.cost(routes))}, {routes_in_words(instance, routes)}"
    panel.set_title(title + embedded, parse_math=False, wrap=False, fontsize=11)
    if instance.metric in ("latlon", "geom"):
        panel.set(xlabel="metres east of the depot", ylabel="metres north")
    panel.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
