import numpy as np
import pytest

from jaxgls import InputError, SearchSettings, check_solution, evaluate, generate_instances, solve

INSTANCES = generate_instances(100, seed=0)[::10]
LONG_ITERATIONS = "width / (1 + penalty) + extra"


def test_a_unit_is_about_an_iteration_of_kgls_and_longer_iterations_buy_nothing():
    scores = evaluate(["kgls", LONG_ITERATIONS], INSTANCES, work=60)
    assert (scores.work == 60).all()
    plain, long = scores.iterations.mean(axis=1)
    assert plain == pytest.approx(60, rel=0.3)
    assert long < 0.7 * plain
    candidates = scores.evaluated.sum(axis=(1, 2))
    assert candidates[1] == pytest.approx(candidates[0], rel=0.1)


def test_a_rule_pays_for_its_terminals_and_nodes():
    """The second factor is exactly 1, which `simplify` cannot know, so these rules make the same search."""
    rules = ["width / (1 + penalty)", "width / (1 + penalty) * ((regret + 3) / (3 + regret))"]
    scores = evaluate(rules, INSTANCES, 200)
    assert (scores.evaluated[0] == scores.evaluated[1]).all()
    assert (scores.work[0] < scores.work[1]).all()


def test_work_ends_a_search_within_an_iteration_with_a_valid_solution():
    instance, settings = INSTANCES[4], SearchSettings(moves=300, max_penalties=3000, focus=0)
    cut, whole = (solve(instance, settings=settings, **limit) for limit in ({"work": 2}, {"iterations": 1}))
    assert check_solution(instance, cut.routes, cut.cost).valid
    assert sum(cut.executed.values()) < sum(whole.executed.values()) / 2
    assert solve(instance, work=0).evaluated == solve(instance, iterations=0).evaluated


def test_prices_stay_as_stored_runs_knew_them():
    assert evaluate(["kgls", "evolved"], INSTANCES[:3], 50).work.tolist() == [[35, 37, 40], [65, 66, 65]]


def test_each_instance_may_have_its_own_seed():
    scores = evaluate(["kgls", "random"], [INSTANCES[5]] * 3, 20, seeds=np.array([4, 9, 4]))
    for column, seed in enumerate([4, 9, 4]):
        alone = solve(INSTANCES[5], "random", iterations=20, settings=SearchSettings(seed=seed))
        assert scores.evaluated[1, column].tolist() == list(alone.evaluated.values())
    assert (scores.evaluated[:, 0] != scores.evaluated[:, 1]).any()
    with pytest.raises(InputError, match="2 seeds for 9 instances"):
        evaluate(["kgls"], INSTANCES, seeds=[1, 2])
