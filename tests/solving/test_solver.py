import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Instance, JaxglsWarning, check_solution, evaluate, kernels, solve
from jaxgls.drivers.cpu import cpu_lane
from jaxgls.rules.language import STANDARD
from tests.support import compilations, instances, random_instance, rules

POINTS = np.random.default_rng(0).integers(0, 1000, (13, 2))
DEMANDS = np.r_[0, np.arange(1, 13)]
MATRIX = Instance.from_arrays(POINTS, DEMANDS, 30).distance(*np.indices((13, 13)))
EDGE_CASES = {
    "one customer": (POINTS[:2], [0, 1], 1),
    "two customers": (POINTS[:3], [0, 1, 1], 2),
    "all on the depot": (np.zeros((13, 2)), DEMANDS, 30),
    "all on one spot": (np.r_[[[0, 0]], np.full((12, 2), 50)], DEMANDS, 30),
    "zero-length edges": (POINTS[np.arange(13) // 2], DEMANDS, 30),
    "zero demand": (POINTS, np.zeros(13), 0),
    "one route": (POINTS, DEMANDS, 10**15),
    "one customer a route": (POINTS, np.r_[0, np.full(12, 7)], 7),
    "huge coordinates": (POINTS * 10**10, DEMANDS, 30),
    "huge demands": (POINTS, DEMANDS * (10**11) + (DEMANDS > 0), 30 * 10**11 + 12),
    "decimal demands": (POINTS, DEMANDS / 10, 3),
    "irrational demands": (POINTS, np.sqrt(DEMANDS), 9),
    "a matrix": (MATRIX, DEMANDS, 30),
    "forbidden edges": (np.where((MATRIX > 600) & (np.outer(DEMANDS, DEMANDS) > 0), 1e12, MATRIX), DEMANDS, 30),
}


def optimum(instance):
    """Held and Karp's shortest tour of every subset, then the best partition into subsets."""
    n = instance.customers
    d = instance.distance(*np.indices((n + 1, n + 1)))
    paths, tours = np.full((1 << n, n), np.inf), np.full(1 << n, np.inf)
    for subset in range(1, 1 << n):
        members = [i for i in range(n) if subset >> i & 1]
        if instance.demands[1:][members].sum() <= instance.capacity * (1 + 1e-13):
            for last in members:
                rest = subset ^ 1 << last
                paths[subset, last] = (paths[rest] + d[1:, last + 1]).min() if rest else d[0, last + 1]
            tours[subset] = (paths[subset] + d[1:, 0]).min()
    feasible, best = np.flatnonzero(tours < np.inf), np.zeros(1 << n)
    for subset in range(1, 1 << n):
        parts = feasible[(feasible & ~subset == 0) & (feasible & subset & -subset != 0)]
        best[subset] = (tours[parts] + best[subset ^ parts]).min()
    return best[-1]


@pytest.mark.parametrize("case", EDGE_CASES)
def test_edges_of_the_problem_solve_to_optimality(case):
    instance = Instance.from_arrays(*EDGE_CASES[case])
    result = solve(instance, "kgls", iterations=300)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost == optimum(instance)
    scores = evaluate(["kgls"], [instance], 3)
    assert np.isfinite([*scores.fitness, *scores.descriptors[0]]).all()


def test_totals_beyond_32_bits_of_the_kernels_units():
    """Each of 119 customers fills a vehicle almost alone, so prefix loads wrap around many times."""
    rng = np.random.default_rng(0)
    instance = Instance.from_arrays(
        rng.integers(0, 10**12, (120, 2)), np.r_[0, rng.integers(10**11, 10**12, 119)], 2 * 10**12
    )
    result = solve(instance, iterations=200)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost < result.initial_cost


@given(instances(), st.one_of(rules(), st.sampled_from(["0", "nan", "inf", "-inf", "penalty", "penalty + extra"])))
def test_any_rule_terminates_with_a_valid_solution(instance, rule):
    result = solve(instance, rule, iterations=15)
    assert result.iterations == 15
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost <= result.initial_cost * (1 + 1e-5)


def test_a_customer_exactly_at_the_route_limit_is_served():
    instance = Instance.from_arrays(
        [[0, 0], [1, 1], [0.5, 0], [0, 0.5]], [0, 1, 1, 1], 9, rounding="none", route_limit=2 * 2**0.5
    )
    routes = solve(instance, iterations=20).routes
    assert sorted(map(sorted, routes)) == [[1], [2, 3]]


def test_too_few_vehicles_is_a_warning():
    with pytest.warns(JaxglsWarning, match="VEHICLES of 2"):
        solve(Instance.from_arrays(POINTS, DEMANDS, 30, vehicles=2), iterations=1)


def test_fitness_and_descriptors_follow_the_paper():
    population, problems = ["kgls", "gls"], [random_instance(seed, size) for seed, size in enumerate((20, 70, 45))]
    scores = evaluate(population, problems, 20)
    for rule, fitness, descriptor in zip(population, scores.fitness, scores.descriptors, strict=True):
        results = [solve(instance, rule, iterations=20) for instance in problems]
        assert fitness == pytest.approx(np.mean([(r.cost - r.initial_cost) / r.initial_cost for r in results]))
        runs = [
            [round(e / sum(r.evaluated.values()), 6) for e in r.evaluated.values()]
            + [round(r.executed[operator] / e, 6) for operator, e in r.evaluated.items()]
            for r in results
        ]
        assert descriptor == pytest.approx(np.mean(runs, axis=0), abs=1e-12)
        assert descriptor.min() > 0


def test_counters_count_real_candidates_only():
    """A lone customer has no neighbour to try, only the empty route."""
    result = solve(Instance.from_arrays(POINTS[:2], [0, 1], 1), iterations=0)
    assert result.evaluated == {"lin_kernighan": 0, "cross_exchange": 0, "relocation_chain": 1}
    assert not any(result.executed.values())


class Spy:
    def __init__(self):
        self.jobs = []

    def run(self, jobs, *rest):
        self.jobs.extend(jobs)
        return jaxgls.Fused().run(jobs, *rest)


def test_a_repeated_tree_is_searched_once():
    spy = Spy()
    scores = evaluate(["gls", "kgls", "1 * length / (1 + penalty)"], [random_instance(0, 30)], 5, spy)
    assert len(spy.jobs) == 2
    assert scores.routes(0, 0) == scores.routes(2, 0)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"time_limit": 0.05}, "learned"),
        ({"time_limit": 0.06}, "kgls"),
        ({"time_limit": 0.05, "iterations": 5}, "kgls"),
        ({"time_limit": 0.05, "rule": "gls"}, "gls"),
        ({"iterations": 5}, "kgls"),
    ],
)
def test_learned_is_the_default_only_under_a_short_time_limit(arguments, expected):
    spy = Spy()
    solve(random_instance(0, 100), driver=spy, **arguments)
    assert spy.jobs[0].rule == jaxgls.simplify(expected)


