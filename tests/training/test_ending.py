"""Going on with a finished run, ending one early, and the front of size against cost."""

from dataclasses import replace

import pandas as pd
import pytest

from jaxgls import InputError, RaceSettings, TrainConfig, Trainer, compare, parse_rule, train
from jaxgls.training.holdout import split

SMALL = TrainConfig(
    {"lasting": True}, population=8, generations=2, customers=30, iterations=3, batch_size=2, verdict_pairs=6,
    race=RaceSettings(2, 2, 1),
)  # fmt: skip


def test_a_finished_run_goes_on_as_a_longer_one_would_and_keeps_what_it_had(tmp_path):
    short, longer = train(SMALL, tmp_path), replace(SMALL, generations=4)
    assert train(longer, tmp_path) == train(longer)
    assert parse_rule(tmp_path / "after-2/best.rule") == short.best_rule
    assert (tmp_path / "after-2/comparison.json").exists()
    with pytest.raises(InputError, match="generations is 4 there and 2 here"):
        train(SMALL, tmp_path)


def test_a_run_that_is_out_of_time_ends_as_a_shorter_one_would_until_it_is_given_more(tmp_path):
    planned = replace(SMALL, generations=3)
    assert (
        train(planned, tmp_path, minutes=0)
        == train(planned, tmp_path, minutes=0)
        == train(replace(SMALL, generations=1))
    )
    assert train(planned, tmp_path, minutes=99) == train(planned)


def test_patience_counts_the_generations_since_the_medians_record():
    medians = []
    result = train(
        replace(SMALL, generations=50), patience=2, on_generation=lambda t: medians.append(t.against_baseline[:, 0])
    )
    since_record = [len(so_far) - 1 - so_far.argmin() for so_far in medians[1 : len(result.history) + 1]]
    assert (since_record[-1], max(since_record[:-1])) == (2, 1)


def test_generations_that_were_told_cannot_be_taken_back():
    trainer = Trainer(replace(SMALL, generations=5))
    for _ in range(2):
        trainer.tell([0] * len(trainer.ask()), [[0]] * len(trainer.ask()))
    with pytest.raises(InputError, match="too late to end at 1"):
        trainer.end_at(1)


def test_the_front_holds_the_rules_that_no_smaller_one_beats(tmp_path):
    train(SMALL, tmp_path, front=True)
    table, judging = pd.read_csv(tmp_path / "front/front.csv"), split(SMALL, None).judging
    assert len(table) > 2
    for row in table.itertuples():
        rivals = table[(table["size"] <= row.size) & (table.index < row.Index)]
        assert row.on_front == (rivals["change"] > row.change).all()
    for row in table[table["on_front"]].itertuples():
        rule = parse_rule(tmp_path / "front" / row.file)
        (again,) = compare(rule, judging.instances, iterations=3, seeds=judging.seeds)
        assert (rule.size, again.change) == (row.size, pytest.approx(row.change))
