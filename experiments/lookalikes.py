"""Instances like the public ones. The strategies were tuned on these, which leaves the public ones for reporting."""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import Delaunay

import jaxgls


def x_like(seed: int, smallest: int = 100, largest: int = 330) -> jaxgls.Instance:
    """As Uchoa et al. (2017) drew the X set: three kinds of depot, unit demands too, and mostly short routes."""
    rng = np.random.default_rng([1, seed])
    customers = int(rng.integers(smallest, largest + 1))
    drawn = jaxgls.generate_instances(customers, 7000 + seed)[rng.integers(90)]
    points = drawn.layout.copy()
    points[0] = [points[0], (500, 500), (0, 0)][seed % 3]
    demands = np.minimum(drawn.demands, 1) if seed % 7 == 0 else drawn.demands
    route_size = rng.triangular(3, 6, 25)
    capacity = max(demands.max(), math.ceil(route_size * demands[1:].mean()))
    return jaxgls.Instance.from_arrays(points, demands, capacity, name=f"x-like-{seed}-n{customers}-r{route_size:.0f}")


def city(customers: int, route_size: int, central: bool, seed: int = 0) -> jaxgls.Instance:
    """Dense quarters and thin outskirts, with demands of 1 to 3, as in the Belgium set of Arnold et al. (2019)."""
    rng = np.random.default_rng([2, seed])
    side = 25 * math.sqrt(customers)
    quarters = max(4, customers // 200)
    centres, spreads = (
        rng.normal(0, side / 5, (quarters, 2)),
        side / math.sqrt(quarters) * rng.uniform(0.04, 0.35, quarters),
    )
    quarter = rng.integers(quarters, size=customers)
    points = centres[quarter] + spreads[quarter, None] * rng.normal(size=(customers, 2))
    depot = (0, 0) if central else (side / 2, side / 3)
    demands = rng.choice([1, 2, 3], customers, p=[0.5, 0.3, 0.2])
    name = f"city-{seed}-n{customers}-r{route_size}"
    return jaxgls.Instance.from_arrays(np.rint([depot, *points]), np.r_[0, demands], round(1.7 * route_size), name=name)


def roads(customers: int, route_size: int, one_way: float = 0.15, seed: int = 0) -> jaxgls.Instance:
    """Driving times in a `city`, whose streets differ in speed. That share of them is four times slower one way."""
    rng, stops = np.random.default_rng([3, seed]), city(customers, route_size, central=seed % 2 == 0, seed=seed)
    points = np.r_[stops.layout, city(3 * customers, route_size, True, seed).layout[1:] / math.sqrt(3)]
    points = points + rng.random(points.shape)
    corners = Delaunay(points).simplices
    streets = np.unique(np.sort(np.r_[corners[:, :2], corners[:, 1:], corners[:, ::2]], axis=1), axis=0)
    times = 10 * np.linalg.norm(np.subtract(*points[streets.T]), axis=1) * rng.uniform(0.6, 1.6, len(streets))
    hindered = np.where(rng.random((2, len(streets))) < one_way / 2, 4, 1)
    network = csr_array(((times * hindered).ravel(), np.c_[streets.T, streets.T[::-1]]))
    matrix = np.rint(csgraph.dijkstra(network, indices=range(customers + 1))[:, : customers + 1])
    name = f"roads-{seed}-n{customers}-r{route_size}"
    return jaxgls.Instance.from_arrays(stops.layout, stops.demands, stops.capacity, matrix=matrix, name=name)
