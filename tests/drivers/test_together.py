"""The cores together with a pool: a stand-in that does as it is told, or the real one on a second device."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgls
from jaxgls import Batched, Fused, JaxglsWarning, Language, SearchSettings, Watch, evaluate, parse_rule
from jaxgls.drivers import choice, together
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import get_driver
from jaxgls.drivers.gpu import background, pool_size
from jaxgls.drivers.jobs import Job
from jaxgls.drivers.shared_queue import SharedQueue
from jaxgls.drivers.together import Together
from jaxgls.study.runner import seeds_together
from tests.support import DEEP, random_instance

RULES = [f"width / ({k} + penalty)" for k in range(1, 31)]
INSTANCES = [random_instance(seed, 30) for seed in range(4)]
ITERATIONS = 20
DEVICE = jax.devices()[-1]


class StandIn:
    """A pool of 16 lanes that searches on the CPU, and passes each outcome through `answer`."""

    def __init__(self, queue, answer):
        self.queue, self.answer, self.jobs = queue, answer, {}

    @property
    def running(self):
        return len(self.jobs)

    def room_for(self, start):
        return 16 - self.running

    def enter(self, start, jobs):
        self.jobs |= jobs

    def advance(self):
        jobs, self.jobs = self.jobs, {}
        outcomes = Fused(1).run(list(jobs.values()), self.queue.budget, self.queue.settings, Watch())
        return {index: self.answer(job, found) for (index, job), found in zip(jobs.items(), outcomes, strict=True)}


@pytest.fixture(autouse=True)
def small_calls(monkeypatch):
    monkeypatch.setattr(together, "LAG_A_CORE", 4)
    monkeypatch.setattr(together, "_unreliable", set())
    monkeypatch.setitem(pool_size.SMALLEST_POOL, "accelerator", 16)
    monkeypatch.setattr(together, "POOL_FACTORS", (1,))


def wait_for_first_answers(monkeypatch):
    """Hold the core back until a pool has answered, since it might else win every race."""
    has_answered = threading.Event()
    hand_in, search_on_cores = SharedQueue.hand_in, together.search_on_cores
    monkeypatch.setattr(SharedQueue, "hand_in", lambda *given: (hand_in(*given), has_answered.set()))
    monkeypatch.setattr(together, "search_on_cores", lambda *given: has_answered.wait(60) and search_on_cores(*given))


@pytest.fixture
def beside(monkeypatch):
    """Gives the default driver beside a stand-in, whose first answers the core waits for unless told not to."""

    def driver(answer, waits=True):
        monkeypatch.setattr(together, "open_pool", lambda plan, device, queue: StandIn(queue, answer))
        if waits:
            wait_for_first_answers(monkeypatch)
        return Together(Fused(1), Batched(devices=[DEVICE]))

    return driver


def assert_as_on_the_cores(driver, rules=RULES, instances=INSTANCES):
    finished = []
    ours = evaluate(rules, instances, ITERATIONS, driver, watch=Watch(on_finished=finished.append))
    expected = evaluate(rules, instances, ITERATIONS, "fused")
    for name in ("costs", "evaluated", "executed", "work"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))
    assert sum(finished) == ours.costs.size


def test_a_pool_takes_some_of_the_searches(beside):
    driver = beside(lambda job, outcome: outcome)
    assert_as_on_the_cores(driver)
    assert 16 <= driver.batched.tally["searches"] < 120


@pytest.mark.parametrize("field", ["nodes", "counters", "work"])
def test_a_pool_that_answers_wrongly_is_found_out(beside, field):
    def spoiled(job, outcome):
        return outcome._replace(**{field: outcome.nodes[::-1] if field == "nodes" else getattr(outcome, field) + 1})

    driver = beside(spoiled)
    with pytest.warns(JaxglsWarning, match="results differ"):
        assert_as_on_the_cores(driver)
    assert_as_on_the_cores(driver)
    assert driver.batched.tally["searches"] == 0


def test_the_results_of_a_pool_that_fails_are_dropped(beside):
    answers = []

    def failing_later(job, outcome):
        answers.append(job)
        if len(answers) > 16:
            raise jax.errors.JaxRuntimeError("INTERNAL: an illegal address\nand much more")
        return outcome if len(answers).bit_count() == 1 else outcome._replace(cost=0)  # wrong where none looks

    with pytest.warns(JaxglsWarning, match="go on without it: INTERNAL: an illegal address$"):
        assert_as_on_the_cores(beside(failing_later), RULES + [f"length - {k} * penalty" for k in range(1, 200)])


def test_the_cores_do_not_wait_for_a_pool_that_hangs(beside):
    has_hung, is_released = threading.Event(), threading.Event()
    driver = beside(lambda job, outcome: has_hung.set() or is_released.wait(60), waits=False)
    try:
        assert_as_on_the_cores(driver, [f"length - {k} * penalty" for k in range(1, 200)])
        assert has_hung.is_set()
    finally:
        is_released.set()


def test_rules_that_a_gpu_may_round_otherwise_stay_on_the_cores(beside):
    language = Language().with_terminal("own", lambda edges: edges.feature("length") / 3)
    unusual = [DEEP, "exp(width) - penalty", *(parse_rule(f"own - {k} * penalty", language) for k in range(1, 9))]
    lent = set()
    assert_as_on_the_cores(beside(lambda job, outcome: lent.add(str(job.rule)) or outcome), RULES + unusual)
    assert lent
    assert lent <= set(RULES)


@pytest.mark.parametrize(("searches", "budget"), [(4, Budget(1)), (9, Budget(time_limit=0.001))])
def test_few_or_timed_searches_ask_for_no_pool(searches, budget, monkeypatch):
    monkeypatch.setattr(together, "_Helper", None)
    jobs = [Job(parse_rule("kgls"), INSTANCES[0], seed) for seed in range(searches)]
    assert len(Together(Fused(1), Batched()).run(jobs, budget, SearchSettings(), Watch())) == searches


def test_a_pool_gets_no_more_than_it_can_finish_in_time():
    jobs = [Job(parse_rule("kgls"), INSTANCES[0], seed) for seed in range(100)]
    queue = SharedQueue(jobs, Budget(1), SearchSettings(), Watch(), lambda job: True, lag=90)
    (column,) = queue.columns
    lent = queue.lend(column, 16)
    assert lent == list(range(99, 89, -1))
    batch = queue.next_batch(threads=1)
    queue.finish(batch, [None] * len(batch.indices))
    queue.hand_in(0, dict.fromkeys(lent))
    assert len(queue.lend(column, 100)) == 100 - 10 - 16 - 16


@pytest.mark.parametrize("is_stopped", [False, True])
def test_each_pool_of_a_call_must_be_confirmed(is_stopped):
    """The second pool's results are the 10th to the 15th of the call."""
    jobs = [Job(parse_rule("kgls"), INSTANCES[0], seed) for seed in range(15)]
    right = Fused().run(jobs, Budget(1), SearchSettings(), Watch())
    queue = SharedQueue(jobs, Budget(1), SearchSettings(), Watch(), lambda job: True, lag=0)
    first, second = (queue.lend(queue.columns[0], count) for count in (9, 6))
    queue.hand_in(0, {index: right[index] for index in first})
    confirming = queue.next_batch(threads=1)
    queue.finish(confirming, [right[index] for index in confirming.indices])
    queue.hand_in(1, {index: right[index]._replace(cost=1) for index in second})
    if is_stopped:
        queue.watch.stop.set()
    while batch := queue.next_batch(threads=1):
        queue.finish(batch, [right[index] for index in batch.indices])
    assert [outcome.cost for outcome in queue.outcomes()] == [outcome.cost for outcome in right]
    assert (queue.has_disagreed, len(queue.from_pools)) == ((False, 9) if is_stopped else (True, 0))


