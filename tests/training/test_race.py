import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import RaceSettings, TrainConfig, Trainer, parse_rule
from jaxgls.niching import POLICIES
from jaxgls.training.run import Run


def raced(rules, fitness_of, **settings):
    """A trainer whose one generation is these rules, and the field and batch size of each round."""
    config = TrainConfig(population=len(rules), generations=1, initial_rules=rules, race=RaceSettings(**settings))
    trainer, rounds = Trainer(config), []
    while not trainer.done:
        field = trainer.ask()
        if trainer.racing:
            rounds.append((field, len(trainer.batch(range(90)))))
        trainer.tell([fitness_of(rule, trainer.step) for rule in field], np.zeros((len(field), 6)))
    return trainer, rounds


@given(st.integers(2, 20), st.integers(0, 10**6))
def test_each_round_keeps_the_better_half_by_all_searches_so_far(finalists, seed):
    luck = np.random.default_rng(seed).random((24, 7))
    rules = [str(number) for number in range(24)]
    trainer, rounds = raced(rules, lambda rule, step: luck[int(rule.nodes[0]), step], finalists=finalists)

    expected, searches = np.argsort(luck[:, 0])[:finalists].tolist(), []
    for step, (field, batch) in enumerate(rounds, 1):
        assert ([int(rule.nodes[0]) for rule in field], batch) == (expected, 16 * 2 ** (step - 1))
        searches += [step] * batch
        expected = sorted(expected, key=lambda rule: luck[rule, searches].mean())[: -(-len(expected) // 2)]
    assert [trainer.best_rule] == [parse_rule(str(number)) for number in expected]
    assert [len(field) * batch for field, batch in rounds] == trainer.config.race.round_searches


@pytest.mark.parametrize(
    ("lead", "charge", "winner"), [(0, 0, "length"), (1e-5, 1e-5, "length"), (3e-5, 1e-5, "load * 2")]
)
def test_the_smaller_of_two_equals_wins(lead, charge, winner):
    trainer, _ = raced(["load * 2", "length"], lambda r, _: -lead * (r.size > 1), finalists=2, size_charge=charge)
    assert trainer.best_rule == parse_rule(winner)


def test_trees_that_simplify_alike_run_once_and_a_lone_finalist_needs_no_race():
    assert raced(["width * 1", "width", "load"], lambda *_: 0, finalists=3)[1][0][0] == [
        parse_rule("width"),
        parse_rule("load"),
    ]
    assert raced(["width * 1", "width"], lambda *_: 0, finalists=8)[1] == []


@pytest.mark.parametrize("method", POLICIES)
def test_a_race_follows_any_method_leaves_its_generations_alone_and_resumes_after_each_round(tmp_path, method):
    def step(trainer):
        rng, count = np.random.default_rng(trainer.step), len(trainer.ask())
        trainer.tell(rng.random(count), rng.random((count, 6)), baseline=0.25)

    config = TrainConfig(method, population=12, generations=3, race=RaceSettings(finalists=5))
    unbroken, plain = Trainer(config), Trainer(replace(config, race=RaceSettings()))
    for trainer in (unbroken, plain):
        while not trainer.done:
            step(trainer)
    while not (run := Run(tmp_path, config)).trainer.done:
        step(run.trainer)
        run.save()
    assert (run.trainer.state, run.trainer.step) == (unbroken.state, 6)
    assert [json.loads(line) for line in (tmp_path / "history.jsonl").read_text().splitlines()] == plain.history
    assert parse_rule(tmp_path / "best.rule") == unbroken.best_rule
