"""Nothing is lost when a command is told to end, loses its reader, or finds its output taken."""

import io
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from jaxgls import check_solution, read_instance, read_solution, write_instance
from jaxgls.cli.main import main
from jaxgls.solving.lane_runner import LaneRunner
from jaxgls.training import tuning
from tests.support import random_instance

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither these signals nor such pipes")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_instance("a.vrp", random_instance(0, 90))


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGXCPU"])
def test_a_signal_that_comes_twice_still_writes_the_solution(cli, monkeypatch, name):
    def signalled(runner, *arguments):
        for _ in range(2):
            signal.raise_signal(sent)
        return run_leg(runner, *arguments)

    sent, run_leg, before = getattr(signal, name), LaneRunner.run_leg, signal.signal(signal.SIGHUP, signal.SIG_DFL)
    monkeypatch.setattr(LaneRunner, "run_leg", signalled)
    try:
        code, _, err = cli("solve", "a.vrp", "--iterations", 10**9, "--out", "a.sol")
    finally:
        signal.signal(signal.SIGHUP, before)
    assert (code, "Interrupted" in err) == (128 + sent, True)
    assert check_solution(read_instance("a.vrp"), *read_solution("a.sol")).valid


def test_closed_pipes_lose_no_file():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "jaxgls", "solve", "a.vrp", "--iterations", "1", "--out", "a.sol"]
    assert subprocess.run(command, stdout=writer, stderr=writer, check=False).returncode == 141
    assert subprocess.run([*command[:4], "absent.vrp"], stdout=writer, stderr=writer, check=False).returncode == 2
    os.close(writer)
    assert check_solution(read_instance("a.vrp"), *read_solution("a.sol")).valid


def test_only_a_solution_that_is_no_better_is_overwritten_without_a_copy(cli):
    def solved(iterations):
        assert cli("solve", "a.vrp", "--iterations", iterations, "--out", "out.sol")[0] == 0
        return Path("out.sol").read_text()

    Path("out.sol").write_text("Route #1: 1 2\nCost 5\n")
    poor, good = solved(0), solved(300)
    assert (solved(0), solved(0)) == (poor, poor)
    assert [path.read_text() for path in sorted(Path().glob("out.kept-*"))] == ["Route #1: 1 2\nCost 5\n", good]


def test_a_name_that_the_terminal_cannot_show_and_a_missing_stream_stop_nothing(monkeypatch):
    write_instance("b.vrp", replace(random_instance(1, 9), name="Łódź"))
    monkeypatch.setattr(sys, "stdout", narrow := io.TextIOWrapper(io.BytesIO(), "ascii"))
    monkeypatch.setattr(sys, "stderr", None)
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "b.vrp", "a.vrp", "--iterations", "1", "--out", "solved"])
    assert (b"\\u0141" in narrow.buffer.getvalue(), len(list(Path("solved").iterdir()))) == (True, 2)


def test_what_the_strategy_cannot_take_is_refused_before_any_search(cli, monkeypatch):
    write_instance("b.vrp", random_instance(1, 9))
    monkeypatch.setattr("jaxgls.search.prepare.MAX_IN_ONE_SEARCH", 50)
    code, out, err = cli("solve", "b.vrp", "a.vrp", "--strategy", "single")
    assert (code, out, "one search takes up to" in err) == (2, "", True)


def test_tuning_that_is_stopped_gives_its_candidate(cli, monkeypatch):
    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return gradient(*arguments)

    gradient = tuning.antithetic_gradient
    monkeypatch.setattr(tuning, "antithetic_gradient", signalled)
    code, _, err = cli("tune", "--rule", "gls", "--customers", 30, "--iterations", 5, "--out", "tuned.rule")
    assert (code, "--rule: length / (" in err, Path("tuned.rule").exists()) == (143, True, False)
