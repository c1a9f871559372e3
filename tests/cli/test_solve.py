"""`solve` with a start, with several instances, and under Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import pytest

from jaxgls import check_solution, read_instance, read_solution, write_instance, write_solution
from tests.support import random_instance, random_routes

INSTANCES = {name: random_instance(seed, 20 + seed) for seed, name in enumerate("abc")}
STARTS = {name: random_routes(instance, 0) for name, instance in INSTANCES.items()}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Beside a and b, but not c, lies a solution."""
    monkeypatch.chdir(tmp_path)
    for name, instance in INSTANCES.items():
        write_instance(f"set/{name}.vrp", instance)
        for folder in ("starts", "set")[: 1 + (name != "c")]:
            write_solution(f"{folder}/{name}.sol", STARTS[name], instance.cost(STARTS[name]))


def test_a_folder_gives_a_table_with_gaps_and_a_file_for_each(cli, tmp_path):
    code, out, _ = cli("solve", "set", "--iterations", 20, "--out", "found", "--history-plot", "found")
    header, *rows, mean = (line.split() for line in out.splitlines())
    assert (code, header) == (0, ["instance", "customers", "cost", "routes", "seconds", "gap", "%"])
    gaps = []
    for (name, instance), row in zip(INSTANCES.items(), rows, strict=True):
        routes, cost = read_solution(f"found/{name}.sol")
        assert check_solution(instance, routes, cost).valid
        assert row[1:4] == [str(instance.customers), str(cost), str(len(routes))]
        gaps.append(100 * (cost / instance.cost(STARTS[name]) - 1))
        assert (tmp_path / f"found/{name}-history.png").read_bytes().startswith(b"\x89PNG")
    assert [row[-1] for row in rows] == [f"{gaps[0]:.2f}", f"{gaps[1]:.2f}", "-"]
    assert mean == ["mean", f"{(gaps[0] + gaps[1]) / 2:.2f}"]


@pytest.mark.long
def test_several_files_start_from_a_folder_of_solutions(cli):
    command = "solve set/a.vrp set/c.vrp --initial starts --iterations 9 --strategy population --threads 1 --json"
    _, out, _ = cli(*command.split())
    for name, result in zip("ac", map(json.loads, out.splitlines()), strict=True):
        assert result["history"][0][1] == result["initial_cost"] == INSTANCES[name].cost(STARTS[name])
        assert (result["strategy"], result["gap"] is None) == ("population", name == "c")


def test_a_solution_is_improved_in_place(cli):
    assert cli("solve", "set/c.vrp", "--initial", "starts/c.sol", "--out", "starts/c.sol", "--iterations", 5)[0] == 0
    assert read_solution("starts/c.sol").cost < INSTANCES["c"].cost(STARTS["c"])


def test_a_wrong_solution_beside_an_instance_only_loses_the_gap(cli, tmp_path):
    (tmp_path / "set/a.sol").write_text("Route #1: 1 2\nCost 5\n")
    code, out, err = cli("solve", "set/a.vrp", "--iterations", 1, "--json")
    assert (code, json.loads(out)["gap"]) == (0, None)
    assert "warning: no gap" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("set/c.vrp --initial starts/a.sol", "starts/a.sol: the solution is not valid"),
        ("set --out all.sol", "give a folder"),
        ("set --out set", "what the gap is measured against"),
        ("set set/a.vrp --out found", "a.sol"),
        ("set missing.vrp", "missing.vrp"),
        ("starts", "no .vrp"),
    ],
)
def test_bad_requests_are_refused_before_any_search(cli, arguments, cause):
    code, out, err = cli("solve", *arguments.split())
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


def test_compilation_is_announced_first_and_ctrl_c_during_it_writes_the_start(tmp_path):
    command = [sys.executable, "-m", "jaxgls", "solve", "set/a.vrp", "--time-limit", "99", "--out", "a.sol"]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "JAX_LOG_COMPILES": "1"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as child:
        next(line for line in child.stderr if line.startswith("Compiling the search for up to 119 customers"))
        next(line for line in child.stderr if "Compiling" in line and "run_chunk" in line)
        child.send_signal(signal.SIGINT)
        rest = child.stderr.read()
    assert child.returncode == 130
    assert "Interrupted" in rest
    assert "compilation of jit(run_chunk)" not in rest
    assert check_solution(read_instance("set/a.vrp"), *read_solution("a.sol")).valid


def test_files_of_one_name_keep_their_folders_and_hidden_copies_are_left_out(cli, tmp_path):
    for folder, name in zip(("days/mon", "days/tue", "days/mon/.ipynb_checkpoints"), "abc", strict=True):
        write_instance(f"{folder}/north.vrp", INSTANCES[name])
    code, out, _ = cli("solve", "days", "--iterations", 1, "--out", "found")
    assert (code, [line.split()[0] for line in out.splitlines()[1:]]) == (0, ["mon/north", "tue/north"])
    assert check_solution(INSTANCES["b"], *read_solution("found/tue/north.sol")).valid
    assert cli("solve", "days", "--iterations", 1, "--initial", "found", "--out", "found")[0] == 0
