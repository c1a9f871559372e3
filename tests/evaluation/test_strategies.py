"""Evaluating, comparing, tuning and training for the searches that `solve` runs."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import jaxgls
from jaxgls import InputError, JaxglsWarning, SearchSettings, TrainConfig, evaluate, solve
from jaxgls.drivers.together import Together
from jaxgls.solving.subproblems import decisions
from jaxgls.storage import folder
from tests.support import random_instance

INSTANCES = [random_instance(seed, 40) for seed in range(3)]
TINY = TrainConfig(
    population=4, generations=2, batch_size=2, customers=20, families="xl", work=30, verdict_pairs=3,
    strategy="subproblems",
)  # fmt: skip


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(decisions, "PIECE_NODES", 120)


@pytest.mark.parametrize("strategy", ["population", "subproblems"])
def test_each_search_is_that_of_solve(strategy):
    rules, seeds = ["kgls", "learned"], [5, 6, 7]
    scores = evaluate(rules, INSTANCES, work=300, seeds=seeds, strategy=strategy)
    for row, column in np.ndindex(2, 3):
        settings = SearchSettings(seed=seeds[column])
        alone = solve(INSTANCES[column], rules[row], work=300, strategy=strategy, settings=settings)
        assert (scores.routes(row, column), scores.initial_costs[column]) == (alone.routes, alone.initial_cost)
        assert scores.executed[row, column].tolist() == list(alone.executed.values())
    assert np.all((scores.work >= 280) & (scores.work < 350))
    described = scores.described_by(["shares", "time", "transitions"])
    np.testing.assert_allclose([described[:, :3].sum(axis=1), described[:, 7:].sum(axis=1)], 1, atol=1e-4)
    assert np.all((described[:, 5] <= described[:, 6]) & (described[:, 6] <= 1))


def test_short_pieces_pay_for_the_host(monkeypatch):
    def iterations(piece_work):
        monkeypatch.setattr(decisions, "PIECE_WORK", piece_work)
        return evaluate(["kgls"], INSTANCES, work=600, strategy="subproblems").iterations.sum()

    assert iterations(5) < 0.5 * iterations(100)


def test_a_large_instance_is_evaluated_without_a_matrix():
    instance = random_instance(0, 4000)
    evaluate(["kgls"], INSTANCES, work=1, strategy="subproblems")
    tracemalloc.start()
    try:
        evaluate(["kgls"], [instance], work=1, strategy="subproblems")
        assert tracemalloc.get_traced_memory()[1] < 4 * 4000**2
    finally:
        tracemalloc.stop()


def test_strategies_stay_on_the_cpu():
    expected = evaluate(["kgls"], INSTANCES, 20, strategy="subproblems").costs
    beside_a_gpu = Together(jaxgls.Fused(), jaxgls.Batched())
    assert evaluate(["kgls"], INSTANCES, 20, beside_a_gpu, strategy="subproblems").costs.tolist() == expected.tolist()
    with pytest.raises(InputError, match="fused driver"):
        evaluate(["kgls"], INSTANCES, 20, "batched", strategy="subproblems")
    with pytest.raises(InputError, match="subproblems"):
        evaluate(["kgls"], INSTANCES, strategy="subproblem")


def test_compare_and_tune_search_with_the_strategy():
    held_out = [random_instance(seed, 40) for seed in range(10, 18)]
    expected = evaluate(["learned"], held_out, work=30, strategy="subproblems").costs.mean()
    assert expected != evaluate(["learned"], held_out, work=30).costs.mean()
    (contrast,) = jaxgls.compare("gls", held_out, work=30, strategy="subproblems")
    assert (contrast.baseline, contrast.baseline_mean_cost) == ("learned", expected)
    tuned = jaxgls.tune("learned", INSTANCES, held_out, steps=1, pairs=1, work=30, strategy="subproblems")
    assert tuned.comparison.baseline_mean_cost == expected


def test_a_run_resumes_to_the_same_end_and_says_if_the_code_has_changed(tmp_path, monkeypatch):
    def interrupt(trainer):
        if trainer.generation:
            raise KeyboardInterrupt

    whole = jaxgls.train(TINY)
    assert whole.comparison.baseline == "learned"
    assert whole.history != jaxgls.train(replace(TINY, strategy="single")).history
    with pytest.raises(KeyboardInterrupt):
        jaxgls.train(TINY, tmp_path, on_generation=interrupt)
    with pytest.raises(InputError, match="strategy is subproblems there"):
        jaxgls.train(replace(TINY, strategy="single"), tmp_path)
    monkeypatch.setattr(folder, "code_digest", lambda: "later")
    with pytest.warns(JaxglsWarning, match="strategies' code"):
        assert jaxgls.train(TINY, tmp_path) == whole


def test_a_studys_arms_keep_their_own_strategies(tmp_path):
    arms = {name: {"method": "gpgls", "strategy": name} for name in ("single", "subproblems")}
    train = replace(TINY, generations=1, strategy="single", work=5)
    config = jaxgls.StudyConfig(seeds=1, baselines=("kgls",), train=train, arms=arms)
    jaxgls.run_study(config, tmp_path)
    for arm in arms:
        stored = json.loads((tmp_path / "seed-000" / arm / "checkpoint.json").read_text())
        assert stored["history"] == jaxgls.train(config.run_config(arm, 0)).history


def test_only_subproblems_train_past_the_size_of_one_search():
    assert replace(TINY, customers=50_000).customers == 50_000
    with pytest.raises(InputError, match="need the strategy 'subproblems'"):
        TrainConfig(customers=50_000)


def test_commands_take_a_strategy(cli, tmp_path):
    assert cli("generate", "--out", tmp_path / "set", "--families", "xl", "--customers", 15)[0] == 0
    instances = ("--instances", tmp_path / "set", "--strategy", "subproblems", "--work", 5)
    code, out, _ = cli("compare", "--rule", "gls", "--json", *instances)
    assert (code, json.loads(out)["baseline"]) == (0, "learned")
    (tmp_path / "tiny.toml").write_text("population = 4\ngenerations = 1\nverdict_pairs = 3\n")
    code, out, _ = cli("train", "--out", tmp_path / "run", "--config", tmp_path / "tiny.toml", *instances)
    assert (code, "Cost against learned on 3 instances of yours" in out) == (0, True)
    assert cli("tune", "--rule", "learned", "--steps", 1, "--pairs", 1, *instances)[0] == 0


def test_the_large_preset_specialises_from_the_default_and_is_judged_against_it(cli, tmp_path):
    for number, instance in enumerate(INSTANCES):
        jaxgls.write_instance(tmp_path / f"own/{number}.vrp", instance)
    (tmp_path / "small.toml").write_text("population = 3\ngenerations = 1\nverdict_pairs = 2\n[race]\nfinalists = 0")
    options = "--preset", "large", "--config", tmp_path / "small.toml", "--work", 30, "--instances", tmp_path / "own"
    code, out, _ = cli("train", *options, "--out", tmp_path / "run")
    assert (code, "against learned on 1 instance of yours" in out) == (0, True)
    assert str(jaxgls.parse_rule("learned")) in json.loads((tmp_path / "run/checkpoint.json").read_text())["population"]
