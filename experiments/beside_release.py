"""This checkout beside another, such as a release: each solves the same instances in turn, on the same core.

`git worktree add ../release COMMIT` makes the other checkout.
"""

import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import pandas as pd
from common import best_known, parser, ratio_of_means, save, verified_gap

import jaxgls

# It uses public names alone, so that any release runs it. It answers each line with a line.
SOLVER = """
import json, os, sys
os.sched_setaffinity(0, {int(sys.argv[1])})
import jaxgls
for line in sys.stdin:
    path, seed, options = json.loads(line)
    result = jaxgls.solve(jaxgls.read_instance(path), settings=jaxgls.SearchSettings(seed=seed), threads=1, **options)
    print(json.dumps(vars(result)), flush=True)
"""


class Checkout:
    """A process that solves with one checkout's jaxgls on one core."""

    def __init__(self, folder: Path, core: int) -> None:
        environment = os.environ | {"PYTHONPATH": str(folder.resolve()), "PYTHONSAFEPATH": "1"}
        command, pipe = [sys.executable, "-c", SOLVER, str(core)], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)

    def solve(self, path: Path, seed: int, **options: float) -> dict:
        print(json.dumps([str(path), seed, options]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def pair(checkouts: dict[str, Checkout], path: Path, seed: int, budget: dict[str, float]) -> list[dict[str, object]]:
    """Who goes first changes with the seed."""
    instance, rows, routes = jaxgls.read_instance(path), [], []
    for name in sorted(checkouts, reverse=seed % 2 == 1):
        result = checkouts[name].solve(path, seed, **budget)
        routes.append(result["routes"])
        run = {"instance": path.stem, "customers": instance.customers, "limit": max(budget.values()), "seed": seed}
        found = {"gap": verified_gap(instance, result["routes"], best_known(path)), "routes": len(result["routes"])}
        rows.append(
            {**run, "checkout": name, **found, "iterations": result["iterations"], "seconds": result["seconds"]}
        )
    if "iterations" in budget and routes[0] != routes[1]:
        raise RuntimeError(f"{path.stem}: the single search has changed its result")
    return rows


def summary(runs: pd.DataFrame) -> pd.Series:
    gaps = runs.pivot_table("gap", "instance", "checkout")
    speeds = runs.assign(speed=runs["iterations"] / runs["seconds"]).pivot_table("speed", "instance", "checkout")
    ratios = {"gap ratio": ratio_of_means(gaps["this"], gaps["other"])}
    return pd.Series({**gaps.mean().round(3), **ratios, "speed ratio": ratio_of_means(speeds["this"], speeds["other"])})


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("other", type=Path, help="the other checkout")
    arguments.add_argument("name", help="of the table that is written")
    arguments.add_argument("instances", type=Path, nargs="+", help=".vrp files with a best known cost")
    arguments.add_argument("--seconds", type=float, nargs="*", default=[])
    arguments.add_argument("--iterations", type=int, nargs="*", default=[], help="of the single search, for its speed")
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--workers", type=int, default=1, help="pairs at a time, each on a core of its own")
    options = arguments.parse_args()
    budgets = [{"time_limit": limit} for limit in options.seconds] + [{"iterations": n} for n in options.iterations]
    folders, idle = {"this": Path(jaxgls.__file__).parent.parent, "other": options.other}, SimpleQueue()
    for core in sorted(os.sched_getaffinity(0))[: options.workers]:
        idle.put({name: Checkout(folder, core) for name, folder in folders.items()})

    def on_an_idle_core(case: tuple[int, Path, dict[str, float]]) -> list[dict[str, object]]:
        (seed, path, budget), checkouts = case, idle.get()
        try:
            return pair(checkouts, path, seed, budget)
        finally:
            idle.put(checkouts)

    with ThreadPoolExecutor(options.workers) as pool:
        pairs = pool.map(on_an_idle_core, itertools.product(range(options.seeds), options.instances, budgets))
        table = save(options.out, f"beside_release_{options.name}", [row for rows in pairs for row in rows])
    print(table.pivot_table("gap", ["customers", "instance"], ["limit", "checkout"]).round(2).to_string())
    print(table.groupby("limit")[["instance", "checkout", "gap", "iterations", "seconds"]].apply(summary).to_string())


if __name__ == "__main__":
    main()
