from collections import Counter
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import check_solution, kernels
from jaxgls.search.operators.costs import Costs, Guidance
from jaxgls.search.operators.cross_exchange import cross_exchange
from jaxgls.search.operators.lin_kernighan import lin_kernighan
from jaxgls.search.operators.relocation_chain import relocation_chain
from jaxgls.search.operators.scan import Scanner
from tests.compiling import HASTY, IS_HASTY
from tests.search.oracles import Oracle
from tests.support import instances, random_instance, random_routes

OPERATORS = [lin_kernighan, cross_exchange, relocation_chain]
seeds = st.integers(0, 10**6)


@partial(jax.jit, static_argnums=(0, 1), compiler_options=HASTY if IS_HASTY else None)
def move_of(operator, scanner, costs, tour, customer):
    return operator(costs, tour, customer, scanner)


def assert_consistent(instance, problem, tour):
    """Every index of the tour equals what follows from its nodes alone."""
    tour = jax.device_get(tour)
    oracle = Oracle(problem, tour)
    assert check_solution(instance, kernels.routes_of(tour.nodes)).valid
    customers = np.arange(1, instance.customers + 1)
    assert (tour.nodes[tour.position[customers]] == customers).all()
    assert tour.route[customers].tolist() == [oracle.route_of[customer] for customer in customers]
    assert (np.diff(tour.load_before) == problem.demands[tour.nodes[:-1]]).all()
    assert tour.room[: len(oracle.routes)].tolist() == [
        problem.capacity - oracle.load(route) for route in oracle.routes
    ]
    assert tour.cost == oracle.length(*oracle.routes)


@pytest.mark.parametrize("operator", OPERATORS)
def test_best_moves_equal_brute_force_stay_feasible_and_gain_what_they_predict(operator):
    swap_counts = Counter()

    @settings(max_examples=40)
    @given(instances(rounding=st.just("none")), seeds)
    def check(instance, seed):
        problem, tour = kernels.prepare(instance, routes=random_routes(instance, seed))
        for customer in np.random.default_rng(seed).integers(1, instance.customers + 1, 25):
            move = getattr(kernels, f"best_{operator.__name__}")(problem, tour, customer)
            oracle = Oracle(problem, tour)
            assert move.gain == max([0, *getattr(oracle, operator.__name__)(int(customer))])
            # The search's own form loops, and stops at the first improvement.
            first = move_of(operator, Scanner(), Costs(problem), tour, np.int32(customer))
            assert (first.gain > 0) == (move.gain > 0)
            for chosen in (move, first):
                after = kernels.apply_move(problem, tour, chosen)
                assert_consistent(instance, problem, after)
                assert tour.cost - after.cost == chosen.gain
            swap_counts[int(move.swap_count)] += 1
            tour = after

    check()
    assert set(swap_counts) == ({0, 1} if operator is cross_exchange else {0, 1, 2, 3})


@pytest.mark.parametrize("operator", [cross_exchange, relocation_chain])
@settings(max_examples=25)
@given(instances(limited=st.just(False)), seeds)
def test_guided_moves_gain_what_they_predict_in_guided_cost(operator, instance, seed):
    problem, tour = kernels.prepare(instance, routes=random_routes(instance, seed))
    penalties = np.tril(np.random.default_rng(seed).integers(0, 4, (problem.nodes,) * 2), -1).astype(np.uint8)
    weight, packing = problem.controls.penalty_weight, problem.controls.packing

    def guided_cost(tour):
        nodes, room = np.asarray(tour.nodes), np.asarray(tour.room, np.float32)
        penalty = (penalties + penalties.T)[nodes[:-1], nodes[1:]].sum(dtype=int)
        return int(tour.cost) + int(weight) * penalty - (room * room * packing).astype(int).sum()

    for customer in range(1, instance.customers + 1):
        costs = Costs(problem, Guidance(penalties.ravel(), weight, packing))
        move = move_of(operator, Scanner(), costs, tour, np.int32(customer))
        after = kernels.apply_move(problem, tour, move)
        assert_consistent(instance, problem, after)
        assert guided_cost(tour) - guided_cost(after) == move.gain
        tour = after


def test_lin_kernighan_improves_routes_that_2_opt_cannot():
    improved = 0
    for seed in range(5):
        instance = random_instance(seed, 30, route_size=40)
        route = list(range(1, 31))

        def reversals(route):
            return (route[:i] + route[i:j][::-1] + route[j:] for i in range(30) for j in range(i + 2, 31))

        while instance.cost([best := min(reversals(route), key=lambda r: instance.cost([r]))]) < instance.cost([route]):
            route = best
        problem, tour = kernels.prepare(instance, routes=[route])
        improved += any(kernels.best_lin_kernighan(problem, tour, np.int64(customer)).gain > 0 for customer in route)
    assert improved >= 2
