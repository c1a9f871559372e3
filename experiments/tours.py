"""Tours on one core: the benchmark of ReEvo (Ye and others, 2024) beside LKH and OR-Tools, TSPLIB, and rules.

Garbage collection is off while anything is timed. OR-Tools gets at least 0.01 s, and the calls of `solve` take about 4
ms more than their limits.
"""

import gc
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Rows, parser, ratio_of_means, resampled_means, save, verified_gap
from peer_solvers import Routes, lkh, ortools_gls

import jaxgls

MEAN_OPTIMA = {20: 3.836285, 50: 5.684580, 100: 7.778580, 200: 10.711946}  # as published
TSPLIB_OPTIMA = {
    "ulysses22": 7013, "bayg29": 1610, "att48": 10628, "gr48": 5046, "brazil58": 25395, "si175": 21407,
    "kroA200": 29368, "ts225": 126643, "lin318": 42029, "pcb442": 50778, "dsj1000": 18660188, "pr2392": 378032,
}  # fmt: skip
SCALE = 1e6  # the peers need whole numbers
ONE_CORE = jaxgls.Fused(threads=1)


def benchmark_sets() -> dict[int, list[jaxgls.Instance]]:
    draws = np.random.RandomState(4)
    points = {size: draws.random_sample((64, size, 2)) for size in MEAN_OPTIMA}
    return {
        size: [jaxgls.Instance.from_arrays(one, rounding="none") for one in every] for size, every in points.items()
    }


def reevo(distance_matrix: np.ndarray) -> np.ndarray:
    """Their best heuristic: a length over its node's mean distance, and a little for a node with far neighbours."""
    nearest = np.partition(distance_matrix, 4, axis=1)[:, :5].sum(axis=1) / 4
    return (len(distance_matrix) * distance_matrix + nearest[:, None]) / distance_matrix.sum(axis=1)[:, None]


def timed(solver: Callable[[], Any]) -> tuple[Any, float]:
    """Without garbage collection, as `timeit` does: one full pass takes longer than a short search."""
    gc.disable()
    started = time.perf_counter()
    found = solver(), time.perf_counter() - started
    gc.enable()
    return found


def ours(instance: jaxgls.Instance, seconds: float, seed: int = 0) -> Routes:
    return jaxgls.solve(instance, time_limit=seconds, threads=1, settings=jaxgls.SearchSettings(seed=seed)).routes


def interval(values: np.ndarray) -> dict[str, float]:
    low, high = np.percentile(resampled_means(values), [2.5, 97.5])
    return {"gap": float(np.mean(values)), "low": low, "high": high}


def gaps_of(costs: np.ndarray, best: np.ndarray, mean_optimum: float) -> np.ndarray:
    """Their mean is the gap of the mean cost. Only the optima's mean is published, so each is taken from our best."""
    return 100 * (costs - best + best.mean() - mean_optimum) / mean_optimum


def beside_peers() -> Rows:
    """Each instance's time is that of LKH just before."""
    for size, instances in benchmark_sets().items():
        ours(instances[0], 0.1)
        found = []
        for number, instance in enumerate(instances):
            whole = jaxgls.Instance.from_arrays(instance.coordinates * SCALE)
            runs = {"LKH": timed(partial(lkh, whole))}
            seconds = runs["LKH"][1]
            runs["jaxgls, a fifth"] = timed(partial(ours, instance, seconds / 5))
            runs["jaxgls"] = timed(partial(ours, instance, seconds))
            runs["jaxgls, 0.05 s"] = timed(partial(ours, instance, 0.05))
            runs["OR-Tools GLS"] = timed(partial(ortools_gls, whole, max(seconds, 0.01), 0))
            for solver, (routes, taken) in runs.items():
                found.append((number, solver, 1 + verified_gap(instance, routes, 1) / 100, taken))
        table = pd.DataFrame(found, columns=["instance", "solver", "cost", "seconds"])
        best = table.groupby("instance")["cost"].min().to_numpy()
        for solver, own in table.groupby("solver", sort=False):
            gaps = gaps_of(own["cost"].to_numpy(), best, MEAN_OPTIMA[size])
            yield {"points": size, "solver": solver, "seconds": own["seconds"].mean(), **interval(gaps)}


