import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import asdict, replace

import pandas as pd
import pytest

from jaxgls import SearchSettings, check_solution, parse_rule, read_instance, read_solution, solve, write_instance
from jaxgls.solving import solver
from tests.support import SMALL_FILE, random_instance

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.vrp").write_text(SMALL_FILE.replace("NAME : small", r"NAME : $\broken{ [/red]"))
    config = (
        "population = 6\r\ngenerations = 2\r\niterations = 2\r\ncustomers = 10\r\nseed = 5\r\n[search]\r\nmoves = 2\r\n"
    )
    (tmp_path / "tiny.toml").write_bytes(config.encode("utf-16"))
    (tmp_path / "typo.toml").write_text("populaton = 3")
    (tmp_path / "empty.toml").touch()
    (tmp_path / "misplaced.toml").write_text("moves = 3")
    (tmp_path / "wrong.toml").write_text("[search]\nmoves = 'many'")
    for seed in range(12):
        write_instance(tmp_path / f"set/{seed}.vrp", random_instance(seed, 10 + seed))


def test_generate_train_solve_check(cli, tmp_path):
    assert cli("generate", "--out", "made", "--customers", 15, "--seed", 1)[0] == 0
    instance = sorted((tmp_path / "made").glob("*.vrp"))[89]
    code, out, err = cli(
        "train", "--out", "run", "--config", "tiny.toml", "--instances", "made", "--seed", 2, "--method", "gpgls"
    )
    assert code == 0
    assert "against kgls on 80 instances" in out
    assert "fused driver on cpu" in err
    assert "gpgls, seed 2" in (tmp_path / "run/best.rule").read_text()
    assert {"best_fitness", "median_size", "archive_share"} <= set(pd.read_json("run/history.jsonl", lines=True))

    code, out, _ = cli("solve", instance, "--rule", "run/best.rule", "--iterations", 9, "--out", "a.sol", "--json")
    result = json.loads(out)
    assert (code, result["iterations"], result["rounding"]) == (0, 9, "nearest")
    assert read_solution("a.sol") == (result["routes"], result["cost"])
    assert cli("check", instance, "a.sol")[0] == 0


def test_train_shows_progress_and_its_verdicts_basis_and_draws_the_run(cli, tmp_path):
    (tmp_path / "small.toml").write_text(
        "population = 6\ngenerations = 2\nverdict_pairs = 8\n[race]\nfinalists = 3\nfirst_batch = 2"
    )
    command = "train --preset practical --config small.toml --work 2 --instances set --out run"
    code, out, err = cli(*command.split())
    assert code == 0
    assert re.search(r"generation 2/2: against kgls on this batch, median [-+]\d", err)
    assert "race 2: 2 rules on 6 searches each" in err
    assert "4 instances of yours that training never used, with 2 search seeds each" in out
    assert "at 6 units of work a search" in out
    assert (tmp_path / "run/run.png").read_bytes().startswith(PNG)
    assert cli(*command.split())[:2] == (0, out)


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        ("", "classic", SearchSettings.preset("classic")),
        ("search = 'classic'", "default", SearchSettings()),
        ("[search]\npreset = 'classic'\nmoves = 3", "default", SearchSettings(moves=3)),
        ("[search]\nmoves = 3", "classic", replace(SearchSettings.preset("classic"), moves=3)),
    ],
)
def test_the_search_flag_replaces_a_files_search_but_not_its_keys(cli, tmp_path, text, flag, expected):
    (tmp_path / "mine.toml").write_text(f"population = 2\ngenerations = 1\niterations = 1\ncustomers = 10\n{text}")
    assert cli("train", "--out", "run", "--config", "mine.toml", "--search", flag)[0] == 0
    assert json.loads((tmp_path / "run/run.json").read_text())["config"]["search"] == asdict(expected)
    out = cli("solve", "small.vrp", "--config", "mine.toml", "--search", flag, "--iterations", 5, "--json")[1]
    assert json.loads(out)["evaluated"] == solve(read_instance("small.vrp"), iterations=5, settings=expected).evaluated


def test_a_losing_rule_of_the_papers_protocol_points_to_the_practical_preset(cli, tmp_path):
    (tmp_path / "poor.toml").write_text(
        "population = 2\ngenerations = 1\niterations = 20\ncustomers = 40\ninitial_rules = ['1', '2']"
    )
    _, out, err = cli("train", "--config", "poor.toml", "--out", "run")
    assert out.endswith("worse\n")
    assert "--preset practical" in err


