"""The uniform sets on which learned solvers publish: all at a tenth of their time, and a few at all of it."""

from functools import cache

import numpy as np
from common import parser, pinned_workers, save
from scipy import stats

import jaxgls

SETS = {1000: (200, 120), 2000: (300, 240)}  # by customers: the capacity, and the published seconds for an instance
INSTANCES, SEED = 100, 1234


@cache
def uniform_set(customers: int) -> list[jaxgls.Instance]:
    rng = np.random.RandomState(SEED)  # the sets are defined by NumPy's old generator
    depots, points = rng.uniform(size=(INSTANCES, 1, 2)), rng.uniform(size=(INSTANCES, customers, 2))
    demands = rng.randint(1, 10, (INSTANCES, customers))
    return [
        jaxgls.Instance.from_arrays(np.r_[depot, places], np.r_[0, loads], SETS[customers][0], rounding="none")
        for depot, places, loads in zip(depots, points, demands, strict=True)
    ]


def solved(case: tuple[int, int, float]) -> dict[str, float]:
    customers, index, seconds = case
    instance = uniform_set(customers)[index]
    result = jaxgls.solve(instance, time_limit=seconds, threads=1)
    if not (verdict := jaxgls.check_solution(instance, result.routes, result.cost)).valid:
        raise RuntimeError(f"{case}: {verdict.problems[0]}")
    found = {"cost": verdict.cost, "strategy": result.strategy, "iterations": result.iterations}
    return {"customers": customers, "instance": index, "seconds": seconds, **found}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--subset", type=int, default=4, help="instances of each size that get all of the time")
    arguments.add_argument("--workers", type=int, default=1, help="each needs a core")
    options, rows = arguments.parse_args(), []
    cases = [(size, index, seconds) for size, (_, seconds) in SETS.items() for index in range(options.subset)]
    cases += [(size, index, seconds / 10) for size, (_, seconds) in SETS.items() for index in range(INSTANCES)]
    with pinned_workers(options.workers) as pool:
        for row in pool.map(solved, cases):
            rows.append(row)
            table = save(options.out, "uniform", rows)
    for size, (_, seconds) in SETS.items():
        costs = table[table["customers"] == size].pivot_table("cost", "instance", "seconds")
        changes = 100 * (costs[seconds] / costs[seconds / 10] - 1).dropna()
        low, high = stats.ttest_1samp(changes, 0).confidence_interval()
        print(f"{size} customers: a mean of {costs[seconds / 10].mean():.3f} at a tenth of the time")
        print(f"With all of it: {changes.mean():+.2f}% ({low:+.2f} to {high:+.2f})")


if __name__ == "__main__":
    main()
