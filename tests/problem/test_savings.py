import itertools

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from jaxgls import Instance, check_solution, generate_instances
from jaxgls.problem import savings
from jaxgls.problem.integers import to_integers
from tests.support import fits, instances, random_instance


def textbook_savings(instance):
    routes = [[customer] for customer in range(1, instance.customers + 1)]
    d = instance.distance
    pairs = itertools.combinations(range(1, instance.customers + 1), 2)
    for loss, a, b in sorted((d(a, b) - d(0, a) - d(0, b), a, b) for a, b in pairs):
        left, right = (next(route for route in routes if customer in route) for customer in (a, b))
        if loss <= 0 and left is not right and a in (left[0], left[-1]) and b in (right[0], right[-1]):
            joined = (left if left[-1] == a else left[::-1]) + (right if right[0] == b else right[::-1])
            if fits(instance, joined):
                routes = [route for route in routes if route not in (left, right)] + [joined]
    return routes


@given(instances(rounding=st.just("nearest")))
def test_the_start_is_the_textbook_one(instance):
    routes, expected = savings.savings_routes(to_integers(instance)), textbook_savings(instance)
    assert check_solution(instance, routes).valid
    assume(len(routes) == len(expected))
    assert instance.cost(routes) == instance.cost(expected)


def test_skewed_demands_get_the_start_with_fewer_routes():
    skewed = [instance for instance in generate_instances(60, seed=0) if "manysmall-short" in instance.name]
    saved = [len(textbook_savings(i)) - len(savings.savings_routes(to_integers(i))) for i in skewed]
    assert min(saved) >= 0
    assert max(saved) > 0


def test_large_instances_pair_neighbours_only_and_lose_little(monkeypatch):
    instance = random_instance(1, 400, route_size=12)
    complete = instance.cost(savings.savings_routes(to_integers(instance)))
    monkeypatch.setattr(savings, "ALL_PAIRS_UP_TO", 200)
    routes = savings.savings_routes(to_integers(instance))
    assert check_solution(instance, routes).valid
    assert instance.cost(routes) < 1.02 * complete


def test_fractions_that_fill_a_vehicle_exactly_fit():
    points = np.array([[0, 0], [100, 0], [100, 10], [100, 20]])
    for demands, capacity in (
        ([0, 0.1, 0.1, 0.1], 0.3),
        ([0, 1 / 3, 1 / 6, 1 / 2], 1),
        ([0, 2**40, 2**41, 2**40], 2**42),
    ):
        assert len(savings.savings_routes(to_integers(Instance.from_arrays(points, demands, capacity)))) == 1
