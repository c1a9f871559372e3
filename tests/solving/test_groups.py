"""Long routes are first searched as routes of groups of customers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import Instance, Watch, check_solution, solve
from jaxgls.problem.groups import grouped
from jaxgls.problem.integers import to_integers
from jaxgls.problem.sweep import best_sectors
from jaxgls.search.walks import routes_of, walk_of
from jaxgls.solving.subproblems import decisions, strategy
from tests.solving.test_starts import of_unit_orders, scattered
from tests.support import random_instance, random_routes


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(decisions, "PIECE_NODES", 120)


def groups_of(instance, size):
    return grouped(instance, to_integers(instance, on_demand=True), size)


@given(st.integers(0, 10**6), st.integers(1, 200), st.floats(3, 80), st.floats(1, 4))
def test_any_solution_of_the_groups_is_one_of_the_instance(seed, customers, route_size, size):
    instance = random_instance(seed, customers, route_size)
    groups = groups_of(instance, size)
    coarse = random_routes(groups.instance, seed)
    routes = routes_of(groups.expanded(walk_of(coarse)))
    assert check_solution(instance, routes).valid
    assert [list(dict.fromkeys(groups.group_of[route].tolist())) for route in routes] == [r for r in coarse if r]


def test_groups_are_the_clumps_on_the_map_and_are_passed_in_order():
    clumps = np.column_stack([1000 * np.arange(1, 31), np.zeros(30)])
    instance = of_unit_orders(np.r_[[[0, 0]], clumps + np.array([7, 0]), clumps], 60)
    groups = groups_of(instance, 2)
    assert groups.group_of.tolist() == [0, *range(1, 31), *range(1, 31)]
    assert np.all(np.diff(instance.layout[groups.expanded(np.r_[0:31, 0])[:-3], 0]) > 0)


def test_groups_come_near_their_size():
    assert 1000 / groups_of(of_unit_orders(scattered(1000), 100), 2.5).instance.customers == pytest.approx(2.5, 0.05)


def test_a_single_ring_shares_out_its_spare_capacity():
    instance = of_unit_orders(scattered(910), 150)
    rings, sectors = best_sectors(instance, to_integers(instance, on_demand=True))
    assert (rings, len(sectors)) == (1, 7)
    assert 110 < min(map(len, sectors)) <= max(map(len, sectors)) < 135


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_long_routes_are_solved_by_way_of_groups_whatever_the_threads(monkeypatch, metric):
    sizes = []
    monkeypatch.setattr(strategy, "grouped", lambda *arguments: sizes.append(arguments[2]) or grouped(*arguments))
    instance = Instance.from_arrays(scattered(400), np.r_[0, np.ones(400)], 80, metric=metric)
    one, two = (solve(instance, iterations=600, strategy="subproblems", threads=threads) for threads in (1, 2))
    assert sizes == [2.5, 2.5]
    assert (one.routes, one.iterations) == (two.routes, 600)
    assert check_solution(instance, one.routes, one.cost).valid
    assert one.history[0][1] == one.initial_cost > one.cost == one.history[-1][1]


def test_a_stop_among_the_groups_gives_a_solution_of_the_instance():
    instance, watch = of_unit_orders(scattered(400), 80), Watch()
    watch.on_progress = lambda *_: watch.stop.set()
    result = solve(instance, iterations=10**6, strategy="subproblems", watch=watch)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost <= result.initial_cost
