"""jaxgls beside HGS-CVRP, PyVRP and OR-Tools on a set of instances: equal time, one core, every solution verified.

The stored rows are from `peers.py X` and `peers.py XL --solvers jaxgls HGS-CVRP PyVRP --large 1 5 20`, both with
`--workers 2` and the `peers` extra. The ratio's interval is from resampling instances.
"""

import itertools
import time
from functools import partial
from pathlib import Path

import pandas as pd
from common import best_known, parser, pinned_workers, ratio_of_means, save
from peer_solvers import SOLVERS

import jaxgls
from jaxgls.drivers.budget import Budget
from jaxgls.solving.defaults import default_strategy

SMALL = 330  # customers
CLOSE = ("jaxgls", "HGS-CVRP")  # the others are far enough behind for one seed to tell


def measure(path: Path, budgets: dict[str, list[float]], seeds: int, solvers: list[str]) -> list[dict[str, object]]:
    """Solvers take turns on each instance and budget, so that they meet the same noise."""
    instance, rows = jaxgls.read_instance(path), []
    group = f"up to {SMALL} customers" if instance.customers <= SMALL else "larger"
    for strategy in {default_strategy(instance, Budget(time_limit=limit), 1) for limit in budgets[group]}:
        jaxgls.solve(instance, iterations=0, strategy=strategy)  # compiles
    for limit, seed, name in itertools.product(budgets[group], range(seeds), solvers):
        if seed and name not in CLOSE:
            continue
        started = time.perf_counter()
        routes = SOLVERS[name](instance, limit, seed)
        seconds = time.perf_counter() - started
        verdict = jaxgls.check_solution(instance, routes)
        gap = 100 * (verdict.cost / best_known(path) - 1) if verdict.valid else float("nan")
        run = {"group": group, "instance": instance.name, "solver": name, "limit": limit, "seed": seed}
        rows.append({**run, "valid": verdict.valid, "gap": gap, "seconds": seconds})
    print(instance.name, flush=True)
    return rows


def ratio_to_hgs(runs: pd.DataFrame) -> str:
    gaps = runs.pivot_table("gap", "instance", "solver")
    return ratio_of_means(gaps["jaxgls"], gaps["HGS-CVRP"]) if "HGS-CVRP" in gaps else ""


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("instances", type=Path, help="a folder of .vrp files with best known costs, such as X or XL")
    arguments.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    arguments.add_argument(
        "--small", type=float, nargs="*", default=[0.3, 1, 5, 20], help=f"seconds, up to {SMALL} customers"
    )
    arguments.add_argument("--large", type=float, nargs="*", default=[2, 20], help="seconds, for the rest")
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--workers", type=int, default=1, help="instances at a time, each on a core of its own")
    options = arguments.parse_args()
    budgets = {f"up to {SMALL} customers": options.small, "larger": options.large}
    paths = sorted(options.instances.glob("*.vrp"), key=lambda path: jaxgls.read_instance(path).customers)
    with pinned_workers(options.workers) as pool:
        measured = pool.map(partial(measure, budgets=budgets, seeds=options.seeds, solvers=options.solvers), paths)
        rows = [row for instance_rows in measured for row in instance_rows]
    table = save(options.out, f"peers_{options.instances.name}", rows, ("hygese", "pyvrp", "ortools"))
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
