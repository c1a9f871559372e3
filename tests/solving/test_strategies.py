import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import InputError, Instance, SearchSettings, Watch, check_solution, evaluate, solve
from jaxgls.drivers.budget import Budget
from jaxgls.solving import lane_runner
from jaxgls.solving.defaults import default_strategy
from jaxgls.solving.strategies import STRATEGIES
from jaxgls.solving.subproblems import decisions
from tests.solving.test_solver import EDGE_CASES, optimum
from tests.support import compilations, instances, random_instance, random_routes, rules_with_dials

MANY = ("population", "subproblems")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Of a size that other tests compile too."""
    monkeypatch.setattr(decisions, "PIECE_NODES", 120)


@pytest.mark.parametrize("strategy", MANY)
@pytest.mark.parametrize("case", EDGE_CASES)
def test_edges_of_the_problem_solve_to_optimality(case, strategy):
    instance = Instance.from_arrays(*EDGE_CASES[case])
    result = solve(instance, iterations=400, strategy=strategy)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost == optimum(instance)


@settings(max_examples=30)
@given(instances(), rules_with_dials(), st.sampled_from(list(STRATEGIES)), st.integers(0, 99))
def test_any_rule_from_any_start_spends_its_budget_and_does_no_harm(instance, rule, strategy, iterations):
    start = random_routes(instance, 0)
    result = solve(instance, rule, iterations=iterations, routes=start, strategy=strategy)
    assert check_solution(instance, result.routes, result.cost).valid
    assert (result.iterations, result.strategy) == (iterations, strategy)
    assert result.cost <= result.initial_cost == instance.cost(start)
    times, costs = np.transpose(result.history)
    assert (costs[0], costs[-1]) == (result.initial_cost, result.cost)
    assert (np.diff(costs) < 0).all()
    assert (np.diff([0, *times, result.seconds]) >= 0).all()


@pytest.mark.parametrize("budget", [{"iterations": 600}, {"work": 300}])
@pytest.mark.parametrize(
    ("strategy", "instance"),
    [
        ("population", random_instance(0, 100, 8)),
        ("subproblems", random_instance(0, 900, 8)),
        ("subproblems", random_instance(0, 900, 150)),
        ("subproblems", random_instance(0, 500, 30, limited=True)),
    ],
)
def test_without_a_time_limit_threads_change_nothing_but_rules_and_seeds_do(strategy, instance, budget, monkeypatch):
    monkeypatch.setattr("jaxgls.drivers.cpu.fused.available_cores", lambda: 5)

    def outcome(rule="kgls", **options):
        result = solve(instance, rule, strategy=strategy, **budget, **options)
        assert check_solution(instance, result.routes, result.cost).valid
        assert result.cost < result.initial_cost
        return result.routes, result.iterations, result.evaluated, [cost for _, cost in result.history]

    alone = outcome(threads=1)
    assert alone == outcome(threads=5)
    assert alone != outcome("gls")
    assert alone != outcome(settings=SearchSettings(seed=1))


def test_iterations_alone_give_the_search_that_training_runs():
    instance = random_instance(3, 60)
    assert solve(instance, iterations=50).routes == evaluate(["kgls"], [instance], 50).routes(0, 0)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_start_that_is_better_only_below_the_kernels_precision_is_kept(strategy):
    unit, matrix = 2.0**-18, np.zeros((3, 3))
    matrix[0, 1:] = matrix[1:, 0] = 1 + 0.6 * unit
    matrix[1, 2] = matrix[2, 1] = 2 + 1.4 * unit
    instance = Instance.from_arrays(matrix, [0, 1, 1], 2)
    assert instance.cost([[1], [2]]) < instance.cost([[1, 2]])
    assert len(solve(instance, iterations=5).routes) == 1
    assert sorted(solve(instance, iterations=5, routes=[[1], [2]], strategy=strategy).routes) == [[1], [2]]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_start_with_a_route_for_each_customer_and_empty_ones(strategy):
    instance = random_instance(0, 30)
    start = [[], *([customer] for customer in range(1, 31)), []]
    result = solve(instance, iterations=100, routes=start, strategy=strategy)
    assert check_solution(instance, result.routes).valid
    assert len(result.routes) < 10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"routes": [[1, 2], [3]]}, "not valid: .*not visited"),
        ({"strategy": "many"}, "strategy"),
        ({"threads": 0}, "threads"),
        ({"strategy": "population", "driver": "batched"}, "need the fused driver"),
    ],
)
def test_bad_starts_and_strategies(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(random_instance(0, 5), **arguments)


@pytest.mark.parametrize(
    ("customers", "budget", "expected"),
    [
        (200, Budget(time_limit=20), "population"),
        (200, Budget(time_limit=0.05), "single"),
        (3000, Budget(time_limit=20), "subproblems"),
        (3000, Budget(100, time_limit=20), "single"),
        (20_001, Budget(100), "subproblems"),
    ],
)
def test_the_default_strategy(customers, budget, expected):
    assert default_strategy(random_instance(0, customers), budget, threads=1) == expected


@pytest.mark.parametrize("strategy", MANY)
def test_a_stop_or_a_time_limit_ends_many_lanes_with_the_best_so_far_and_nothing_compiles(strategy):
    instance, watch = random_instance(0, 100 if strategy == "population" else 600), Watch()
    solve(instance, iterations=0, strategy=strategy)
    watch.on_progress = lambda iterations, _: iterations > 300 and watch.stop.set()
    with compilations() as compiled:
        stopped = solve(instance, time_limit=1e6, strategy=strategy, watch=watch)
        timed = solve(instance, time_limit=0.3, strategy=strategy)
    assert compiled == []
    assert stopped.cost < stopped.initial_cost
    assert timed.seconds >= 0.3
    assert all(check_solution(instance, result.routes, result.cost).valid for result in (stopped, timed))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_stop_does_not_wait_for_the_compiler(strategy, monkeypatch):
    instance, watch, released = random_instance(0, 30), Watch(), threading.Event()
    monkeypatch.setattr(lane_runner, "executor_for", lambda *_: (watch.stop.set(), released.wait(60)))
    result = solve(instance, time_limit=1e6, strategy=strategy, watch=watch)
    assert any(thread.name.startswith(lane_runner.COMPILER_THREAD) for thread in threading.enumerate())
    released.set()
    assert check_solution(instance, result.routes, result.initial_cost).valid


def test_subproblems_hold_nothing_quadratic():
    def peak(customers):
        tracemalloc.start()
        solve(random_instance(0, customers, 12), iterations=1, strategy="subproblems")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)
    assert peak(6000) < 4.2 * peak(1500)


@pytest.mark.parametrize("strategy", ["single", "population"])
def test_an_instance_too_large_for_a_matrix_is_refused_with_the_remedy(strategy):
    with pytest.raises(InputError, match=r"up to 20,000 customers.*'subproblems'"):
        solve(random_instance(0, 20_001), strategy=strategy)
