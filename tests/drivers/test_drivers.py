import math
import re
from collections import Counter
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxgls
from jaxgls import Batched, Fused, SearchSettings, Watch, check_solution, evaluate, solve
from jaxgls.drivers import comparison
from jaxgls.drivers.cpu import cpu_lane
from jaxgls.drivers.gpu import pool_size
from jaxgls.drivers.gpu.rounds import next_ranking, next_round
from jaxgls.rules.language import STANDARD
from jaxgls.rules.tiers import Extent
from jaxgls.search import prepare
from jaxgls.search.wide import width
from tests.compiling import unoptimised
from tests.support import (
    DEEP,
    EVERY_TERMINAL,
    compilations,
    instances,
    random_instance,
    random_tour,
    rules_with_dials,
    stacked,
)

seeds = st.integers(0, 10**6)
SETTINGS = st.builds(
    SearchSettings,
    moves=st.sampled_from([1, 6, 30]),
    max_penalties=st.sampled_from([1, 4, 50]),
    penalty_weight=st.sampled_from([0.01, 0.6]),
    focus=st.sampled_from([0, 1, 12]),
    chain_slack=st.sampled_from([0.4, 10]),  # with much slack, chains queue up for the tiles that visits share
    patience=st.sampled_from([1, 100]),
    fixed_weight=st.booleans(),
    keep_all=st.booleans(),
)
# Each pool's shape compiles anew, so all tests share those of 16 lanes and 240 nodes.
ONE_DEVICE = jax.devices()[:1]
POOL, TILES = Batched(devices=ONE_DEVICE), Batched(devices=ONE_DEVICE, tiled=True)