def tsplib(folder: Path, seeds: int = 2) -> Rows:
    for name, optimum in TSPLIB_OPTIMA.items():
        instance = jaxgls.read_instance(folder / f"{name}.tsp")
        seconds = 3 if instance.customers < 1000 else 20
        gaps = [verified_gap(instance, ours(instance, seconds, seed), optimum) for seed in range(seeds)]
        yield {"instance": name, "seconds": seconds, "seeds": seeds, "gap": np.mean(gaps), "worst": max(gaps)}


def towns(points: int, seed: int) -> jaxgls.Instance:
    """A few dense clusters with nothing between them, which training does not see."""
    rng = np.random.default_rng(seed)
    centres = rng.random((rng.integers(5, 16), 2))
    return jaxgls.Instance.from_arrays(
        rng.choice(centres, points) + rng.normal(0, rng.uniform(0.01, 0.04), (points, 2))
    )


def rules(seconds: float = 0.05, seeds: int = 6) -> Rows:
    """Gaps to the shortest tour that any search here found, or LKH."""
    entrants = {"length": "gls", "alpha": "alpha / (1 + penalty)", "ReEvo": reevo, "tour": "tour"}
    sets = {
        "benchmark": benchmark_sets()[200],
        "generated": jaxgls.generate_instances(199, 9400, "tours")[30:],
        "towns": [towns(200, seed) for seed in range(9400, 9460)],
    }
    for name, instances in sets.items():
        search = partial(jaxgls.evaluate, list(entrants.values()), instances, time_limit=seconds, driver=ONE_CORE)
        costs = np.array([timed(partial(search, seeds=[seed] * len(instances)))[0].costs for seed in range(seeds)])
        scaled = (one.coordinates * SCALE / np.ptp(one.coordinates) for one in instances)
        known = [one.cost(lkh(jaxgls.Instance.from_arrays(at))) for one, at in zip(instances, scaled, strict=True)]
        best = np.minimum(costs.min(axis=(0, 1)), known)
        gaps = pd.DataFrame(100 * (costs.mean(axis=0) / best - 1).T, columns=list(entrants))
        for rule in entrants:
            ratio = "" if rule == "tour" else ratio_of_means(gaps["tour"], gaps[rule])
            yield {"set": name, "rule": rule, "seconds": seconds, **interval(gaps[rule]), "tour_over_it": ratio}


def candidates(together: int = 20) -> Rows:
    """ReEvo's heuristic on all 64 instances by work, and the time that a candidate like it takes on ten of them."""
    instances = benchmark_sets()[200]
    like_it = [
        partial(lambda distance_matrix, power: reevo(distance_matrix) ** power, power=1 + k / 100)
        for k in range(together)
    ]
    for work in (30, 45, 60, 90):
        search = partial(jaxgls.evaluate, work=work, driver=ONE_CORE)
        costs = np.mean([search([reevo], instances, seeds=[seed] * 64).costs for seed in range(4)])
        alone = np.median([timed(partial(search, [one], instances[:10]))[1] for one in like_it[:7]])
        each = timed(partial(search, like_it, instances[:10]))[1] / together
        yield {"work": work, "gap": 100 * (costs / MEAN_OPTIMA[200] - 1), "seconds_alone": alone, "seconds_each": each}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("tsplib", type=Path, help="a folder of .tsp files")
    arguments.add_argument("--parts", nargs="+", default=["peers", "tsplib", "rules", "candidates"])
    options = arguments.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    parts = {"peers": beside_peers, "tsplib": partial(tsplib, options.tsplib), "rules": rules, "candidates": candidates}
    for name in options.parts:
        table = save(options.out, f"tours_{name}", list(parts[name]()), ["elkai", "ortools"])
        print(table.round(4).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
