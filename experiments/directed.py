"""Directed distances on one core: jaxgls, PyVRP, and jaxgls on the sum of both ways with each route then turned."""

import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import parser, save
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


def rows(paths: list[Path], seeds: int, long_runs: bool) -> Iterator[dict[str, object]]:
    for instance in map(jaxgls.read_instance, paths):
        limits = LIBRARY_SECONDS if instance.name in BEST_KNOWN else ROAD_SECONDS
        runs = [(name, seconds) for seconds in limits for name in SOLVERS if name == "jaxgls" or seconds == limits[-1]]
        runs += [("PyVRP", LONG_SECONDS)] * (long_runs and limits == ROAD_SECONDS)
        for seed in range(seeds):
            for name, seconds in runs:
                started = time.perf_counter()
                routes = SOLVERS[name](instance, seconds, seed, instance.vehicles)
                taken, verdict = (
                    time.perf_counter() - started,
                    jaxgls.check_solution(instance, routes, max_vehicles=instance.vehicles),
                )
                if not verdict.valid:
                    raise RuntimeError(f"{instance.name}, {name}: {verdict.problems[0]}")
                yield {
                    "instance": instance.name,
                    "solver": name,
                    "seconds": seconds,
                    "seed": seed,
                    "cost": verdict.cost,
                    "taken": taken,
                }


def summarise(table: pd.DataFrame) -> None:
    library = table[table["instance"].isin(BEST_KNOWN)]
    gaps = library.assign(gap=100 * (library["cost"] / library["instance"].map(BEST_KNOWN) - 1))
    print("Percent above best known\n", gaps.pivot_table("gap", "instance", "solver", margins=True).round(2))
    costs = table.drop(library.index).pivot_table("cost", ["instance", "seed"], ["solver", "seconds"])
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
    arguments.add_argument("--long", action="store_true", help=f"also give PyVRP {LONG_SECONDS} s on the roads")
    options = arguments.parse_args()
    found = list(rows(sorted(options.instances.glob("*.vrp")), options.seeds, options.long))
    summarise(save(options.out, "directed", found, ["pyvrp"]))


if __name__ == "__main__":
    main()
