import errno
import os
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest

from jaxgls import Cluster, InputError, RaceSettings, TrainConfig, Watch, evaluate, read_study_config, train
from jaxgls.study.config import StudyConfig
from jaxgls.study.estimate import searches_a_seed
from jaxgls.study.results import read_results
from jaxgls.study.runner import run_study
from jaxgls.training.schedule import monitoring_instances
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("monitoring_on_ten")

TINY = """
seeds = 2
methods = ["gpgls", "bn-fixed-0.5", "bn-adaptive"]
baselines = ["kgls"]
[train]
customers = 25
population = 8
generations = 3
iterations = 2
"""


@pytest.fixture(scope="module")
def config_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "tiny.toml"
    path.write_text(TINY)
    return path


@pytest.fixture(scope="module")
def config(config_file):
    return read_study_config(config_file)


@pytest.fixture(scope="module")
def unbroken(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run_study(config, folder)
    return folder


def results_of(folder):
    files = [path for pattern in ("*.csv", "*/*/history.jsonl", "*/*/best.rule") for path in folder.glob(pattern)]
    return {str(path.relative_to(folder)): path.read_text() for path in files if path.name != "timings.csv"}


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_studys_run_is_the_lone_run_so_monitoring_never_feeds_back(config, unbroken, tmp_path):
    alone = train(config.run_config("bn-fixed-0.5", 1), tmp_path)
    assert (unbroken / "seed-001/bn-fixed-0.5/history.jsonl").read_text() == (tmp_path / "history.jsonl").read_text()
    scores = evaluate([record["best_rule"] for record in alone.history], monitoring_instances(config.train)[:10], 2)
    ours = "method == 'bn-fixed-0.5' and seed == 1"
    assert pd.read_csv(unbroken / "generations.csv").query(ours)["monitoring_fitness"].tolist() == pytest.approx(
        scores.fitness
    )
    summary = pd.read_csv(unbroken / "runs.csv").query(ours).iloc[0]
    assert (summary["format"], summary["activations"]) == (1, 2)
    assert summary["mean_cost"] == pytest.approx(scores.costs[-1].mean())


def test_seeds_can_be_added_or_run_together(config, unbroken, tmp_path):
    run_study(replace(config, seeds=1), tmp_path / "added")
    assert set(read_results(tmp_path / "added").runs["seed"]) == {0}
    run_study(config, tmp_path / "added")
    run_study(replace(config, seeds_at_once=2), tmp_path / "together")
    assert results_of(tmp_path / "added") == results_of(tmp_path / "together") == results_of(unbroken)
    with pytest.raises(InputError, match="iterations is 2 there and 3 here"):
        run_study(replace(config, train=replace(config.train, iterations=3)), tmp_path / "added")


def test_a_disk_that_keeps_filling_loses_nothing(config, unbroken, tmp_path, monkeypatch):
    writes_left, failures = 0, 0

    def fsync(_):
        nonlocal writes_left
        writes_left -= 1
        if writes_left < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    while True:
        writes_left = 7  # not a multiple of the three files a generation, so failures fall everywhere
        try:
            run_study(config, tmp_path)
            break
        except OSError:
            failures += 1
            assert failures < 50
    assert failures > 5
    assert results_of(tmp_path) == results_of(unbroken)
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_process_resumes_to_the_same_end(config, config_file, unbroken, tmp_path, sent, code):
    # A shell's background job inherits an ignored SIGINT.
    program = """import signal; signal.signal(2, signal.default_int_handler)
from jaxgls.study import instances
instances.monitoring_instances = lambda config, every=instances.monitoring_instances: every(config)[:10]
import jaxgls.__main__"""
    command = [sys.executable, "-c", program, "study", config_file, "--out", tmp_path, "--threads", "1"]
    with subprocess.Popen(command) as child:
        try:
            wait_for(lambda: any(tmp_path.glob("*/*/checkpoint.json")))
            child.send_signal(signal.SIGSTOP)
            with pytest.raises(InputError, match="in use"):
                run_study(config, tmp_path)
        finally:
            child.send_signal(sent)
            child.send_signal(signal.SIGCONT)
    assert child.returncode == code
    run_study(config, tmp_path)
    assert results_of(tmp_path) == results_of(unbroken)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(config, unbroken, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )

    def dask(*arguments):
        return subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local], cwd=tmp_path)

    processes = [dask("scheduler", "--port", str(port))]
    processes += [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    killed = []

    def kill_a_busy_worker(_):
        busy = [worker for worker, tasks in cluster._client.processing().items() if tasks]
        if busy and not killed and any(tmp_path.glob("study/*/*/checkpoint.json")):
            killed.append(cluster._client.run(os.getpid, workers=busy[:1])[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    try:
        with Cluster(address, timeout=60) as cluster:
            cluster._client.wait_for_workers(2, timeout=60)
            run_study(config, tmp_path / "study", cluster, Watch(on_finished=kill_a_busy_worker))
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert killed[0] in [process.pid for process in processes[1:]]
    assert results_of(tmp_path / "study") == results_of(unbroken)


def test_the_shipped_configurations():
    shipped = {path.stem: read_study_config(path) for path in (ROOT / "experiments/studies").glob("*.toml")}
    paper, reduced = shipped["paper"], shipped["reduced"]
    assert shipped["activation"].train == shipped["ablations"].train == reduced.train
    assert paper == StudyConfig(train=TrainConfig.preset("paper"))
    assert paper.seeds * searches_a_seed(paper) == 6 * 30 * (9000 + 1620)
    assert replace(reduced.train, iterations=5000, time_limit=20.0) == paper.train


def test_a_studys_races_end_as_lone_runs_do(config, tmp_path):
    racing = replace(config, seeds=1, train=replace(config.train, work=1, race=RaceSettings(4, first_batch=2)))
    run_study(racing, tmp_path)
    for row in read_results(tmp_path).runs.itertuples():
        alone = train(replace(racing.run_config(row.method, 0), verdict_pairs=1))
        assert row.rule == str(alone.best_rule)
        costs = evaluate([row.rule], monitoring_instances(config.train)[:10], work=1).costs
        assert row.mean_cost == pytest.approx(costs.mean())