@pytest.fixture(autouse=True)
def other_padding_when_batched(monkeypatch):
    """The fused driver pads these instances to 120 nodes."""
    run = Batched.run

    def run_with_more_padding(*arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(prepare, "NODE_BUCKETS", (240,))
            return run(*arguments, **keywords)

    monkeypatch.setattr(Batched, "run", run_with_more_padding)


@pytest.fixture(autouse=True)
def narrow_rounds(monkeypatch):
    """Those of a large pool have every queue, and cut visits short. The slow tests of the kernels have wide ones."""
    monkeypatch.setattr(width, "MOST_WIDE_LANES", 0)
    monkeypatch.setitem(pool_size.SMALLEST_POOL, "accelerator", 16)
    monkeypatch.setattr("jaxgls.drivers.gpu.rounds.SCATTERED_FROM", 16 * 300)


def assert_same(scores, expected):
    for name in ("costs", "initial_costs", "evaluated", "executed", "iterations", "work"):
        np.testing.assert_array_equal(getattr(scores, name), getattr(expected, name))
    np.testing.assert_array_equal(*(one.described_by(["time", "transitions"]) for one in (scores, expected)))
    for lane in np.ndindex(scores.costs.shape):
        assert scores.routes(*lane) == expected.routes(*lane)


@settings(max_examples=8, phases=[Phase.generate])
@given(st.data(), SETTINGS)
def test_both_drivers_give_the_same_routes_costs_and_counters(data, search):
    drawn = data.draw(rules_with_dials(max_leaves=8))
    population = [EVERY_TERMINAL, "kgls", "learned", "evolved", "random", "nan", "width + penalty", drawn]
    problems = [data.draw(instances(st.just(False))), random_instance(data.draw(seeds), 40)]
    limits = {"iterations": 4, "work": data.draw(st.sampled_from([None, 1, 2])), "seeds": [0, data.draw(seeds)]}
    scores = evaluate(population, problems, driver="fused", settings=search, **limits)
    for driver in (POOL, TILES):
        assert_same(evaluate(population, problems, driver=driver, settings=search, **limits), scores)
    assert all(check_solution(problems[k], scores.routes(i, k), scores.costs[i, k]).valid for i, k in np.ndindex(8, 2))


@settings(max_examples=3, phases=[Phase.generate])
@given(rules_with_dials(), seeds, instances(True, customers=st.integers(6, 36), directed=True))
def test_they_agree_under_route_limits_and_directed_distances_with_deep_rules_and_lanes_refilled(rule, seed, instance):
    """As loops. The slow tests of the kernels have route limits for tiles."""
    population = [EVERY_TERMINAL, DEEP, "kgls", "gls", "evolved", rule]
    problems, driver = (
        [*(random_instance(seed + k, 20, limited=True, directed=True) for k in range(3)), instance],
        Batched(None, jax.devices()[-1:]),
    )
    with pytest.MonkeyPatch.context() as patch, unoptimised():
        patch.setattr(pool_size, "MAX_ENTRIES", 20 * 240**2)
        patch.setattr(pool_size, "LIBRARY_ROWS", 2)
        scores = evaluate(population, problems, 3, driver)
    assert_same(scores, evaluate(population, problems, 3, "fused"))
    assert driver.tally["lanes"] == 16


@pytest.mark.parametrize("directed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_they_agree_on_tours(directed):
    population = ["tour", "kgls", "rank - penalty + extra; chain: 2", "alpha / (1 + penalty); weight: 0.1"]
    tours = [random_tour(nodes, nodes, directed) for nodes in (2, 5, 30, 70)]
    for limits in ({"iterations": 3}, {"work": 2, "settings": SearchSettings(moves=2, focus=0, keep_all=True)}):
        with unoptimised():
            scores = evaluate(population, tours, driver=TILES, **limits)
        assert_same(scores, evaluate(population, tours, driver="fused", **limits))
        assert scores.executed.sum(axis=(0, 1)).all()


def test_an_iteration_takes_few_rounds_and_most_of_them_move():
    driver, rules = Batched(devices=ONE_DEVICE, tiled=True), ["kgls", "gls", "learned", "random"]
    evaluate(rules, jaxgls.generate_instances(200, seed=0)[::23], 25, driver)
    tally = driver.tally
    assert tally["rounds"] <= 50 * 25
    assert tally["moves"] >= 0.6 * tally["busy"]
    assert tally["queued"] <= 0.04 * tally["busy"]


def test_doctor_reports_and_compares(cli, monkeypatch):
    monkeypatch.setattr(Batched, "chosen_devices", lambda _: ONE_DEVICE)
    code, out, _ = cli("doctor", "--lanes", 3, "--lanes", 16, "--customers", 30)
    assert code == 0
    for expected in (f"jax:{'':28}{jax.__version__}", "Device", "Cache:", "3 of 3 equal", "16 of 16 equal", "agree"):
        assert expected in out
    code, out, _ = cli("doctor", "--benchmark", "--lanes", 16, "--customers", 30)
    assert (code, f"- jax: {jax.__version__}" in out, "Cache" in out) == (0, True, False)
    assert re.search(r"\n\n\| searches .* together .*\n\|--:.*\n\| 16 (\| [\d,]+ ){3}\| 16 of 16 equal \|\n\n", out)
    monkeypatch.setattr(comparison, "compare_drivers", lambda *_: comparison.Comparison(1, 2, 3, equal=7))
    code, out, _ = cli("doctor", "--lanes", 8)
    assert (code, "7 of 8 equal" in out, "resumed with another driver" in out) == (1, True, True)
    assert cli("doctor", "--lanes", 0)[0] == 2


def test_each_device_gets_a_pool():
    """One device twice, since each compiles for itself. The test with route limits runs on the other."""
    population, problems = (
        [f"width / ({k} + penalty)" for k in range(1, 11)],
        [random_instance(k, 18) for k in range(2)],
    )
    driver = Batched(devices=ONE_DEVICE * 2)
    assert_same(evaluate(population, problems, 30, driver), evaluate(population, problems, 30, "fused"))
    assert driver.tally["lanes"] == 2 * 16
    assert Batched().chosen_devices() == jax.devices()


@pytest.mark.parametrize(("limited", "depth"), [(False, 8), (True, 16)])
@pytest.mark.parametrize(("kernel", "most_reductions"), [(next_round, 100), (next_ranking, 25)])
def test_for_cuda_a_pool_has_no_branch_few_reductions_and_no_large_array(
    kernel, most_reductions, limited, depth, monkeypatch
):
    monkeypatch.setattr(width, "MOST_WIDE_LANES", 16 * limited)
    prepared = jaxgls.kernels.prepare(random_instance(0, 200, limited=limited))
    shape = pool_size.Shape.of(STANDARD, prepared)
    extent = Extent(depth, more=limited)
    problems = stacked([prepared.problem] * 32)
    traced = jax.jit(partial(kernel, STANDARD, extent)).trace(pool_size.pool_shapes(shape, extent, 16), problems)

    def equations(jaxpr):
        for equation in jaxpr.eqns:
            yield equation
            for inner in jax.tree.leaves(list(equation.params.values())):
                yield from equations(getattr(inner, "jaxpr", inner)) if hasattr(inner, "eqns") else ()

    steps = [step for step in equations(traced.jaxpr.jaxpr) if not step.params.get("branches_platforms")]
    used = Counter(step.primitive.name for step in steps)
    assert not {"while", "cond", "sort", "pure_callback"} & set(used)
    assert bool(used["scan"]) == (depth > 8)  # its length is fixed
    # Each of these ends a fusion, so they set the number of kernels.
    assert sum(count for name, count in used.items() if re.match("reduce|cum|arg|scatter", name)) <= most_reductions
    # The assembler of CUDA 13.0 drops a negation on its way into a maximum of three integers.
    negated = {id(step.outvars[0]) for step in steps if step.primitive.name in ("abs", "neg")}
    extremes = [
        step for step in steps if step.primitive.name in ("max", "min") and step.outvars[0].aval.dtype == np.int32
    ]
    assert not negated & {id(operand) for step in extremes for operand in step.invars}
    sizes = {math.prod(value.aval.shape) for step in steps for value in step.outvars}
    assert max(sizes - {16 * 240**2, 32 * 240**2}) <= 16 * 15_000  # but for the penalties and the distances


def test_threads_chunks_and_company_change_nothing(monkeypatch):
    population, problems = ["kgls", EVERY_TERMINAL], [random_instance(seed, 60) for seed in range(3)]
    expected = evaluate(population, problems, 30, Fused(threads=3))
    monkeypatch.setattr(cpu_lane, "SMALLEST_CHUNK", 7)
    monkeypatch.setattr(cpu_lane, "CHUNK_SECONDS", 0)
    assert_same(evaluate(population, problems, 30, Fused(threads=1), time_limit=1000), expected)
    alone = solve(problems[2], EVERY_TERMINAL, iterations=30)
    assert (alone.routes, list(alone.evaluated.values())) == (expected.routes(1, 2), expected.evaluated[1, 2].tolist())


@pytest.mark.parametrize("visits", [7, 10**6])
def test_a_search_in_a_batch_is_what_it_is_alone_wherever_chunks_end(monkeypatch, visits):
    population, problem = [f"width / ({k} + penalty)" for k in range(1, 20)], random_instance(0, 40)
    monkeypatch.setattr(cpu_lane, "UNTIMED_CHUNK", 120 * visits)
    monkeypatch.setattr(cpu_lane, "CHUNK_SECONDS", 0)
    finished = []
    scores = evaluate(population, [problem] * 2, 3, Fused(1), seeds=[1, 2], watch=Watch(on_finished=finished.append))
    assert sum(finished) == 38
    assert (max(finished) == 16) == (visits > 7)
    for rule, column in np.ndindex(19, 2):
        alone = solve(problem, population[rule], iterations=3, settings=SearchSettings(seed=1 + column))
        assert (alone.cost, alone.routes) == (scores.costs[rule, column], scores.routes(rule, column))
        assert list(alone.evaluated.values()) == scores.evaluated[rule, column].tolist()


def test_the_batched_loop_makes_no_implicit_transfer_and_compiles_nothing():
    population, problems = (
        [f"width / ({k} + penalty)" for k in range(1, 7)],
        [random_instance(seed, 30) for seed in range(2)],
    )
    evaluate(population, problems, 1, POOL)
    driver = Batched(devices=ONE_DEVICE)
    jax.config.update("jax_transfer_guard", "disallow")  # the context manager would not reach the driver's threads
    try:
        with compilations() as compiled:
            evaluate([f"length / ({k} + penalty)" for k in range(1, 7)], problems[::-1], 6, driver)
    finally:
        jax.config.update("jax_transfer_guard", "allow")
    assert compiled == []
    assert driver.tally["reads"] < driver.tally["rounds"] / 10


@pytest.mark.parametrize("driver", ["fused", POOL], ids=["fused", "batched"])
def test_a_time_limit_or_a_stop_ends_endless_searches_with_valid_solutions(driver):
    population, problems = (
        [f"width / ({k} + penalty)" for k in range(1, 7)],
        [random_instance(seed, 30) for seed in range(2)],
    )
    watch = Watch(on_progress=lambda *_: watch.stop.set())
    for options in ({"time_limit": 0.05}, {"iterations": 10**9, "watch": watch}):
        scores = evaluate(population, problems, driver=driver, **options)
        assert (scores.costs <= scores.initial_costs).all()
        assert all(check_solution(problems[k], scores.routes(i, k)).valid for i, k in np.ndindex(6, 2))