def test_learned_is_the_default_under_a_route_limit_and_any_time_limit():
    solve(random_instance(0, 100, limited=True), driver=(spy := Spy()), time_limit=0.06)
    assert spy.jobs[0].rule == jaxgls.simplify("learned")


def test_the_history_has_every_new_best():
    instance = jaxgls.generate_instances(50)[2]
    bests = {solve(instance, "kgls", iterations=count).cost for count in range(41)}
    seconds, listed = zip(*solve(instance, "kgls", iterations=40).history, strict=True)
    assert len(bests) > 5 and bests <= set(listed)
    assert list(seconds) == sorted(seconds) and list(listed) == sorted(set(listed), reverse=True)


@pytest.mark.parametrize(
    "budget", [{"iterations": -1}, {"iterations": 1.5}, {"work": -1}, {"time_limit": float("nan")}, {"driver": "gpu"}]
)
def test_bad_budgets_and_drivers(budget):
    with pytest.raises(InputError, match=next(iter(budget))):
        solve(random_instance(0, 5), **budget)


@pytest.mark.parametrize(("limited", "directed"), [(False, False), (True, False), (True, True)])
@pytest.mark.long
def test_an_iteration_is_three_kernels_and_copies_no_matrix(limited, directed):
    problem, tour = kernels.prepare(random_instance(0, 30, limited=limited, directed=directed))
    hlo = cpu_lane.executor_for(STANDARD, problem, tour).run_chunk.as_text()
    iteration = hlo[hlo.index("\nENTRY") :]
    for _ in ("searches", "iterations"):
        (body,) = re.findall(r" while\(.*body=(\S+?),", iteration)
        iteration = hlo[hlo.index(f"\n{body} ") :].partition("\n}")[0]
    assert not re.search(r" (while|conditional)\(", iteration)
    assert iteration.count('xla_cpu_small_call="true"') == 3
    matrix = rf"= \w+\[{problem.nodes**2}\]\S* "
    assert re.search(matrix + "dynamic-update-slice", hlo)
    assert not re.search(matrix + r"copy\(", hlo)


def test_a_new_rule_instance_or_setting_compiles_nothing():
    evaluate(["kgls", "gls"], [random_instance(0, 30)], 1)
    with compilations() as compiled:
        evaluate(
            ["min(regret, 3) / age", "noise"], [random_instance(1, 77)], 2, settings=jaxgls.SearchSettings(moves=2)
        )
        assert compiled == []
        kernels.tour_cost(*kernels.prepare(random_instance(0, 3), nodes=19))
        assert compiled  # the listener does hear compilations
