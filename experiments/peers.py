"""jaxgls beside HGS-CVRP, PyVRP and OR-Tools on the X instances: equal time, one core, every solution verified."""

import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.queues import SimpleQueue
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_known, parser, save
from peer_solvers import SOLVERS

import jaxgls
from jaxgls.solving.solver import STRATEGIES

SMALL = 330  # customers
CLOSE = ("jaxgls", "HGS-CVRP")  # the others are far enough behind for one seed to tell


def pin_to_a_core(cores: SimpleQueue) -> None:
    if hasattr(os, "sched_setaffinity"):
        available = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {available[cores.get() % len(available)]})


def measure(path: Path, budgets: dict[str, list[float]], seeds: int) -> list[dict[str, object]]:
    """Solvers take turns on each instance and budget, so that they meet the same noise."""
    instance, rows = jaxgls.read_instance(path), []
    group = f"up to {SMALL} customers" if instance.customers <= SMALL else "larger"
    for strategy in STRATEGIES:
        jaxgls.solve(instance, iterations=0, strategy=strategy)  # compiles
    for limit, seed, (name, solver) in itertools.product(budgets[group], range(seeds), SOLVERS.items()):
        if seed and name not in CLOSE:
            continue
        started = time.perf_counter()
        routes = solver(instance, limit, seed)
        seconds = time.perf_counter() - started
        verdict = jaxgls.check_solution(instance, routes)
        gap = 100 * (verdict.cost / best_known(path) - 1) if verdict.valid else float("nan")
        run = {"group": group, "instance": instance.name, "solver": name, "limit": limit, "seed": seed}
        rows.append({**run, "valid": verdict.valid, "gap": gap, "seconds": seconds})
    print(instance.name, flush=True)
    return rows


def ratio_to_hgs(runs: pd.DataFrame) -> str:
    """Of the mean gaps, with a 95% interval from resampling instances."""
    gaps = runs.pivot_table("gap", "instance", "solver")[list(CLOSE)].dropna().to_numpy()
    totals = np.random.default_rng(0).choice(gaps, (10_000, len(gaps))).sum(axis=1)
    low, high = np.percentile(totals[:, 0] / totals[:, 1], [2.5, 97.5])
    return f"{gaps[:, 0].sum() / gaps[:, 1].sum():.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--small", type=float, nargs="*", default=[0.3, 1, 5, 20], help=f"seconds, up to {SMALL} customers"
    )
    arguments.add_argument("--large", type=float, nargs="*", default=[2, 20], help="seconds, for the rest")
    arguments.add_argument("--seeds", type=int, default=3)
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
    for title, column in {
        "Mean gap (%) of valid solutions": "gap",
        "Share valid": "valid",
        "Seconds taken": "seconds",
    }.items():
        print(f"\n{title}\n{table.pivot_table(column, ['group', 'limit'], 'solver', sort=False).round(3)}")
    print("\nThe gap of jaxgls over that of HGS-CVRP")
    print(table.groupby(["group", "limit"], sort=False)[["instance", "solver", "gap"]].apply(ratio_to_hgs).to_string())
    print(
        "\nNot counted: start-up and compilation, which experiments/resources.py measures. The peers compile nothing."
    )


if __name__ == "__main__":
    main()
