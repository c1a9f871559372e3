"""With stand-ins for both drivers, whose clocks are set by the test."""

import dataclasses
from collections import Counter

import jax
import numpy as np
import pytest

import jaxgls
from jaxgls import Batched, Fused, JaxglsWarning, SearchSettings, Watch
from jaxgls.drivers import auto, choice, trial
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import get_driver
from jaxgls.drivers.jobs import Job, Outcome
from jaxgls.study import estimate
from tests.support import random_instance

SMALL, LARGER, RULE = random_instance(0, 20), random_instance(0, 130), jaxgls.parse_rule("kgls")
LONG = Budget(10**6)


@dataclasses.dataclass
class Machine:
    """A core makes 3,000 iterations a second, and a pool of 512 lanes `pace` of them in each lane."""

    pace: float = 20
    gpu_rounds_differently: bool = False
    now: float = 0
    calls: list = dataclasses.field(default_factory=list)

    def run(self, driver, jobs, budget, settings, watch):
        is_gpu, iterations = isinstance(driver, Batched), budget.iterations or 0
        self.now += iterations * (1 / self.pace if is_gpu else len(jobs) / 3000)
        self.calls += [("batched" if is_gpu else "fused", budget)] if jobs else []
        getattr(driver, "tally", Counter()).update(lanes=512)
        counters = np.full(6, is_gpu and self.gpu_rounds_differently, int)
        return [Outcome(np.array([0, 1, 0]), job.seed, 0, iterations, 0, counters, 0) for job in jobs]

    def chooses(self, searches, budget=LONG, instance=SMALL):
        self.calls.clear()
        jobs = [Job(RULE, instance, seed) for seed in range(searches)]
        auto.Auto(Fused(1), Batched()).run(jobs, budget, SearchSettings(), Watch())
        return self.calls[-1][0], "after a trial" if len(self.calls) > 1 else "at once"


@pytest.fixture
def machine(monkeypatch, tmp_path):
    machine = Machine()
    for driver in (Fused, Batched):
        monkeypatch.setattr(driver, "run", lambda *arguments: machine.run(*arguments))
    monkeypatch.setattr(Batched, "run_most", lambda *arguments: dict(enumerate(machine.run(*arguments[:-1]))))
    monkeypatch.setattr(trial, "time", type("Clock", (), {"perf_counter": lambda: machine.now}))
    monkeypatch.setattr(trial, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(auto, "_cpu_seconds", Counter())
    monkeypatch.setattr(auto, "_failed", set())
    return machine


def test_the_faster_driver_is_found_by_a_trial_and_remembered(machine):
    assert machine.chooses(500) == ("batched", "after a trial")
    assert machine.chooses(400) == ("batched", "at once")
    assert machine.chooses(100) == ("fused", "after a trial")
    assert machine.chooses(100) == ("fused", "at once")


def test_a_trial_is_scaled_to_how_full_the_pool_would_be(machine):
    assert machine.chooses(140) == ("fused", "after a trial")  # 2,800 a second
    assert machine.chooses(160) == ("batched", "at once")


def test_few_timed_or_brief_searches_stay_on_the_cpu(machine):
    assert machine.chooses(15) == machine.chooses(500, Budget(time_limit=9)) == ("fused", "at once")


def test_the_cpu_goes_on_for_longer_before_a_compilation_than_before_loading(machine):
    for patience in (18, 3):
        auto._cpu_seconds.clear()
        generations = [machine.chooses(500, Budget(100))[0] for _ in range(20)]  # 10 s each
        assert generations == ["fused"] * patience + ["batched"] * (20 - patience)


def test_a_gpu_that_fails_leaves_the_searches_to_the_cpu(machine, monkeypatch):
    def failing(*_):
        raise jax.errors.JaxRuntimeError("INTERNAL: ptxas exited with non-zero error code\nand much more")

    monkeypatch.setattr(Batched, "run", failing)
    with pytest.warns(JaxglsWarning, match="go on with the CPU: INTERNAL: ptxas exited with non-zero error code$"):
        assert machine.chooses(500)[0] == "fused"
    assert machine.chooses(500) == ("fused", "at once")


def test_a_disagreement_that_doctor_found_is_remembered(machine, cli):
    machine.gpu_rounds_differently = True
    assert cli("doctor", "--lanes", 4, "--customers", 10)[0] == 1
    machine.gpu_rounds_differently = False
    with pytest.warns(JaxglsWarning, match="differ"):
        assert machine.chooses(500) == ("fused", "at once")


def test_a_dry_run_times_a_pool_as_full_as_the_runs(machine, monkeypatch):
    monkeypatch.setattr(estimate, "time", trial.time)
    config = jaxgls.StudyConfig(seeds=1, methods=["gpgls"], train=jaxgls.TrainConfig(customers=10, batch_size=4))
    found = estimate.estimate(config, [("gpgls", 0)], auto.Auto(Fused(1), Batched()))
    assert found.seconds == pytest.approx(found.searches / 400 * 100 / machine.pace)


def test_a_gpu_that_disagrees_is_not_used(machine):
    machine.gpu_rounds_differently = True
    with pytest.warns(JaxglsWarning, match="differ"):
        assert machine.chooses(500) == ("fused", "after a trial")


@pytest.mark.parametrize("damage", ["", "[]", '{"format": 2}', '{"format": 1, "searches": "many"}'])
def test_a_damaged_trial_is_run_again(machine, damage):
    machine.chooses(500)
    (path,) = trial.stored_trials()
    path.write_text(damage)
    assert machine.chooses(500) == ("batched", "after a trial")


def test_each_size_of_instance_is_decided_apart_and_results_keep_their_order(machine):
    jobs = [Job(RULE, LARGER if seed % 100 == 0 else SMALL, seed) for seed in range(500)]
    outcomes = auto.Auto(Fused(1), Batched()).run(jobs, LONG, SearchSettings(), Watch())
    assert [outcome.cost for outcome in outcomes] == list(range(500))
    assert [name for name, budget in machine.calls if budget == LONG] == ["fused", "batched"]


def test_the_default_follows_the_devices(monkeypatch):
    assert (type(get_driver()), choice.lanes_to_fill(Batched())) == (Fused, 0)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert type(get_driver()) is auto.Auto
    with monkeypatch.context() as patch:
        patch.setattr(auto.Auto, "run", None)
        assert jaxgls.solve(SMALL, iterations=1).iterations == 1
    monkeypatch.setattr(Batched, "chosen_devices", lambda _: [type("Gpu", (), {"platform": "gpu"})] * 2)
    assert choice.lanes_to_fill(get_driver()) == 2 * 8192
    monkeypatch.setattr(choice, "has_cpu", lambda: False)
    assert type(get_driver()) is Batched
