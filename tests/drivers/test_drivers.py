import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import Batched, Fused, InputError, Watch, check_solution, evaluate, kernels, parse_rule, solve
from jaxgls.drivers import cpu_lane, lane_pool
from jaxgls.drivers.choice import get_driver
from jaxgls.rules.language import STANDARD
from jaxgls.search import prepare
from jaxgls.search.lane import Orders
from jaxgls.search.steps import STEPS
from tests.support import compilations, instances, random_instance, rules_with_dials

seeds = st.integers(0, 10**6)
EVERY_TERMINAL = parse_rule(
    f"({' + '.join(STANDARD.terminal_names)}) / (1 + penalty * 4); weight: 1 / demand; threshold: noise; chain: nearest"
)
# Each pool's shape compiles anew, so all tests share these two: 4 lanes as tiles, and 16 as groups of loops.
ONE_DEVICE = jax.devices()[:1]
TILES = Batched(memory=1_200_000, devices=ONE_DEVICE, tiled=True)
LOOPS = Batched(devices=ONE_DEVICE)


@pytest.fixture(autouse=True)
def other_padding_when_batched(monkeypatch):
    """The fused driver pads these instances to 120 nodes."""
    run = Batched.run

    def run_with_less_padding(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(prepare, "NODE_BUCKETS", (45,))
            patch.setattr(prepare, "ROUTE_SHARE", 1)
            return run(*arguments)

    monkeypatch.setattr(Batched, "run", run_with_less_padding)


def assert_same(scores, expected):
    for name in ("costs", "initial_costs", "evaluated", "executed", "iterations", "work"):
        np.testing.assert_array_equal(getattr(scores, name), getattr(expected, name))
    for lane in np.ndindex(scores.costs.shape):
        assert scores.routes(*lane) == expected.routes(*lane)


@settings(max_examples=10)
@given(st.data())
def test_both_drivers_give_the_same_routes_costs_and_counters(data):
    population = data.draw(
        st.permutations([EVERY_TERMINAL, "kgls", "random", "nan", "width / penalty", data.draw(rules_with_dials())])
    )
    problems = data.draw(st.permutations([data.draw(instances(st.just(False))), random_instance(data.draw(seeds), 30)]))
    limits = {"iterations": 5, "work": data.draw(st.sampled_from([None, 1, 2])), "seeds": [0, data.draw(seeds)]}
    scores = evaluate(population, problems, driver=LOOPS, **limits)
    assert_same(scores, evaluate(population, problems, driver="fused", **limits))
    assert all(check_solution(problems[k], scores.routes(i, k), scores.costs[i, k]).valid for i, k in np.ndindex(6, 2))


@settings(max_examples=3)
@given(rules_with_dials(), seeds, instances(st.just(True)))
def test_tiles_agree_too_under_route_limits_with_lanes_refilled(rule, seed, instance):
    population, problems = [EVERY_TERMINAL, "kgls", rule], [random_instance(seed, 20, limited=True), instance]
    assert_same(evaluate(population, problems, 2, TILES), evaluate(population, problems, 2, "fused"))


def test_lanes_spread_over_all_devices(monkeypatch):
    population, problems = (
        [f"width / ({k} + penalty)" for k in range(1, 11)],
        [random_instance(seed, 18) for seed in range(2)],
    )
    expected = evaluate(population, problems, 25, "fused")
    placed, original = set(), lane_pool.status

    def spy(pool):
        placed.update(pool.tallies.devices())
        return original(pool)

    monkeypatch.setattr(lane_pool, "status", spy)
    assert_same(evaluate(population, problems, 25, Batched()), expected)
    assert placed == set(jax.devices())
    assert len(placed) == 2


def test_threads_chunks_and_company_change_nothing(monkeypatch):
    population, problems = ["kgls", EVERY_TERMINAL], [random_instance(seed, 60) for seed in range(3)]
    expected = evaluate(population, problems, 30, Fused(threads=3))
    monkeypatch.setattr(cpu_lane, "SMALLEST_CHUNK", 7)
    monkeypatch.setattr(cpu_lane, "CHUNK_SECONDS", 0)
    assert_same(evaluate(population, problems, 30, Fused(threads=1), time_limit=1000), expected)
    alone = solve(problems[2], EVERY_TERMINAL, iterations=30)
    assert (alone.routes, list(alone.evaluated.values())) == (expected.routes(1, 2), expected.evaluated[1, 2].tolist())


def test_the_batched_loop_makes_no_implicit_transfer_and_compiles_nothing():
    population, problems = (
        [f"width / ({k} + penalty)" for k in range(1, 7)],
        [random_instance(seed, 30) for seed in range(2)],
    )
    evaluate(population, problems, 1, LOOPS)
    driver = Batched(devices=ONE_DEVICE)
    jax.config.update("jax_transfer_guard", "disallow")  # the context manager would not reach the driver's threads
    try:
        with compilations() as compiled:
            evaluate([f"length / ({k} + penalty)" for k in range(1, 7)], problems[::-1], 6, driver)
    finally:
        jax.config.update("jax_transfer_guard", "allow")
    assert compiled == []
    assert driver.tally["reads"] < driver.tally["launches"] / 50


def test_lanes_follow_the_memory_budget_and_are_refilled():
    driver = Batched(TILES.memory, ONE_DEVICE, tiled=True)
    problems = [random_instance(seed, 20, limited=True) for seed in range(2)]
    assert (evaluate(["kgls", "gls", "random"], problems, 1, driver).iterations == 1).all()
    assert driver.tally["lanes"] == 4
    with pytest.raises(InputError, match="memory budget"):
        evaluate(["kgls"], problems, 2, Batched(memory=1000))


@pytest.mark.parametrize("driver", ["fused", LOOPS], ids=["fused", "batched"])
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


def test_batched_is_the_default_on_a_gpu(monkeypatch):
    assert isinstance(get_driver(), Fused)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert isinstance(get_driver(), Batched)


@pytest.mark.parametrize("limited", [False, True])
def test_every_kernel_lowers_for_cuda_and_donates_the_pool(limited):
    library = jax.tree.map(lambda leaf: leaf[None], kernels.prepare(random_instance(0, 20, limited=limited)))
    program, slots = kernels.compile_rule("kgls"), np.zeros(4, np.int32)
    pool = jax.eval_shape(lambda: lane_pool.empty_pool(STANDARD, 64, library, program))

    def lowered(kernel, *arguments):
        exported = jax.export.export(kernel, platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        return exported.mlir_module()

    lowered(lane_pool.empty_pool, STANDARD, 64, library, program)
    lowered(lane_pool.status, pool)
    changing = [
        lowered(lane_pool.step_kernel, STANDARD, True, stage, 32, *lane_pool.split(pool, stage), library)
        for stage in STEPS
    ]
    programs, orders = kernels.compile_rules(["gls"] * 4), Orders(slots, slots, slots)
    changing.append(lowered(lane_pool.admit, pool, library, slots, slots, programs, orders))
    changing.append(lowered(lane_pool.release, pool, slots))
    for module in changing:
        assert "tf.aliasing_output" in module or "jax.buffer_donor" in module
        assert "callback" not in module
        assert "tensor<32x14400x" not in module  # no lane's matrix is gathered whole
