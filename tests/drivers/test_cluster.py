import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import cloudpickle
import jax.numpy as jnp
import pytest

from jaxgls import (
    Cluster,
    ClusterError,
    InputError,
    Instance,
    JaxglsWarning,
    Language,
    Watch,
    check_solution,
    evaluate,
    parse_rule,
    write_instance,
)
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cluster import cluster_tasks
from jaxgls.drivers.jobs import Job
from tests.support import NETS, ROOT, random_instance

INSTANCES = [random_instance(seed, 20) for seed in range(12)]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Site(ExitStack):
    """A scheduler and its workers, on loopback."""

    def __init__(self, folder):
        super().__init__()
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.folder, self.address = folder, f"tcp://127.0.0.1:{port}"
        self.scheduler = self._dask("scheduler", "--port", str(port), DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")

    def worker(self, **environment):
        return self._dask("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)

    def cluster(self, workers=1, **options):
        cluster = self.enter_context(Cluster(self.address, timeout=60, **options))
        if workers:
            cluster._client.wait_for_workers(workers, timeout=60)
        return cluster

    def _dask(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, *LOCAL]
        process = subprocess.Popen(command, cwd=self.folder, env=os.environ | environment, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        site.worker()
        site.cluster()
        yield site


def test_a_workers_warnings_reach_the_user(running):
    coarse = Instance.from_arrays([[0, 0], [10**12, 0], *([k * k, 9 * k] for k in range(1, 9))], [0] + [1] * 9, 3)
    with pytest.warns(JaxglsWarning, match="on a Dask worker: .*customer 1"):
        evaluate(["kgls"], [coarse], 1, running.cluster())


def test_workers_run_strategies(running):
    costs = [
        evaluate(["gls"], INSTANCES, 20, driver, strategy="subproblems").costs for driver in (running.cluster(), None)
    ]
    assert costs[0].tolist() == costs[1].tolist()


def test_workers_take_parameters_and_guides(running):
    here, there = (evaluate(NETS, INSTANCES[:3], 5, driver).evaluated for driver in (None, running.cluster()))
    assert here.tolist() == there.tolist()


def test_a_stop_ends_endless_searches_with_valid_solutions(running):
    watch = Watch(on_finished=lambda _: watch.stop.set())
    scores = evaluate(["kgls"], INSTANCES, 10**9, running.cluster(), watch=watch)
    assert all(check_solution(instance, scores.routes(0, k)).valid for k, instance in enumerate(INSTANCES))


@pytest.mark.filterwarnings("ignore:the Dask scheduler has no workers")
def test_a_stop_ends_the_wait_for_a_first_worker(site):
    watch = Watch(on_finished=lambda _: watch.stop.set())
    assert evaluate(["kgls"], INSTANCES, 10**9, site.cluster(workers=0), watch=watch).costs.shape == (1, 12)


def test_a_worker_keeps_one_copy_of_a_custom_language(monkeypatch):
    """Tasks arrive pickled, as here, and JAX traces again for each language that is unequal to all before it."""
    language, seen = Language().with_function("twice", 1, lambda x: jnp.add(x, x)), []
    monkeypatch.setattr(cluster_tasks.Fused, "run", lambda _, jobs, *rest: seen.append(jobs[0].rule.language))
    drivers = cluster_tasks.Drivers("fused", cluster_tasks.Fused(), None)
    job = cluster_tasks.Job(parse_rule("twice(width)", language), INSTANCES[0], 0)
    task = cluster_tasks.Task("call", drivers, {"key": language}, None, None, [job])
    copies = [cloudpickle.loads(cloudpickle.dumps(task)) for _ in range(2)]
    assert copies[0].jobs[0].rule.language != copies[1].jobs[0].rule.language
    for copy in copies:
        cluster_tasks.run(copy)
    assert seen[0] is seen[1]


def test_commands_take_a_scheduler_and_pass_on_memory_and_threads(running, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, instance in enumerate(INSTANCES):
        write_instance(f"set/{number}.vrp", instance)
    (tmp_path / "tiny.toml").write_text("population = 4\ngenerations = 2\niterations = 2\nverdict_pairs = 4")
    for command in ("compare --rule gls --work 3", "tune --rule gls --steps 1 --work 2", "train --config tiny.toml"):
        here, there = (
            cli(*command.split(), "--instances", "set", *options, *(["--out", name] if "train" in command else []))
            for name, options in (("here", []), ("there", ["--scheduler", running.address, "--threads", 2]))
        )
        assert there[:2] == here[:2] == (0, here[1])
        assert "1 Dask worker(s)" in there[2]
    compare = ["compare", "--rule", "gls", "--instances", "set", "--scheduler", running.address]
    assert "threads must be" in cli(*compare, "--threads", 0)[2]
    write_instance("set/large.vrp", random_instance(0, 400))
    for number in range(12):
        (tmp_path / f"set/{number}.vrp").unlink()
    assert "the memory budget is 1,000,000" in cli(*compare, "--driver", "batched", "--memory", 0.001)[2]


def test_a_worker_with_a_gpu_gets_one_large_task_for_it_and_all_its_threads(running, monkeypatch):
    jobs = [Job(parse_rule("kgls"), instance, seed) for instance in INSTANCES for seed in range(10)]
    with running.cluster() as cluster:
        assert cluster.accelerators == 0
        (address,) = cluster._accelerators_of
        cluster._accelerators_of[address] = 1
        assert (
            evaluate(["kgls"], INSTANCES, 2, cluster).costs.tolist() == evaluate(["kgls"], INSTANCES, 2).costs.tolist()
        )
        cluster._accelerators_of["plain"] = 0
        monkeypatch.setattr(cluster._client, "nthreads", lambda: {address: 4, "plain": 4})
        large, *small = cluster._chunks(jobs, Budget(5))
        assert (len(large.indices), large.worker, large.drivers.fused.threads) == (100, address, 4)
        assert sorted(index for chunk in (large, *small) for index in chunk.indices) == list(range(120))
        assert {chunk.worker for chunk in cluster._chunks(jobs, Budget(time_limit=1))} == {None}


@pytest.mark.filterwarnings("ignore:the Dask scheduler has no workers")
@pytest.mark.parametrize("edit", ["search/operators/cross_exchange.py", "drivers/cluster/cluster_tasks.py"])
def test_a_worker_with_other_code_is_refused_also_when_it_joins_later(site, tmp_path, edit):
    """One has another neighbourhood. The other cannot even read a task, as an older release cannot."""
    path = shutil.copytree(ROOT / "jaxgls", tmp_path / "other/jaxgls") / edit
    path.write_text(path.read_text().replace("LONGEST = 4", "LONGEST = 2")) if "cross" in edit else path.unlink()
    cluster = site.cluster(workers=0)
    site.worker(PYTHONPATH=str(tmp_path / "other"))
    for _ in ("joining", "present"):
        with pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ runs other jaxgls code"):
            evaluate(["kgls"], INSTANCES, 1, cluster)


def test_a_task_that_kills_its_workers_is_one_line(site):
    here = os.getpid()
    deadly = Language().with_terminal("deadly", lambda _: os.getpid() == here or os.kill(os.getpid(), signal.SIGKILL))
    site.worker()
    with pytest.raises(ClusterError, match=r"^a task killed 1 Dask worker.*memory$"):
        evaluate([parse_rule("deadly", deadly)], INSTANCES[:1], 1, site.cluster())


def test_a_lost_scheduler_ends_a_command_with_one_line_and_the_way_to_resume(site, tmp_path):
    (tmp_path / "long.toml").write_text("population = 4\ngenerations = 100000\niterations = 50\ncustomers = 20")
    site.worker()
    site.cluster().close()
    command = [sys.executable, "-m", "jaxgls", "train", "--config", "long.toml", "--out", "run", "--scheduler"]
    with subprocess.Popen([*command, site.address], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as child:
        while not (tmp_path / "run/checkpoint.json").exists():
            assert child.poll() is None
            time.sleep(0.05)
        site.scheduler.kill()
        lines = [
            line for line in child.communicate(timeout=120)[1].splitlines()[1:] if not line.startswith("generation")
        ]
    assert child.returncode == 1
    assert lines == [
        "Stopped. Finished generations are saved, and the same command resumes.",
        f"error: lost the Dask scheduler at {site.address}",
    ]