def test_an_error_of_a_callback_is_not_taken_for_the_gpus(beside):
    def failing_once(searches):
        if searches and errors:
            raise errors.pop()

    errors = [RuntimeError("the caller's")]
    with pytest.raises(RuntimeError, match="the caller's"):
        evaluate(
            RULES, INSTANCES, ITERATIONS, beside(lambda job, outcome: outcome), watch=Watch(on_finished=failing_once)
        )
    assert not together._unreliable


def test_a_stop_before_a_result_is_confirmed_leaves_only_valid_solutions(beside):
    watch = Watch(on_finished=lambda searches: searches and watch.stop.set())
    driver = beside(lambda job, outcome: outcome._replace(nodes=outcome.nodes[5:]))
    scores = evaluate(RULES, INSTANCES, ITERATIONS, driver, watch=watch)
    assert all(jaxgls.check_solution(INSTANCES[k], scores.routes(i, k)).valid for i, k in np.ndindex(30, 4))


def test_a_study_with_the_real_pool_has_the_tables_of_the_cores(tmp_path, quick_studies, monkeypatch):
    """Another process compiles the pool, so this one traces none of its rounds."""
    if background.cache_folder():
        monkeypatch.setattr("jaxgls.drivers.gpu.pool_kernels.next_round", None)
    wait_for_first_answers(monkeypatch)
    train = jaxgls.TrainConfig(customers=30, population=20, generations=3, iterations=10)
    config = jaxgls.StudyConfig(3, methods=["gpgls", "bn-fixed-0.2"], train=train, seeds_at_once=3)
    driver = Together(Fused(1), Batched(devices=[DEVICE]), waits_for_pools=True)
    jaxgls.run_study(config, tmp_path / "together", driver)
    jaxgls.run_study(config, tmp_path / "cores", "fused")
    assert driver.batched.tally["searches"] > 0
    for name in ("costs.csv", "baselines.csv", "strata.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / folder / name) for folder in ("together", "cores")))


PROGRAM = """
import signal, jax, jaxgls
from jaxgls.drivers.gpu import background
from jaxgls.drivers.together import Together

def announced(start=background._child_process):
    print((child := start()).pid, flush=True)
    return child

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
background._child_process = announced
instances = jaxgls.generate_instances(30)
jaxgls.evaluate(["kgls"], instances[:1], 1, "fused")
driver = Together(jaxgls.Fused(1), jaxgls.Batched(devices=jax.devices()[-1:], memory=10**9 + 7, tiled=True))
jaxgls.evaluate(["kgls", "gls"], instances, 10**6, driver)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for a process in /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_the_compiler_ends_with_the_program(ending):
    """Compiling this pool takes over half a minute."""
    with subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        status = Path(f"/proc/{int(parent.stdout.readline())}/status")
        parent.send_signal(ending)
        try:
            assert parent.wait(10) == -ending
        finally:
            parent.kill()
    deadline = time.monotonic() + 20
    with suppress(FileNotFoundError, ProcessLookupError):
        while "zombie" not in status.read_text():
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_the_default_follows_the_devices(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    assert (type(get_driver()), choice.lanes_to_fill(get_driver())) == (Fused, 0)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert type(get_driver()) is Together
    with monkeypatch.context() as patch:
        patch.setattr(Together, "run", None)
        assert jaxgls.solve(INSTANCES[0], iterations=1).iterations == 1
    monkeypatch.setattr(Batched, "chosen_devices", lambda _: [type("Gpu", (), {"platform": "gpu"})] * 2)
    assert seeds_together(jaxgls.StudyConfig(), get_driver()) == 22  # six arms have 3,000 searches a generation
    monkeypatch.setattr(choice, "has_cpu", lambda: False)
    assert type(get_driver()) is Batched
