import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import Instance, check_solution
from jaxgls.problem.integers import to_integers
from jaxgls.problem.neighbours import nearest_customers
from jaxgls.problem.savings import varied_savings_routes
from jaxgls.search.walks import routes_of, walk_of
from jaxgls.solving.population.crossover import cross, with_a_route_fewer
from jaxgls.solving.population.members import admitted, member_of
from tests.support import instances, random_instance, random_routes

DEAR = 1e9  # a price at which no overload pays


def as_set(routes):
    return {min(tuple(route), tuple(route[::-1])) for route in routes}


@given(instances(), st.integers(0, 999))
def test_varied_starts_and_their_children_are_valid(instance, seed):
    units, rng = to_integers(instance), np.random.default_rng(seed)
    donor = varied_savings_routes(units, nearest_customers(units.distances, 16), rng)
    assert check_solution(instance, donor).valid
    child = cross(units, walk_of(donor), walk_of(random_routes(instance, seed)), rng, DEAR)
    if child is None:
        assert instance.route_limit is not None
    else:
        assert check_solution(instance, routes_of(child)).valid
    assert as_set(routes_of(cross(units, walk_of(donor), walk_of(donor), rng, DEAR))) == as_set(donor)


def test_children_have_whole_routes_of_both_parents():
    instance, rng = random_instance(0, 100), np.random.default_rng(0)
    units = to_integers(instance)
    neighbours = nearest_customers(units.distances, 16)
    donor, host = (varied_savings_routes(units, neighbours, rng) for _ in range(2))
    children = [as_set(routes_of(cross(units, walk_of(donor), walk_of(host), rng, DEAR))) for _ in range(20)]
    only_donors, only_hosts = as_set(donor) - as_set(host), as_set(host) - as_set(donor)
    assert sum(bool(child & only_donors and child & only_hosts) for child in children) >= 10


@given(instances(), st.integers(0, 999))
def test_a_dissolved_route_leaves_everyone_served_and_only_capacity_broken(instance, seed):
    routes = random_routes(instance, seed)
    fewer = with_a_route_fewer(to_integers(instance), walk_of(routes), 1.0)
    if instance.demands.sum() > (len(routes) - 1) * instance.capacity:
        assert fewer is None
    if fewer is not None:
        assert len(routes_of(fewer)) == len(routes) - 1
        assert all("capacity" in problem for problem in check_solution(instance, routes_of(fewer)).problems)


def test_the_lightest_route_is_the_one_dissolved():
    instance = Instance.from_arrays([[0, 0], [9, 0], [9, 9], [0, 9], [1, 9], [9, 1]], [0, 4, 5, 7, 1, 1], 9)
    fewer = with_a_route_fewer(to_integers(instance), walk_of([[1, 2], [3], [4, 5]]), DEAR)
    assert [set(route) for route in routes_of(fewer)] == [{1, 2}, {3, 4, 5}]


def test_a_near_copy_goes_before_a_worse_stranger():
    def member(cost, *routes):
        return member_of(random_instance(0, 8), walk_of(routes))._replace(cost=cost)

    best, turned = member(1, [1, 2, 3, 4], [5, 6, 7, 8]), member(2, [8, 7, 6, 5], [1, 2, 3, 4])
    near, stranger = member(2, [1, 2, 3, 4], [5, 6, 8, 7]), member(3, [1, 3, 5, 7], [2, 4, 6, 8])
    assert [best.distance(other) for other in (turned, near, stranger)] == [0, 2, 7]

    def survivors(child, radius):
        return [survivor.cost for survivor in admitted([best, stranger], child, radius)]

    assert survivors(turned, 0) == survivors(near, 2) == [1, 3]
    assert survivors(near, 1) == [1, 2]
