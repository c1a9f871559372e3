"""The starts of sub-problems, and ordinary data on which a search from plain savings goes badly wrong."""

import numpy as np
import pytest
from hypothesis import given

from jaxgls import Instance, JaxglsWarning, check_solution, solve
from jaxgls.drivers.budget import Budget
from jaxgls.problem.integers import to_integers
from jaxgls.problem.neighbours import nearest_customers
from jaxgls.problem.packing import packed_routes
from jaxgls.problem.savings import savings_routes
from jaxgls.problem.sweep import best_sectors
from jaxgls.search.walks import route_count, routes_of
from jaxgls.solving.defaults import default_strategy
from jaxgls.solving.subproblems import decisions
from jaxgls.solving.subproblems.starts import own_start
from tests.support import fits, instances, random_instance


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Of a size that other tests compile too."""
    monkeypatch.setattr(decisions, "PIECE_NODES", 120)


def scattered(customers, seed=0):
    return np.random.default_rng(seed).integers(0, 10_000, (customers + 1, 2))


def of_unit_orders(points, capacity):
    return Instance.from_arrays(points, np.r_[0, np.ones(len(points) - 1)], capacity, rounding="none")


def start_of(instance):
    return own_start(instance, to_integers(instance, on_demand=True))


def cost_of(instance, iterations, **options):
    result = solve(instance, iterations=iterations, strategy="subproblems", **options)
    assert check_solution(instance, result.routes, result.cost).valid
    return result.cost


@given(instances())
def test_every_start_serves_each_customer_once_within_the_capacity(instance):
    units = to_integers(instance, on_demand=True)
    assert check_solution(instance, routes_of(own_start(instance, units))).valid
    for routes in (packed_routes(instance, units), best_sectors(instance, units)[1]):
        assert sorted(np.concatenate(routes)) == list(range(1, instance.customers + 1))
        assert max(units.demands[route].sum() for route in routes) <= units.capacity


@given(instances())
def test_a_pieces_distances_and_neighbours_are_those_of_a_plain_sort(instance):
    nodes, whole = np.arange(instance.customers + 1), to_integers(instance)
    assert np.abs(to_integers(instance, on_demand=True).distances.among(nodes) - whole.distances).max() <= 1
    for node, found in enumerate(nearest_customers(whole.distances, 5).tolist()):
        others = [other for other in (*nodes[node + 1 :], *nodes[:node]) if other]
        expected = sorted(others, key=whole.distances[node].__getitem__)[: min(5, instance.customers - 1)]
        assert found[: len(expected)] == expected


def test_a_long_route_keeps_its_limit_from_the_start():
    instance = random_instance(0, 300, 60, limited=True)
    assert all(fits(instance, route) for route in routes_of(start_of(instance)))


def test_short_tight_routes_start_with_fewer_vehicles_and_at_less_cost_than_savings():
    demands = np.r_[0, np.random.default_rng(0).integers(50, 101, 600)]
    instance = Instance.from_arrays(np.r_[[[0, 0]], scattered(599)], demands, 250)
    start, savings = start_of(instance), savings_routes(to_integers(instance))
    assert route_count(start) <= 1.02 * demands.sum() / 250 < len(savings)
    assert instance.walk_cost(start) < instance.cost(savings)


def test_long_routes_get_one_ring_and_distant_short_ones_several():
    near, far = of_unit_orders(scattered(900), 150), of_unit_orders(np.r_[[[-20_000, 0]], scattered(899)], 25)
    assert [best_sectors(instance, to_integers(instance, on_demand=True))[0] > 1 for instance in (near, far)] == [
        False,
        True,
    ]


def test_long_routes_end_no_worse_than_from_a_plain_sweep():
    instance = of_unit_orders(points := scattered(800, 3), 100)
    order = 1 + np.argsort(np.angle((points[1:] - points[0]) @ [1, 1j]))
    assert cost_of(instance, 1500) <= 1.01 * cost_of(instance, 1500, routes=order.reshape(-1, 100).tolist())


@pytest.mark.parametrize("start", ["a route each", "shuffled"])
def test_a_poor_start_does_no_harm(start):
    instance = of_unit_orders(scattered(900), 30)
    order = 1 + np.random.default_rng(0).permutation(900)
    routes = order.reshape(-1, 1 if start == "a route each" else 30).tolist()
    assert cost_of(instance, 1500, routes=routes) <= 1.01 * cost_of(instance, 1500)


@pytest.mark.parametrize("spread", [0, 3])
def test_orders_at_one_address_cost_no_more_than_whole_addresses(spread):
    sites = scattered(40)
    orders = np.r_[sites[:1], sites[1:].repeat(25, axis=0) + np.random.default_rng(0).uniform(0, spread, (1000, 2))]
    whole, within = solve(of_unit_orders(sites, 8), iterations=1000).cost, 1000 * spread
    assert cost_of(of_unit_orders(orders, 200), 2000) <= 1.01 * whole + within


@pytest.mark.parametrize(("spread", "capacity"), [(0, 7), (0, 50), (2, 11), (2, 50)])
def test_orders_that_are_all_at_one_address_fill_their_vehicles(spread, capacity):
    instance = of_unit_orders(np.r_[[[0, 0]], 500 + np.random.default_rng(0).uniform(0, spread, (1000, 2))], capacity)
    assert len(solve(instance, iterations=50, strategy="subproblems").routes) == -(-1000 // capacity)


def test_crowded_addresses_choose_subproblems_or_are_warned_of():
    instance = of_unit_orders(scattered(10).repeat([1, *[10] * 10], axis=0), 30)
    assert default_strategy(instance, Budget(time_limit=5), threads=1) == "subproblems"
    with pytest.warns(JaxglsWarning, match="share an address.*'subproblems'"):
        solve(instance, iterations=1)
