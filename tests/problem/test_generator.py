import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from jaxgls import generate_instances

SET = generate_instances(200, seed=3)
DEMAND_RANGES = {
    "1to10": (1, 10),
    "5to10": (5, 10),
    "1to100": (1, 100),
    "50to100": (50, 100),
    "quadrant": (1, 100),
    "manysmall": (1, 100),
}
ROUTE_SIZES = {"short": (5, 8), "medium": (8, 12), "long": (12, 16), "verylong": (16, 25), "ultralong": (25, 50)}


def test_every_combination_once_within_the_papers_ranges():
    assert len({instance.name for instance in SET}) == 90
    for instance in SET:
        _, _, demand_kind, route_kind, _ = instance.name.split("-")
        demands, points = instance.demands[1:], instance.coordinates
        assert len(np.unique(points, axis=0)) == 201
        assert 0 <= points.min() <= points.max() <= 1000
        assert DEMAND_RANGES[demand_kind][0] <= demands.min() <= demands.max() <= DEMAND_RANGES[demand_kind][1]
        low, high = (max(demands.max(), math.ceil(size * demands.mean())) for size in ROUTE_SIZES[route_kind])
        assert low <= instance.capacity <= high
        if demand_kind == "quadrant":
            assert ((demands > 50) == ((points[1:, 0] < 500) == (points[1:, 1] < 500))).all()
        if demand_kind == "manysmall":
            assert ((demands <= 10) | (demands >= 50)).all()
            assert 300 / ROUTE_SIZES[route_kind][1] - 2 <= (demands >= 50).sum() <= 300 / ROUTE_SIZES[route_kind][0] - 1


def test_clustered_customers_lie_closer():
    def spacing(kind):
        layouts = [instance.coordinates for instance in SET if f"-{kind}-" in instance.name]
        return np.mean([KDTree(points).query(points, 2)[0][:, 1] for points in layouts])

    assert spacing("random") == pytest.approx(0.5 * 1000 / math.sqrt(201), rel=0.06)  # a Poisson process
    assert spacing("clustered") < spacing("mixed") < spacing("random")


def test_a_seed_gives_one_set():
    assert [i.fingerprint for i in generate_instances(200, seed=3)] == [i.fingerprint for i in SET]
    assert {i.fingerprint for i in generate_instances(200, seed=4)}.isdisjoint(i.fingerprint for i in SET)


def test_the_xl_families_span_route_sizes_depots_and_demands():
    instances = generate_instances(1000, 0, "xl")
    sizes = np.reshape([1000 * instance.capacity / instance.demands.sum() for instance in instances], (9, 10))
    assert 3 <= sizes.min() < 4 and 150 < sizes.max() < 202
    assert np.all(np.diff(np.median(sizes, axis=0)) > 0)
    depots = [tuple(instance.coordinates[0]) for instance in instances]
    assert (depots.count((0, 0)), depots.count((500, 500))) == (30, 30)
    assert sum(instance.demands.max() == 1 for instance in instances) == 12
    assert len({instance.name for instance in instances}) == 90
