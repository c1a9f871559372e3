from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import InputError, TrainConfig, Trainer, parse_rule
from jaxgls.niching import POLICIES, Method
from jaxgls.training.run import Run
from jaxgls.training.schedule import batch, monitoring_instances, training_instances
from tests.support import made_up_scores

seeds = st.integers(0, 10**6)


def populations(trainer):
    seen = []
    while not trainer.done:
        seen.append(trainer.ask())
        trainer.tell(*made_up_scores(seen[-1], trainer.generation))
    return seen


def test_an_adaptive_run_equals_the_control_until_it_activates():
    activated = []

    @settings(max_examples=12)
    @given(seeds, st.sampled_from(["bn-adaptive", "bn-size-aware"]))
    def check(seed, method):
        config = TrainConfig(method, seed, population=30, generations=10)
        adaptive = Trainer(config)
        ours, control = populations(adaptive), populations(Trainer(replace(config, method="gpgls")))
        first = next((record["generation"] for record in adaptive.history[:-1] if record["archive_share"]), 9)
        assert ours[: first + 1] == control[: first + 1]
        assert first == 9 or ours[first + 1] != control[first + 1]
        activated.append(first < 9)

    check()
    assert any(activated)


@settings(max_examples=18)
@given(seeds, st.sampled_from(list(POLICIES)), st.integers(2, 40))
def test_generations_keep_their_size_depth_limit_and_best_tree(seed, method, size):
    trainer = Trainer(
        TrainConfig(method, seed, population=size, generations=6, mutation=0.9, elite_ratio=0.25, max_depth=6)
    )
    seen = populations(trainer)
    assert seen[0] == Trainer(TrainConfig("gpgls", seed, population=size)).ask()
    assert all(len(population) == size and max(rule.depth for rule in population) <= 6 for population in seen)
    assert all(parse_rule(str(rule)) == rule for rule in seen[-1])
    assert all(
        parse_rule(record["best_rule"]) in after for record, after in zip(trainer.history, seen[1:], strict=False)
    )
    assert trainer.best_rule == seen[-1][np.argmin(made_up_scores(seen[-1], 5)[0])]


def test_generation_0_is_ramped_half_and_half_over_the_basic_terminals():
    population = Trainer().ask()
    assert [rule.size for rule in population[::2]] == [7, 15, 31, 63, 127] * 10
    assert {rule.depth for rule in population[1::2]} <= set(range(2, 7))
    assert not any("noise" in rule.nodes for rule in population)


COMPOSED = [
    Method(strata="kmeans", share=0.9, archive_elites=True),
    Method(strata="random", representative="random", gates=("fitness",), archive_elites=True),
    Method(lasting=True, share=0.5),
]


@pytest.mark.parametrize("method", COMPOSED)
def test_composed_methods_keep_the_populations_size(method):
    trainer = Trainer(TrainConfig(method, population=12, generations=8, elite_ratio=0.5, crossover=0, mutation=0))
    while not trainer.done:
        trainer.tell(*made_up_scores(trainer.ask(), trainer.generation))
        assert len(trainer.state.population) == 12


def test_a_method_whose_gates_stay_shut_is_the_control():
    shut = Method(strata="random", gates=(lambda state: False,), archive_elites=True)
    assert populations(Trainer(TrainConfig(shut, population=20))) == populations(
        Trainer(TrainConfig("gpgls", population=20))
    )


def test_a_lasting_archive_is_evaluated_again_and_competes_but_is_no_part_of_the_population():
    trainer, outlived = Trainer(TrainConfig(Method(lasting=True), population=30, generations=8)), 0
    archived = []
    while not trainer.done:
        rules = trainer.ask()
        assert set(rules) == set(rules[:30]) | set(archived)
        fitness, descriptors = made_up_scores(rules, trainer.generation)
        record = trainer.tell(np.r_[fitness[:30], np.full(len(rules) - 30, -2)], descriptors)
        assert (record["archive_size"], record["best_fitness"]) == (6, min(fitness[:30]))
        archived = [rules[index] for index in trainer.state.evaluated.archive]
        outlived += max(trainer.state.evaluated.archive) >= 30
    assert outlived >= 5


def test_a_composition_may_start_from_a_name_and_one_that_is_the_papers_takes_its_name():
    assert TrainConfig({"preset": "bn-adaptive", "gates": []}).method == "bn-fixed-0.2"
    assert TrainConfig({"preset": "fn-fixed", "share": 0.3}).method == Method(
        "fitness", False, share=0.3, archive_elites=True
    )
    with pytest.raises(InputError, match="did you mean 'share'"):
        TrainConfig({"shares": 0.3})


def test_the_schedule_uses_each_of_90_instances_once_whatever_the_seed():
    batches = [batch(TrainConfig(seed=generation), range(90), generation).instances for generation in range(18)]
    assert np.ravel(batches).tolist() == np.random.default_rng(2026).permutation(90).tolist()
    config = TrainConfig(customers=10)
    assert {i.fingerprint for i in training_instances(config)}.isdisjoint(
        i.fingerprint for i in monitoring_instances(config)
    )


@pytest.mark.parametrize("method", [*POLICIES, *COMPOSED])
def test_reloading_after_every_generation_changes_nothing(tmp_path, method):
    config = TrainConfig(method, population=20, generations=9)
    for generation in range(9):
        run = Run(tmp_path, config)
        run.trainer.tell(*made_up_scores(run.trainer.ask(), generation))
        run.save()
    unbroken = Trainer(config)
    populations(unbroken)
    assert run.trainer.state == unbroken.state


def test_bad_scores_are_refused():
    trainer = Trainer(TrainConfig(population=2))
    with pytest.raises(InputError, match="not for rule 1"):
        trainer.tell([0, np.nan], np.zeros((2, 6)))
    with pytest.raises(InputError, match="descriptors must have shape"):
        trainer.tell([0, 0], np.zeros((3, 6)))


def test_progress_is_the_change_in_cost_against_the_baseline():
    trainer = Trainer(TrainConfig(population=3))
    trainer.tell([-0.2, -0.1, -0.16], np.zeros((3, 6)), baseline=-0.2)
    trainer.tell([0, 0, 0], np.zeros((3, 6)))
    np.testing.assert_allclose(trainer.against_baseline, [[100 * (84 / 80 - 1), 0], [np.nan, np.nan]])
