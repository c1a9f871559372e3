import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import SearchSettings, check_solution, evaluate, kernels, solve
from jaxgls.search.dials import Dials, wants_chain
from jaxgls.search.problem import MAX_WEIGHT
from tests.search.test_perturbation import INSTANCE, search
from tests.support import instances, random_instance, random_routes, rules_with_dials

wants_chains = jax.jit(jax.vmap(wants_chain, (None, None, None, None, 0)))


def course(rule, **settings):
    result = solve(INSTANCE, rule, iterations=40, settings=SearchSettings(**settings))
    return result.routes, result.evaluated


@pytest.mark.parametrize(
    ("dials", "settings"),
    [
        ("weight: 0", {"penalty_weight": 0}),
        ("weight: -inf", {"penalty_weight": 0}),
        ("threshold: 4", {"threshold": 2.4}),
        ("threshold: inf", {"threshold": 9.6}),
        ("weight: nan; threshold: nan; chain: -1", {}),
    ],
)
def test_a_constant_dial_is_a_setting(dials, settings):
    assert course(f"kgls; {dials}") == course("kgls", **settings)
    assert (course(f"kgls; {dials}") == course("kgls")) == (not settings)


def test_dials_are_read_at_the_edge_of_highest_utility():
    problem, start = kernels.prepare(INSTANCE)
    nodes = search("length", 0)[0].tour.nodes
    a, b = max(itertools.pairwise(nodes), key=lambda edge: INSTANCE.distance(*edge))
    demand = INSTANCE.demands[[a, b]].sum() / INSTANCE.capacity
    typical = INSTANCE.walk_cost(start.nodes) / np.count_nonzero(np.diff(start.nodes))
    dials = search("length; weight: 3 * demand; threshold: 1 + demand; chain: length", 1)[0].dials
    lengths = np.multiply([dials.penalty_weight, dials.threshold * 2**16, dials.chain_floor], problem.scales.unit)
    expected = [0.6 * typical * 3 * demand, 0.6 * typical * (1 + demand), INSTANCE.distance(a, b)]
    np.testing.assert_allclose(lengths, expected, rtol=1e-3)
    assert search("length; weight: 16", 1, penalty_weight=10)[0].dials.penalty_weight == MAX_WEIGHT


@given(st.integers(0, 10**6), st.sampled_from([0, 20, 150, 10**5]))
def test_chains_are_skipped_only_at_customers_that_are_back_and_save_too_little(seed, floor):
    instance = random_instance(seed, 20)
    before = random_routes(instance, seed)
    after = [before[0][::-1], *before[1:-1], before[-1][:1], before[-1][1:]]
    (problem, origin), (_, tour) = (kernels.prepare(instance, routes=routes) for routes in (before, after))

    def beside(routes, customer):
        walk = [0, *next(route for route in routes if customer in route), 0]
        return sorted(walk[walk.index(customer) - 1 : walk.index(customer) + 2 : 2])

    def is_skipped(customer):
        ends = beside(after, customer)
        saved = instance.distance(customer, ends).sum() - instance.distance(*ends)
        return floor > 0 and ends == beside(before, customer) and saved < floor

    dials = Dials(0, 0.0, round(floor / problem.scales.unit))
    wanted = wants_chains(dials, problem, tour, origin, np.arange(1, 21, dtype=np.int32))
    assert wanted.tolist() == [not is_skipped(customer) for customer in range(1, 21)]


def test_skipped_chains_buy_iterations_and_the_first_descent_skips_none():
    rules = ["kgls", "kgls; chain: 16"]
    plain, skipping = evaluate(rules, [INSTANCE] * 4, work=100, seeds=range(4)).iterations.sum(axis=1)
    assert skipping > 1.1 * plain
    plain, skipping = evaluate(rules, [INSTANCE], 0).evaluated.tolist()
    assert plain == skipping


@given(rules_with_dials(), instances(), st.integers(0, 6))
def test_any_dials_leave_a_valid_solution_wherever_the_search_ends(rule, instance, work):
    result = solve(instance, rule, work=work)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost <= result.initial_cost * (1 + 1e-6)
