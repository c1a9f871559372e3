"""The search one iteration at a time."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Language, SearchSettings, check_solution, evaluate, kernels
from jaxgls.search.state import first_state
from jaxgls.search.walks import walk_of
from tests.compiling import unoptimised
from tests.support import EVERY_TERMINAL, instances, random_instance, random_routes, random_tour

INSTANCE = random_instance(0, 60)
PROBLEM, TOUR = kernels.prepare(INSTANCE)
NAMES = Language().terminal_names
ITERATIONS = 25


@jax.jit
def scanned(problem, state, program):
    return jax.lax.scan(lambda state, _: kernels.step(problem, state, program), state, length=ITERATIONS)


@cache
def searched(rule):
    return scanned(PROBLEM, kernels.init(PROBLEM, TOUR), kernels.compile_rule(rule))


def padded(routes):
    walk = walk_of(routes)
    return np.pad(walk, (0, 200 - len(walk))).astype(np.int32)


def assert_same_states(ours, theirs):
    jax.tree.map(np.testing.assert_array_equal, ours, theirs)


@pytest.mark.parametrize("rule", ["kgls", "learned", EVERY_TERMINAL], ids=["kgls", "learned", "every terminal"])
def test_steps_give_the_routes_and_counters_of_a_whole_search(rule):
    state, _ = searched(rule)
    whole = kernels.run_lane(PROBLEM, TOUR, kernels.compile_rule(rule), ITERATIONS)
    assert_same_states((state.best, state.evaluated, state.executed), (whole.tour, whole.evaluated, whole.executed))
    assert kernels.routes_of(state.best.nodes) == jaxgls.solve(INSTANCE, rule, iterations=ITERATIONS).routes


def test_steps_on_a_tour_give_the_route_and_counters_of_a_whole_search():
    instance = random_tour(0, 50)
    problem, tour = kernels.prepare(instance)
    with unoptimised():
        state, _ = scanned(problem, kernels.init(problem, tour), kernels.compile_rule("tour"))
    expected = evaluate(["tour"], [instance], ITERATIONS)
    assert kernels.routes_of(state.best.nodes) == expected.routes(0, 0)
    assert_same_states((state.evaluated, state.executed), (expected.evaluated[0, 0], expected.executed[0, 0]))


def test_the_info_of_each_step_is_what_a_recording_has():
    state, info = searched("kgls")
    table = jaxgls.record(INSTANCE, "kgls", iterations=ITERATIONS).iterations
    np.testing.assert_array_equal(info.cost, table["cost"])
    np.testing.assert_array_equal(info.kept, table["accepted"])
    np.testing.assert_array_equal(info.best_cost, np.minimum.accumulate(np.minimum(info.cost, info.best_cost[0])))
    assert 0 < info.kept.sum() < ITERATIONS
    first = kernels.init(PROBLEM, TOUR)
    np.testing.assert_array_equal(info.moves.sum(axis=0), state.executed - first.executed)
    np.testing.assert_array_equal(info.evaluated.sum(axis=0), state.evaluated - first.evaluated)
    assert int(info.work.sum()) == evaluate(["kgls"], [INSTANCE], ITERATIONS).work[0, 0]


def test_the_seed_is_the_problems_unless_one_is_given():
    seeded = kernels.prepare(INSTANCE, SearchSettings(seed=7))
    assert_same_states(kernels.init(*seeded), kernels.init(PROBLEM, TOUR, seed=7))
    state, _ = scanned(PROBLEM, kernels.init(PROBLEM, TOUR, 7), kernels.compile_rule("random"))
    expected = evaluate(["random"], [INSTANCE] * 2, ITERATIONS, seeds=[7, 0]).evaluated[0].tolist()
    assert state.evaluated.tolist() == expected[0] != expected[1]


def test_utilities_guide_as_a_rule_does_that_does_not_read_the_penalty():
    """The rule reads the seed, the past and the best solution, so the features must be those of the state."""
    program = kernels.compile_rule("width + noise + age + failures + best")
    state = kernels.init(PROBLEM, TOUR, 3)
    expected, _ = scanned(PROBLEM, state, program)
    for _ in range(ITERATIONS):
        state, _ = kernels.step(PROBLEM, state, kernels.interpret(program, kernels.edge_features(PROBLEM, state)))
    assert_same_states(state, expected)


def test_the_features_of_a_state_have_its_penalties():
    state, _ = searched("kgls")
    tails, heads = np.asarray(state.tour.nodes[:-1]), np.asarray(state.tour.nodes[1:])
    table = np.asarray(state.penalties).reshape(PROBLEM.nodes, PROBLEM.nodes)
    expected = table[np.maximum(tails, heads), np.minimum(tails, heads)]
    np.testing.assert_array_equal(kernels.edge_features(PROBLEM, state)[NAMES.index("penalty")], expected)
    assert expected.any()


def test_a_step_is_a_constant_to_a_gradient():
    def loss(utilities):
        return kernels.step(PROBLEM, kernels.init(PROBLEM, TOUR), utilities)[1].cost * utilities[0]

    utilities = np.linspace(1, 2, len(TOUR.nodes) - 1, dtype=np.float32)
    assert jax.grad(loss)(utilities)[:2].tolist() == [loss(utilities), 0]


def test_utilities_must_be_one_for_each_edge():
    with pytest.raises(InputError, match="60 utilities for 160 edges"):
        kernels.step(PROBLEM, first_state(TOUR, 0), np.ones(60))


def spoiled(routes, rng):
    """Moves a customer, joins two routes, repeats or drops a customer, or adds one that does not exist."""
    walk = walk_of(routes)
    place = rng.integers(1, len(walk) - 1)
    changes = [
        np.insert(np.delete(walk, place), rng.integers(1, len(walk) - 1), walk[place]),
        np.delete(walk, rng.choice(np.flatnonzero(walk == 0))),
        np.insert(walk, place, rng.integers(0, walk.max() + 2)),
        np.where(np.arange(len(walk)) == place, rng.integers(0, walk.max() + 2), walk),
    ]
    return changes[rng.choice(4, p=[0.4, 0.4, 0.1, 0.1])]


@settings(max_examples=200)
@given(
    instances(st.just(False), "nearest")
    | instances(st.just(True), "nearest", customers=st.integers(6, 36), directed=True),
    st.integers(0, 10**6),
)
def test_a_solution_is_feasible_if_the_checker_says_so(instance, seed):
    problem, tour = kernels.prepare(instance, nodes=120)
    state = first_state(tour, 0)
    walk = spoiled(kernels.routes_of(tour.nodes), np.random.default_rng(seed))
    routes = kernels.routes_of(walk)
    entered, is_feasible = kernels.with_solution(problem, state, np.pad(walk, (3, 197 - len(walk))))
    assert is_feasible == check_solution(instance, routes).valid
    if not is_feasible:
        assert_same_states(entered, state)
    elif instance.cost(routes) != instance.cost(kernels.routes_of(tour.nodes)):
        expected = kernels.prepare(instance, routes=routes, nodes=120).tour
        assert_same_states(entered.tour._replace(empty_route=0), expected._replace(empty_route=0))
        assert kernels.tour_cost(problem, entered.best) == min(
            kernels.tour_cost(problem, one) for one in (tour, expected)
        )


def test_a_route_that_the_search_was_given_at_the_very_limit_stays_feasible():
    points, routes = [[0, 0], [100.1, 7], [130, 33.3], [90, 70.7], [-10, 5], [-20, 9], [-30, 0]], [[1, 2, 3], [4, 5, 6]]
    arrays = points, [0] + [1] * 6, 3
    limit = jaxgls.Instance.from_arrays(*arrays, rounding="none").cost(routes[:1])
    problem, tour = kernels.prepare(
        jaxgls.Instance.from_arrays(*arrays, rounding="none", route_limit=limit), routes=routes
    )
    assert tour.arrival[4] > problem.limit.longest
    assert kernels.with_solution(problem, first_state(tour, 0), [1, 2, 3, 0, 5, 4, 6])[1]
    assert not kernels.with_solution(problem, first_state(tour, 0), [2, 1, 3, 0, 4, 5, 6])[1]


def test_a_state_takes_a_plain_number_as_its_seed():
    branched, _ = kernels.step(PROBLEM, kernels.init(PROBLEM, TOUR)._replace(seed=3), None)
    assert_same_states(branched, kernels.step(PROBLEM, kernels.init(PROBLEM, TOUR, 3), None)[0])


def test_a_tour_takes_one_route_only():
    problem, tour = kernels.prepare(instance := random_tour(0, 6))
    entered, is_feasible = kernels.with_solution(problem, first_state(tour, 0), [2, 4, 1, 5, 3, 0])
    assert is_feasible
    assert_same_states(entered.tour, kernels.prepare(instance, routes=[[2, 4, 1, 5, 3]]).tour)
    assert not kernels.with_solution(problem, first_state(tour, 0), [2, 4, 0, 1, 5, 3])[1]


def test_a_load_that_wraps_around_is_not_feasible():
    points = np.random.default_rng(0).uniform(0, 1000, (17, 2))
    problem, tour = kernels.prepare(jaxgls.Instance.from_arrays(points, [0] + [2**28, 2**28 + 1] * 8, 2**28 + 2))
    assert problem.demands.sum(dtype=np.int64) == 2**32 + 8
    assert not kernels.with_solution(problem, first_state(tour, 0), np.arange(17))[1]


def test_the_solution_that_a_state_has_changes_nothing():
    state, _ = searched("kgls")
    entered, is_feasible = kernels.with_solution(PROBLEM, state, padded(kernels.routes_of(state.tour.nodes)[::-1]))
    assert is_feasible
    assert_same_states(entered, state)


def test_the_next_step_descends_from_what_changed_and_nothing_else():
    state, _ = searched("kgls")
    routes = kernels.routes_of(state.tour.nodes)
    longest = max(routes, key=len)
    longest[1], longest[-2] = longest[-2], longest[1]
    entered, _ = kernels.with_solution(PROBLEM, state, padded(routes))
    _, info = kernels.step(PROBLEM, entered, None)
    assert info.cost < INSTANCE.cost(routes) == kernels.tour_cost(PROBLEM, entered.tour)
    assert 0 < info.evaluated.sum() < kernels.init(PROBLEM, entered.tour).evaluated.sum() / 2
    assert kernels.step(PROBLEM, state, None)[1].evaluated.sum() == 0


def test_a_solution_that_stays_too_dear_is_not_kept():
    state, _ = searched("kgls")
    entered, _ = kernels.with_solution(PROBLEM, state, padded(random_routes(INSTANCE, 1)))
    after, info = kernels.step(PROBLEM, entered, None)
    assert (info.kept, info.cost > info.best_cost) == (False, True)
    assert_same_states((after.tour, after.best), (state.tour, state.best))


def test_a_cheaper_solution_is_the_best_at_once():
    best = searched("kgls")[0].best
    entered, _ = kernels.with_solution(PROBLEM, kernels.init(PROBLEM, TOUR), padded(kernels.routes_of(best.nodes)))
    assert entered.best.cost == entered.accepted.cost == best.cost < kernels.init(PROBLEM, TOUR).best.cost
