"""A search in motion, and the edges that whole searches have penalised."""

import io
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Int
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from PIL import Image

from jaxgls.base.files import PathLike, animation_path, write_atomic
from jaxgls.plots import Axes, Figure, own_style
from jaxgls.problem.formats.sol_file import format_cost
from jaxgls.problem.instance import Instance, Routes
from jaxgls.search.walks import walk_of

MILLISECONDS, LAST_MILLISECONDS = 200, 2000  # of a frame
RECENT = 5  # iterations whose penalties a frame shows


@own_style(parse_math=False)
def write_animation(
    path: PathLike, instance: Instance, routes: Mapping[int, Routes], penalties: pd.DataFrame, iterations: pd.DataFrame
) -> None:
    """`routes` has the solution after each iteration that is shown."""
    path, figure = animation_path(path), Figure(figsize=(6, 7), dpi=90)
    panel, curve = figure.add_axes((0.02, 0.2, 0.96, 0.74)), figure.add_axes((0.14, 0.07, 0.82, 0.12))
    curve.plot(iterations["iteration"], iterations["current_cost"], color="0.7", linewidth=0.8)
    curve.plot(iterations["iteration"], iterations["best_cost"], color="tab:blue")
    curve.set(xlabel="Iteration", ylabel="Cost")
    now, canvas, frames = curve.axvline(0, color="tab:red"), FigureCanvasAgg(figure), []
    for iteration, current in routes.items():
        panel.clear()
        _draw_routes(panel, instance, current, "tab:blue")
        recent = penalties[penalties["iteration"].between(iteration - RECENT + 1, iteration)]
        _draw_edges(
            panel, instance, recent[["from_node", "to_node"]].to_numpy(), colors="tab:red", linewidths=2.2, zorder=3
        )
        cost = format_cost(instance.cost(current))
        panel.set_title(f"{instance.name[:30]}: cost {cost}, with the latest penalties in red", fontsize=10)
        now.set_xdata([iteration] * 2)
        canvas.draw()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(64))
    buffer, durations = io.BytesIO(), [MILLISECONDS] * (len(frames) - 1) + [LAST_MILLISECONDS]
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    write_atomic(path, buffer.getvalue())


@own_style(parse_math=False)
def picks_figure(instance: Instance, searches: Mapping[str, tuple[Routes, pd.DataFrame]]) -> Figure:
    """A map for each search, from its best routes and its table of penalties."""
    figure = Figure(figsize=(5.5 * len(searches) + 1, 5.8), layout="constrained")
    counted = [
        np.unique(np.sort(penalties[["from_node", "to_node"]].to_numpy(), axis=1), axis=0, return_counts=True)
        for _, penalties in searches.values()
    ]
    panels, most = figure.subplots(1, len(searches), squeeze=False)[0], max(c.max(initial=2) for _, c in counted)
    for panel, (name, (routes, _)), (edges, counts) in zip(panels, searches.items(), counted, strict=True):
        _draw_routes(panel, instance, routes, "0.8")
        order = np.argsort(counts)
        style = {"array": counts[order], "cmap": "copper_r", "linewidths": 0.6 + 2.4 * counts[order] / most}
        lines = _draw_edges(panel, instance, edges[order], **style)
        lines.set_clim(1, most)
        panel.set_title(name if len(name) <= 60 else f"{name[:57]}...", fontsize=10)
    figure.colorbar(lines, ax=list(panels), shrink=0.7, label="Penalties in the whole search")
    return figure


def _draw_routes(panel: Axes, instance: Instance, routes: Routes, colour: str) -> None:
    walk = walk_of(routes)
    edges = np.column_stack([walk[:-1], walk[1:]])
    edges = edges[edges[:, 1] > 0] if instance.open_routes else edges
    _draw_edges(
        panel, instance, edges, colors=colour, linewidths=np.where((edges.min(axis=1) > 0) | instance.is_tour, 1.1, 0.3)
    )
    panel.plot(*instance.layout[1:].T, "o", color="0.3", markersize=float(np.clip(30 / np.sqrt(len(walk)), 0.4, 3)))
    panel.plot(*instance.layout[0], "ks", markersize=7)
    panel.set_aspect("equal", adjustable="datalim")
    panel.axis("off")


def _draw_edges(panel: Axes, instance: Instance, edges: Int[np.ndarray, "edges 2"], **style: object) -> LineCollection:
    panel.add_collection(lines := LineCollection(list(instance.layout[edges]), **style))  # type: ignore[arg-type]
    return lines