def test_solve_plots_and_check_points_to_the_other_rounding(cli, tmp_path):
    code, out, err = cli(
        "solve", "small.vrp", "--rounding", "none", "--out", "a.sol", "--plot", "a.png", "--iterations", 5
    )
    assert (code, out) == (0, (tmp_path / "a.sol").read_text())
    assert "real, not rounded" in err
    assert (tmp_path / "a.png").read_bytes().startswith(PNG)
    code, out, err = cli("check", "small.vrp", "a.sol")
    assert code == 1
    assert "the stated cost is" in out
    assert "valid with --rounding none" in err


def test_ctrl_c_still_writes_the_best_solution(cli, monkeypatch):
    solve = solver.solve

    def interrupted(*arguments, watch, **options):
        watch.on_progress = lambda done, _: (
            done > 20 and not watch.stop.is_set() and os.kill(os.getpid(), signal.SIGINT)
        )
        return solve(*arguments, watch=watch, **options)

    monkeypatch.setattr(solver, "solve", interrupted)
    code, _, err = cli("solve", "set/11.vrp", "--iterations", 10**9, "--out", "a.sol")
    assert code == 130
    assert "Interrupted" in err
    assert check_solution(read_instance("set/11.vrp"), *read_solution("a.sol")).valid


def test_compare_tune_and_explain(cli, tmp_path):
    code, out, err = cli(
        "compare", "--rule", "gls", "--rule", "-1 * length", "--instances", "set", "--work", 5, "--out", "c.csv"
    )
    assert code == 0
    assert re.search(r"too small to see a difference of 0.1%: that would take about [\d,]+ instances, not 12", err)
    assert [line.split("  ")[-1].strip() for line in out.splitlines()] == ["rule", "kgls", "gls", "-1 * length"]
    assert pd.read_csv("c.csv")["instances"].tolist() == [12, 12]

    code, out, err = cli(
        "tune", "--rule", "gls", "--instances", "set", "--steps", 2, "--iterations", 0, "--out", "t.rule"
    )
    assert "Keeping the original" in err
    assert parse_rule("t.rule") == parse_rule(out) == parse_rule("gls")

    code, out, _ = cli(
        "explain",
        "length * (3 - 2) / 2",
        "--format",
        "latex",
        "--tree",
        "t.png",
        "--plot",
        "p.png",
        "--instance",
        "small.vrp",
    )
    assert (code, out) == (0, "\\frac{\\mathrm{length}}{2}\n")
    assert all((tmp_path / name).read_bytes().startswith(PNG) for name in ("t.png", "p.png"))


def test_study_dry_run_writes_nothing(cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        "seeds = 4\n[train]\npopulation = 4\ngenerations = 2\ncustomers = 9\niterations = 1"
    )
    code, out, _ = cli("study", "study.toml", "--out", "study", "--dry-run")
    assert code == 0
    assert f"{4 * 6 * 2 * (4 * 5 + 90):,} searches" in out
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve absent.vrp", "absent.vrp: No such file"),
        ("solve tiny.toml", "A VRPLIB file is expected"),
        ("solve small.vrp --rule widht", "did you mean 'width'"),
        ("solve small.vrp --iterations -3", "iterations must be"),
        ("solve small.vrp --time-limit nan", "time_limit must be"),
        ("solve small.vrp --out small.vrp", "would overwrite"),
        ("solve small.vrp --out set", "is a folder"),
        ("solve small.vrp --out small.vrp/a.sol", "not a writable folder"),
        ("solve small.vrp --plot a.doc", ".png"),
        ("check small.vrp small.vrp", "line 8"),
        ("generate --out made --customers 0", "customers must be"),
        ("train --out run --config typo.toml", "did you mean 'population'"),
        ("train --out run --config misplaced.toml", "belongs in the table [search]"),
        ("train --out run --config wrong.toml", "moves must be a whole number"),
        ("train --out run --config small.vrp", "not valid TOML"),
        ("train --out run --method bn-adaptiv", "did you mean 'bn-adaptive'"),
        ("train --out run --preset fast", "unknown preset"),
        ("train --out set", "holds other files"),
        ("compare --rule gls --instances absent", "not a folder"),
        ("tune --rule gls --out small.vrp", "exists"),
        ("study tiny.toml --out run", "takes 'seeds'"),
        ("study empty.toml --out run", "the file is empty"),
        ("report set", "no runs.csv"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(cli, tmp_path, command, cause):
    code, out, err = cli(*command.split())
    assert (code, out) == (2, "")
    assert cause in err.splitlines()[-1]
    assert not (tmp_path / "run").exists()


def test_help_does_not_import_jax():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxgls", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported
    assert "jax" not in imported
