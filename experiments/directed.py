"""Directed distances on one core: jaxgls, PyVRP, and jaxgls on the sum of both ways with each route then turned."""

from functools import partial
from pathlib import Path

import pandas as pd
from common import parser, pinned_workers, save
from peer_solvers import Routes, jaxgls_default, pyvrp
from scipy import stats

import jaxgls

# Of the instances of Fischetti, Toth and Vigo (1994), within their fleets.
BEST_KNOWN = {
    "A034-04f": 1773,
    "A045-03f": 1740,
    "A048-10f": 3325,
    "A056-05f": 2165,
    "A065-12f": 3902,
    "A071-03f": 2054,
}
LIBRARY_SECONDS, ROAD_SECONDS, LONG_SECONDS = (2,), (5, 10), 100


def both_ways(instance: jaxgls.Instance, seconds: float, seed: int, vehicles: int | None) -> Routes:
    matrix = instance.matrix + instance.matrix.T
    summed = jaxgls.Instance.from_arrays(instance.coordinates, instance.demands, instance.capacity, matrix=matrix)
    routes = jaxgls_default(summed, seconds, seed, vehicles)
    return [min(route, route[::-1], key=lambda way: instance.cost([way])) for route in routes]


SOLVERS = {"jaxgls": jaxgls_default, "PyVRP": pyvrp, "both ways": both_ways}


def measure(path: Path, seeds: int) -> list[dict[str, object]]:
    """The solvers take turns. PyVRP's long run has one seed."""
    instance, rows = jaxgls.read_instance(path), []
    limits = LIBRARY_SECONDS if instance.name in BEST_KNOWN else ROAD_SECONDS
    each = [(name, seconds) for seconds in limits for name in SOLVERS if name == "jaxgls" or seconds == limits[-1]]
    runs = [(*run, seed) for seed in range(seeds) for run in each]
    for name, seconds, seed in runs + [("PyVRP", LONG_SECONDS, 0)] * (limits == ROAD_SECONDS):
        routes = SOLVERS[name](instance, seconds, seed, instance.vehicles)
        if not (verdict := jaxgls.check_solution(instance, routes, max_vehicles=instance.vehicles)).valid:
            raise RuntimeError(f"{instance.name}, {name}: {verdict.problems[0]}")
        rows.append({"instance": instance.name, "solver": name, "seconds": seconds, "seed": seed, "cost": verdict.cost})
    return rows


def summarise(table: pd.DataFrame) -> None:
    library = table[table["instance"].isin(BEST_KNOWN)]
    gaps = library.assign(gap=100 * (library["cost"] / library["instance"].map(BEST_KNOWN) - 1))
    print("Percent above best known\n", gaps.pivot_table("gap", "instance", "solver", margins=True).round(2))
    costs = table.drop(library.index).pivot_table("cost", ["instance", "seed"], ["solver", "seconds"]).ffill()
    for ours in ROAD_SECONDS if len(costs) else ():
        for theirs in (column for column in costs if column[0] != "jaxgls"):
            changes = 100 * (costs["jaxgls", ours] / costs[theirs] - 1)
            low, high = stats.ttest_1samp(changes, 0).confidence_interval()
            each = changes.groupby("instance").mean().round(2).tolist()
            print(f"{ours} s against {theirs}: {changes.mean():+.2f}% ({low:+.2f} to {high:+.2f}); by instance {each}")


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("instances", type=Path, help="a folder of ACVRP files")
    arguments.add_argument("--seeds", type=int, default=3)
    arguments.add_argument("--workers", type=int, default=1, help="instances at a time, each on a core of its own")
    options = arguments.parse_args()
    paths = sorted(options.instances.glob("*.vrp"), key=lambda path: -path.stat().st_size)
    with pinned_workers(options.workers) as pool:
        found = [row for rows in pool.map(partial(measure, seeds=options.seeds), paths) for row in rows]
    summarise(save(options.out, "directed", found, ["pyvrp"]))


if __name__ == "__main__":
    main()
