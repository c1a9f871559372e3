"""Programs written against a release keep working, and what it stored still opens and resumes to the same end.

Each folder here is named for a release's commit, and holds what that release wrote. None may ever be regenerated.
Examples that an earlier release had too stand only there.
"""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import pandas as pd
import pytest

from jaxgls.cli.main import flags_by_command

TRAIN = "train --config train.toml --instances instances --method bn-fixed-0.2 --seed 3 --out"
RELEASES = [path.parent for path in Path(__file__).parent.glob("*/interface.json")]
CHANGELOG = (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
CHANGED = {"jaxgls.kernels.Program", "jaxgls.Batched.run_most"}  # on purpose, each with its step in the changelog


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def release(request, tmp_path, monkeypatch, without_pdfs):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))


def stored(name):
    return json.loads(Path(name).read_text())


def assert_same_numbers(ours, theirs):
    """Sums of floats may differ in their last bits between library versions."""
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-9)


def test_names_arguments_and_flags_remain():
    commands = flags_by_command()
    for name, released in stored("interface.json").items():
        if name in CHANGED:
            assert f"`{name.removeprefix('jaxgls.')}`" in CHANGELOG
            continue
        if name in commands:
            assert {word for word in released.split() if word[0] == "-"} <= commands[name], name
            continue
        owner, _, attribute = name.rpartition(".")
        if attribute in getattr(pkgutil.resolve_name(owner), "__dataclass_fields__", ()):
            continue
        value = pkgutil.resolve_name(name)
        positional, keywords = (part.split() for part in released.split("*"))
        if positional or keywords:
            parameters = inspect.signature(value).parameters
            in_order = [key for key, parameter in parameters.items() if parameter.kind != parameter.KEYWORD_ONLY]
            assert (in_order[: len(positional)], set(keywords) - set(parameters)) == (positional, set()), name


def test_examples_run(quick_studies):
    for page in Path().glob("examples-*.txt"):
        names = {}
        exec(compile(page.read_text(), page.name, "exec"), names)
        checks_itself = "assert " in page.read_text() or "testing.check_" in page.read_text()
        assert checks_itself or names["result"].cost < names["result"].initial_cost


def test_commands_print_what_they_printed(cli):
    for command, printed in stored("commands.json").items():
        code, out, _ = cli(*command.split())
        # The releases said "within noise" also of a test that could not have told, which was a wrong result.
        assert (code, out.replace("cannot tell ", "within noise")) == (0, printed), command


@pytest.mark.parametrize("folder", ["half-run", "whole-run"])
def test_a_training_run_resumes_to_the_releases_end(cli, folder):
    end = shutil.copytree("whole-run", Path("end"))
    assert cli(*TRAIN.split(), folder)[0] == 0
    assert Path(folder, "best.rule").read_text() == (end / "best.rule").read_text()
    assert_same_numbers(*(pd.read_json(Path(run, "history.jsonl"), lines=True) for run in (folder, end)))
    ours, theirs = (stored(Path(run, "comparison.json")) for run in (folder, end))
    assert {key: ours[key] for key in theirs} | {"compared_on": None} == pytest.approx(theirs | {"compared_on": None})
    assert ours["compared_on"].startswith(theirs["compared_on"])


def test_a_study_reports_resumes_to_the_releases_end_and_takes_more_seeds(cli, request):
    assert cli("report", "half-study")[0] == 0
    request.getfixturevalue("without_figures")
    assert cli("study", "study.toml", "--out", "half-study", "--seeds", 3)[0] == 0
    tables = list(Path("study-end").glob("*.csv"))
    for table in tables:
        theirs = pd.read_csv(table)
        assert_same_numbers(pd.read_csv(Path("half-study", table.name)).head(len(theirs)), theirs)
    assert (len(tables), pd.read_csv("half-study/runs.csv")["seed"].max()) == (5, 2)


def test_a_study_takes_another_arm(cli, without_figures):
    Path("more.toml").write_text(Path("study.toml").read_text() + '[arms.shuffled]\nmethod.strata = "random"\n')
    assert cli("study", "more.toml", "--out", "half-study")[0] == 0
    runs = pd.read_csv("half-study/runs.csv")
    assert_same_numbers(runs.query("method != 'shuffled'").reset_index(drop=True), pd.read_csv("study-end/runs.csv"))
    assert runs.query("method == 'shuffled'")["seed"].tolist() == [0, 1]
