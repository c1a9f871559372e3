"""Instance sets by the rules of the XML100 generator (Queiroga et al. 2021): the paper's, like XL, and tours."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxgls.base.checks import checked_choice, checked_number
from jaxgls.problem.instance import MAX_CUSTOMERS, Instance

GRID = 1000
CLUSTER_HALF_DISTANCE = 40
CLUSTERED_SHARES = {"random": 0.0, "clustered": 1.0, "mixed": 0.5}
UNIFORM_DEMANDS = {"1to10": (1, 10), "5to10": (5, 10), "1to100": (1, 100), "50to100": (50, 100)}
DEMANDS = (*UNIFORM_DEMANDS, "quadrant", "manysmall")
ROUTE_SIZES = {"short": (5, 8), "medium": (8, 12), "long": (12, 16), "verylong": (16, 25), "ultralong": (25, 50)}
SET_SIZE = len(CLUSTERED_SHARES) * len(DEMANDS) * len(ROUTE_SIZES)

DEPOTS = {"anywhere": None, "central": GRID // 2, "corner": 0}
XL_ROUTE_SIZES = (3, 4, 6, 9, 13, 20, 32, 50, 80, 125, 200)  # the bounds of ten bands
XL_DEMANDS = (*DEMANDS, "unit")


class _Kind(NamedTuple):
    name: str
    positions: str
    demands: str | None = None  # for a tour
    route_sizes: tuple[int, int] = (0, 0)
    depot: int | None = None  # both of its coordinates


_PAPER = itertools.product(CLUSTERED_SHARES, DEMANDS, ROUTE_SIZES)
_XL = zip(itertools.product(CLUSTERED_SHARES, DEPOTS, itertools.pairwise(XL_ROUTE_SIZES)), itertools.cycle(XL_DEMANDS))
FAMILIES = {
    "paper": [_Kind(f"{where}-{demands}-{size}", where, demands, ROUTE_SIZES[size]) for where, demands, size in _PAPER],
    "xl": [
        _Kind(f"{where}-{demands}-{depot}-r{sizes[0]}to{sizes[1]}", where, demands, sizes, DEPOTS[depot])
        for (where, depot, sizes), demands in _XL
    ],
    "tours": [_Kind(f"{where}-tour{number}", where) for where in CLUSTERED_SHARES for number in range(1, 31)],
}


def generate_instances(customers: int = 200, seed: int = 0, families: str = "paper") -> list[Instance]:
    """A set of 90 random instances on a grid of 1,000 by 1,000, one for each combination of three factors.

    In the paper's families, the layout is random, clustered, or half of each. Demands are 1-10, 5-10, 1-100, 50-100, by
    quadrant, or many small. The route size r is uniform in 5-8, 8-12, 12-16, 16-25 or 25-50 customers. No point is used
    twice, and the depot is uniform. Clusters have 2 to 6 centres, which are customers. A uniform candidate joins with
    probability `sum(2 ** (-d / 40))` over the centres, divided by that sum's largest value at a centre. Quadrant
    demands are 51-100 where x and y are on the same side of 500, and 1-50 elsewhere. "Many small" gives `ceil(1.5 n /
    r) - 2` customers a demand of 50-100, and the rest 1-10.

    Args:
        customers: Of each instance, up to 100,000.
        seed: Other seeds give independent sets.
        families: "paper" crosses 3 layouts, 6 kinds of demand and 5 route sizes. "xl" crosses 3 layouts, 3 places of
            the depot and 10 route sizes from 3 to 200 customers, with 7 kinds of demand. "tours" has 30 tours of each
            layout, through the customers and the depot.
    """
    customers, seed = (
        checked_number("customers", customers, int, 1, MAX_CUSTOMERS),
        checked_number("seed", seed, int, 0),
    )
    families, instances = checked_choice("families", families, FAMILIES), []
    for index, kind in enumerate(FAMILIES[families], SET_SIZE * list(FAMILIES).index(families)):
        rng = np.random.default_rng([seed, index])
        points = _points(rng, customers, CLUSTERED_SHARES[kind.positions])
        name = f"G{customers}-{kind.name}-s{seed}"
        if kind.demands is None:
            instances.append(Instance.from_arrays(points, name=name))
            continue
        if kind.depot is not None:
            points[0] = kind.depot
        route_size = rng.uniform(*kind.route_sizes)
        demands = _demands(rng, kind.demands, points[1:], route_size)
        capacity = max(demands.max(), math.ceil(route_size * demands.mean()))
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
    if kind == "unit":
        return np.ones(count, int)
    if kind == "quadrant":
        same_side = (points[:, 0] < GRID / 2) == (points[:, 1] < GRID / 2)
        return np.where(same_side, uniform(51, 100), uniform(1, 50))
    large = rng.permutation(count) < math.ceil(1.5 * count / route_size) - 2
    return np.where(large, uniform(50, 100), uniform(1, 10))
