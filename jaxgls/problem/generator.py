"""The paper's factorial instance set, by the rules of the XML100 generator (Queiroga et al. 2021)."""

import itertools
import math

import numpy as np
from jaxtyping import Int

from jaxgls.base.checks import checked_number
from jaxgls.problem.instance import MAX_CUSTOMERS, Instance

GRID = 1000
CLUSTER_HALF_DISTANCE = 40
CLUSTERED_SHARES = {"random": 0.0, "clustered": 1.0, "mixed": 0.5}
UNIFORM_DEMANDS = {"1to10": (1, 10), "5to10": (5, 10), "1to100": (1, 100), "50to100": (50, 100)}
DEMANDS = (*UNIFORM_DEMANDS, "quadrant", "manysmall")
ROUTE_SIZES = {"short": (5, 8), "medium": (8, 12), "long": (12, 16), "verylong": (16, 25), "ultralong": (25, 50)}
SET_SIZE = len(CLUSTERED_SHARES) * len(DEMANDS) * len(ROUTE_SIZES)


def generate_instances(customers: int = 200, seed: int = 0) -> list[Instance]:
    """One instance for each of the 3 x 6 x 5 combinations of positions, demands and route size."""
    customers, seed = (
        checked_number("customers", customers, int, 1, MAX_CUSTOMERS),
        checked_number("seed", seed, int, 0),
    )
    instances = []
    factors = itertools.product(CLUSTERED_SHARES, DEMANDS, ROUTE_SIZES)
    for index, (positions, demand_kind, route_kind) in enumerate(factors):
        rng = np.random.default_rng([seed, index])
        points = _points(rng, customers, CLUSTERED_SHARES[positions])
        route_size = rng.uniform(*ROUTE_SIZES[route_kind])
        demands = _demands(rng, demand_kind, points[1:], route_size)
        capacity = max(demands.max(), math.ceil(route_size * demands.mean()))
        name = f"G{customers}-{positions}-{demand_kind}-{route_kind}-s{seed}"
        instances.append(Instance.from_arrays(points, np.r_[0, demands], capacity, name=name))
    return instances


def _points(rng: np.random.Generator, customers: int, clustered_share: float) -> Int[np.ndarray, "nodes 2"]:
    clustered = int(customers * clustered_share)
    seed_count = min(clustered, int(rng.integers(2, 7)))
    taken: dict[tuple[int, int], None] = {}  # a set that keeps its order

    def add_until(total: int, seeds: np.ndarray | None = None) -> None:
        while len(taken) < total:
            candidates = rng.integers(0, GRID + 1, (1024, 2))
            if seeds is not None:
                acceptance = _attraction(candidates, seeds) / _attraction(seeds, seeds).max()
                candidates = candidates[rng.random(len(candidates)) < acceptance]
            for x, y in candidates[: total - len(taken)].tolist():
                taken[x, y] = None

    add_until(1 + customers - clustered + seed_count)
    if seed_count:
        add_until(1 + customers, seeds=np.array(list(taken)[-seed_count:]))
    return np.array(list(taken))


def _attraction(points: Int[np.ndarray, "points 2"], seeds: Int[np.ndarray, "seeds 2"]) -> np.ndarray:
    distances = np.linalg.norm(points[:, None] - seeds, axis=2)
    return np.exp2(-distances / CLUSTER_HALF_DISTANCE).sum(axis=1)


def _demands(
    rng: np.random.Generator, kind: str, points: Int[np.ndarray, "customers 2"], route_size: float
) -> Int[np.ndarray, " customers"]:
    count = len(points)

    def uniform(low: int, high: int) -> np.ndarray:
        return rng.integers(low, high + 1, count)

    if kind in UNIFORM_DEMANDS:
        return uniform(*UNIFORM_DEMANDS[kind])
    if kind == "quadrant":
        same_side = (points[:, 0] < GRID / 2) == (points[:, 1] < GRID / 2)
        return np.where(same_side, uniform(51, 100), uniform(1, 50))
    large = rng.permutation(count) < math.ceil(1.5 * count / route_size) - 2
    return np.where(large, uniform(50, 100), uniform(1, 10))
