"""A run's files and its verdict follow from its checkpoint."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace

import jax
import pytest

import jaxgls
from jaxgls import InputError, JaxglsWarning, Language, TrainConfig, Trainer, parse_rule, train
from jaxgls.training import run, runner
from jaxgls.training.ending import Ending
from jaxgls.training.state import TrainerState
from jaxgls.xla.compile_clock import compile_clock
from tests.support import made_up_scores

SMALL = TrainConfig(customers=20, population=6, generations=2, iterations=2, batch_size=2, verdict_pairs=6)


@pytest.fixture(autouse=True)
def plain_pictures(monkeypatch):
    monkeypatch.setattr(runner, "_draw", lambda trainer, _, path: path.write_text(f"{trainer.best_rule}IEND...."))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def interrupt(trainer):
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", ["best.rule", "history.jsonl", "comparison.json", "run.png"])
def test_a_missing_file_is_written_again(tmp_path, name):
    train(SMALL, tmp_path)
    before = contents(tmp_path)
    (tmp_path / name).unlink()
    train(SMALL, tmp_path)
    assert contents(tmp_path).keys() == before.keys()
    assert name == "comparison.json" or contents(tmp_path) == before  # that holds the seconds of its searches


def test_stale_files_are_written_again_and_a_users_edit_is_kept(tmp_path):
    trained, other = train(SMALL, tmp_path / "run"), train(replace(SMALL, seed=1), tmp_path / "other")
    assert other.best_rule != trained.best_rule
    before = contents(tmp_path / "run")
    for name in ("best.rule", "history.jsonl", "comparison.json", "run.png"):
        shutil.copy(tmp_path / "other" / name, tmp_path / "run")
    with pytest.warns(JaxglsWarning, match="best.kept-1.rule"):
        assert train(SMALL, tmp_path / "run") == trained
    after = contents(tmp_path / "run")
    assert all(after[name] == before[name] for name in ("best.rule", "history.jsonl", "run.png"))
    assert json.loads(after["comparison.json"])["rule"] == str(trained.best_rule)
    assert parse_rule(tmp_path / "run/best.kept-1.rule") == other.best_rule


def test_a_damaged_front_or_picture_is_written_again(tmp_path):
    train(SMALL, tmp_path, front=True)
    for path in (tmp_path / "run.png", tmp_path / "front/front.png", next(tmp_path.glob("front/*.rule"))):
        before = path.read_bytes()
        path.write_text("0.123")
        train(SMALL, tmp_path, front=True)
        assert path.read_bytes() == before


def test_no_file_is_ahead_of_a_checkpoint_that_could_not_be_written(tmp_path, monkeypatch):
    trained = train(SMALL, tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(run, "write_json", lambda *_: 1 / 0)
        train(replace(SMALL, generations=9), tmp_path)
    assert parse_rule(tmp_path / "best.rule") == trained.best_rule
    assert len((tmp_path / "history.jsonl").read_text().splitlines()) == 2


def test_mistyped_generations_can_be_taken_back(tmp_path):
    train(SMALL, tmp_path)
    with suppress(KeyboardInterrupt):
        train(replace(SMALL, generations=300), tmp_path, on_generation=interrupt)
    assert train(meant := replace(SMALL, generations=3), tmp_path) == train(meant)


def test_an_early_end_is_judged_on_the_instances_that_it_left_unused():
    own = jaxgls.generate_instances(20, 7)[:40]
    early = train(replace(SMALL, verdict_pairs=None, generations=99), None, own, minutes=0)
    assert early.compared_on.startswith(f"{40 - 2 * len(early.history)} instances of yours")


def test_compiling_is_not_taken_for_a_generations_pace():
    trainer = Trainer(replace(SMALL, generations=8))
    trainer.tell(*made_up_scores(trainer.ask(), 0))
    assert Ending(minutes=1).is_due(trainer, 31) and not Ending(minutes=1).is_due(trainer, 31, compiling=30)
    double = jax.jit(lambda x: 2 * x)
    for is_first in (True, False):
        with compile_clock() as seconds:
            double(1.0)
        assert (seconds() > 0) == is_first


def test_the_deepest_first_trees_with_dials_can_be_stored():
    trainer = Trainer(replace(SMALL, population=60, max_initial_depth=8, dials=("weight", "chain")))
    assert (
        TrainerState.from_json(json.loads(json.dumps(trainer.state.as_json())), Language()).population == trainer.ask()
    )


def test_a_state_whose_rules_this_language_cannot_read_is_refused():
    state = Trainer(replace(SMALL, population=40), Language().with_terminal("mine", lambda edges: edges.real)).state
    with pytest.raises(InputError, match=r"cannot read.*mine"):
        Trainer(SMALL, state=state)


@pytest.mark.parametrize(
    "keys",
    [
        {"population": 10**7},
        {"instance_sets": 10**7},
        {"batch_size": 10**8},
        {"population": 10**5, "batch_size": 100},
        {"instance_sets": 1000, "customers": 10_000},
    ],
)
def test_what_is_past_a_limit_is_refused_by_its_key(keys):
    with pytest.raises(InputError, match=".*".join(keys)):
        TrainConfig(**keys)
