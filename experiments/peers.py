"""jaxgls beside HGS-CVRP, PyVRP and OR-Tools on the X instances: equal time, one core, every solution verified."""

import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.queues import SimpleQueue
from pathlib import Path

import pandas as pd
from common import X_200, best_known, parser, save
from matplotlib.figure import Figure
from peer_solvers import SOLVERS

import jaxgls
from jaxgls.plots.saving import save_figure

SMALL = 330  # customers


def pin_to_a_core(cores: SimpleQueue) -> None:
    if hasattr(os, "sched_setaffinity"):
        available = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {available[cores.get() % len(available)]})


def measure(path: Path, budgets: dict[str, list[float]], seeds: int) -> list[dict[str, object]]:
    """Solvers take turns on each instance and budget, so that they meet the same noise."""
    instance, rows = jaxgls.read_instance(path), []
    group = f"up to {SMALL} customers" if instance.customers <= SMALL else "larger"
    start_up = jaxgls.solve(instance, "kgls", iterations=0, driver="fused").compile_seconds
    for limit, seed, (name, solver) in itertools.product(budgets[group], range(seeds), SOLVERS.items()):
        started = time.perf_counter()
        routes = solver(instance, limit, seed)
        seconds = time.perf_counter() - started
        verdict = jaxgls.check_solution(instance, routes)
        gap = 100 * (verdict.cost / best_known(path) - 1) if verdict.valid else float("nan")
        run = {"group": group, "instance": instance.name, "solver": name, "limit": limit, "seed": seed}
        rows.append(
            {
                **run,
                "valid": verdict.valid,
                "gap": gap,
                "seconds": seconds,
                "compile_seconds": start_up * (name == "jaxgls"),
            }
        )
    print(instance.name, flush=True)
    return rows


def gap_figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    groups = table.groupby("group", sort=False)
    for panel, (group, runs) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        for solver, gaps in runs.pivot_table("gap", "limit", "solver", sort=False).items():
            panel.plot(gaps.index, gaps, "o-", label=solver, linewidth=2.5 if solver == "jaxgls" else 1.2)
        panel.set(xscale="log", yscale="log", xlabel="Seconds on one core, after compilation")
        panel.set_title(f"{runs['instance'].nunique()} X instances, {group}", fontsize=11)
        limits, ticks = sorted(runs["limit"].unique()), [0.2, 0.5, 1, 2, 5, 10]
        panel.set_xticks(limits, [f"{limit:g}" for limit in limits])
        panel.set_yticks(ticks, [f"{tick:g}%" for tick in ticks])
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Mean gap to best known")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--small", type=float, nargs="*", default=[0.3, 1, 5], help=f"seconds, up to {SMALL} customers"
    )
    arguments.add_argument("--large", type=float, nargs="*", default=[10], help="seconds, for the rest")
    arguments.add_argument("--seeds", type=int, default=1)
    arguments.add_argument("--workers", type=int, default=1, help="instances at a time, each on a core of its own")
    options = arguments.parse_args()
    budgets = {f"up to {SMALL} customers": options.small, "larger": options.large}
    paths = sorted((options.cvrplib / "X").glob("*.vrp"), key=lambda path: jaxgls.read_instance(path).customers)
    context = multiprocessing.get_context("spawn")
    cores = context.SimpleQueue()
    for worker in range(options.workers):
        cores.put(worker)
    with ProcessPoolExecutor(options.workers, context, pin_to_a_core, (cores,)) as pool:
        measured = pool.map(partial(measure, budgets=budgets, seeds=options.seeds), paths)
        rows = [row for instance_rows in measured for row in instance_rows]
    table = save(options.out, "peers", rows, ("hygese", "pyvrp", "ortools"))
    save_figure(gap_figure(table), options.out / "peers.png")

    table = pd.concat([table, table[table["instance"].isin(X_200)].assign(group="X-200")])
    for title, column in {
        "Mean gap (%) of valid solutions": "gap",
        "Share valid": "valid",
        "Seconds taken": "seconds",
    }.items():
        print(f"\n{title}\n{table.pivot_table(column, ['group', 'limit'], 'solver', sort=False).round(3)}")
    print(
        f"\nNot counted: jaxgls took up to {table['compile_seconds'].max():.1f} s a size to compile or load its kernel."
    )
    print("The peers compile nothing. experiments/resources.py measures start-up with a cold and a warm cache.")


if __name__ == "__main__":
    main()
