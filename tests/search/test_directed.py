"""Distances that depend on the direction, against costs that are recomputed from the routes."""

import itertools
from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import Instance, check_solution, kernels, solve
from jaxgls.search.features import first_edges
from jaxgls.search.operators import segment_exchange
from jaxgls.search.operators.costs import Costs, Guidance
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.walks import tour_of
from jaxgls.search.wide.moving import moved
from jaxgls.solving.subproblems import decisions
from tests.search.oracles import Oracle
from tests.search.test_operators import OPERATORS, assert_consistent, move_of, seeds
from tests.support import instances, random_instance, random_routes


@pytest.mark.parametrize("operator", OPERATORS)
def test_every_move_gains_the_recomputed_change(operator):
    """Under a route limit, whose variant holds all that the other has. With a weight of 0, costs are the true ones."""
    kinds = Counter()

    @settings(max_examples=30)
    @given(instances(True, customers=st.integers(2, 36), directed=True), seeds, st.booleans())
    def check(instance, seed, is_guided):
        problem, tour = kernels.prepare(instance, routes=random_routes(instance, seed))
        penalties = np.tril(np.random.default_rng(seed).integers(0, 4, (problem.nodes,) * 2), -1).astype(np.uint8)
        weight = problem.controls.penalty_weight * np.int32(is_guided and operator is not OPERATORS[0])
        guidance = None if operator is OPERATORS[0] else Guidance(penalties.ravel(), weight, np.float32(0))

        def cost(tour):
            nodes, oracle = np.asarray(tour.nodes), Oracle(problem, tour)
            return oracle.length(*oracle.routes) + int(weight) * (penalties + penalties.T)[nodes[:-1], nodes[1:]].sum(
                dtype=int
            )

        for customer in np.random.default_rng(seed).integers(1, instance.customers + 1, 25, np.int32):
            move = move_of(operator, Scanner(), Costs(problem, guidance), tour, customer)
            after = kernels.apply_move(problem, tour, move)
            assert cost(tour) - cost(after) == move.gain
            assert_consistent(instance, problem, after)
            assert (after.skew == tour_of(problem, np.asarray(after.nodes), len(after.room)).skew).all()
            kinds[int(move.swap_count), bool(np.asarray(move.swaps)[0, 2])] += 1
            tour = after

    check()
    assert len(kinds) >= (5 if operator is OPERATORS[0] else 3)


@settings(max_examples=15)
@given(seeds, st.integers(3, segment_exchange.DIRECTED_BREADTH))
def test_no_exchange_of_two_segments_gains_once_the_operator_finds_nothing(seed, customers):
    """Its neighbours are then everyone, and the partial-gain rule loses nothing."""
    instance = replace(random_instance(seed, customers, 99, directed=True), route_limit=10_000)
    problem, tour = kernels.prepare(instance, routes=[range(1, customers + 1)])
    for customer in itertools.islice(itertools.cycle(range(1, customers + 1)), 12 * customers):
        tour = kernels.apply_move(
            problem, tour, move_of(OPERATORS[0], Scanner(), Costs(problem), tour, np.int32(customer))
        )
    (route,), length = kernels.routes_of(tour.nodes), Oracle(problem, tour).length
    for a, b, c in itertools.combinations(range(customers + 1), 3):
        assert length(route[:a] + route[b:c] + route[a:b] + route[c:]) >= length(route) <= length(route[::-1])


def test_a_gpus_tiles_find_and_make_the_same_moves():
    instance = random_instance(0, 30, 15, limited=True, directed=True)
    problem, tour = kernels.prepare(instance, routes=random_routes(instance, 0))
    first_cost, move_at_once = int(tour.cost), jax.jit(moved)
    for customer in np.arange(1, 31, dtype=np.int32):
        looped, tiled = (move_of(OPERATORS[0], how(), Costs(problem), tour, customer) for how in (Scanner, Tiles))
        assert looped[:3] == tiled[:3]
        after = kernels.apply_move(problem, tour, looped)
        jax.tree.map(np.testing.assert_array_equal, move_at_once(problem, tour, tiled)[0], after)
        tour = after
    assert tour.cost < first_cost


def optimum(instance):
    """Every order of the customers, cut into routes in the best way."""
    best = np.inf
    for order in itertools.permutations(range(1, instance.customers + 1)):
        costs = [0]
        for stop in range(1, len(order) + 1):
            fitting = (
                start for start in range(stop) if instance.demands[list(order[start:stop])].sum() <= instance.capacity
            )
            costs.append(min(costs[start] + check_cost(instance, order[start:stop]) for start in fitting))
        best = min(best, costs[-1])
    return best


def check_cost(instance, route):
    return instance.walk_cost(np.array([0, *route, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_small_instances_are_solved_to_optimality(seed):
    rng = np.random.default_rng(seed)
    places = {"matrix": rng.integers(1, 100, (7, 7))} if seed % 2 else {"coordinates": rng.integers(0, 999, (7, 2))}
    instance = Instance.from_arrays(
        demands=np.r_[0, rng.integers(1, 9, 6)], capacity=14, open_routes=seed != 1, **places
    )
    result = solve(instance, iterations=300)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost == optimum(instance)


def test_the_saving_of_an_edge_follows_its_direction():
    instance = Instance.from_arrays([[0, 10, 20], [40, 0, 5], [80, 160, 0]], [0, 1, 1], 2)
    problem, tour = kernels.prepare(instance, routes=[[1, 2]])
    saving = first_edges(problem, tour).feature("saving")[1] / problem.scales.distance * problem.scales.unit
    assert saving == pytest.approx(40 + 20 - 5)


@pytest.mark.parametrize("strategy", ["population", "subproblems"])
def test_the_strategies_improve_on_a_search_of_both_ways(strategy, monkeypatch):
    """The routes are too long for a piece, so stretches of them are fixed edges with two lengths."""
    monkeypatch.setattr(decisions, "PIECE_NODES", 120)
    instance = random_instance(3, 100 if strategy == "population" else 200, 40, directed=True)
    summed = Instance.from_arrays(instance.matrix + instance.matrix.T, instance.demands, instance.capacity)
    turned = [
        min(r, r[::-1], key=lambda way: instance.cost([way]))
        for r in solve(summed, iterations=600, strategy=strategy).routes
    ]
    result = solve(instance, iterations=600, strategy=strategy)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost < instance.cost(turned)
