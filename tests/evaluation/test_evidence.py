"""Copies count once, what was learned on is not held out, and a test that cannot reject says so."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Instance, JaxglsWarning, TrainConfig
from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.statistics import fewest_pairs, holm, smallest_p, wilcoxon_p
from jaxgls.problem.copies import distinct
from jaxgls.training.holdout import split
from tests.support import instances, random_instance

OWN = [random_instance(seed, 20) for seed in range(12)]


def reordered(instance, seed=0, as_matrix=False):
    order = np.r_[0, 1 + np.random.default_rng(seed).permutation(instance.customers)]
    places = {"matrix": instance.distance(order[:, None], order)} if as_matrix else {}
    return Instance.from_arrays(instance.coordinates[order], instance.demands[order], instance.capacity, **places)


@given(instances(st.just(False)), st.booleans())
def test_the_order_of_customers_is_not_of_the_essence_and_a_demand_is(instance, as_matrix):
    one, other = (reordered(instance, seed, as_matrix) for seed in range(2))
    assert one.essence == other.essence
    assert one.essence != replace(one, demands=one.demands + (np.arange(len(one.demands)) == 1)).essence


def test_a_comparison_counts_copies_once_unless_their_seeds_differ():
    with pytest.warns(JaxglsWarning, match="8 of the 12 instances are copies"):
        thrice = jaxgls.compare("1", [*OWN[:4], *OWN[:4], *map(reordered, OWN[:4])], iterations=3)
    assert thrice == jaxgls.compare("1", OWN[:4], iterations=3)
    assert jaxgls.compare("1", OWN[:1] * 3, iterations=3, seeds=[1, 2, 3])[0].instances == 3


def test_tuning_refuses_reordered_copies_as_held_out():
    with pytest.raises(InputError, match="another order"):
        jaxgls.tune("gls", OWN[:6], [*OWN[6:], reordered(OWN[0])])
    with pytest.raises(InputError, match="held out, not 1"):
        jaxgls.tune("gls", OWN[:6], OWN[6:7] * 9)


@pytest.mark.parametrize("verdict_pairs", [None, 40])
def test_no_copy_of_a_training_instance_judges(verdict_pairs):
    config = TrainConfig(customers=20, generations=2, batch_size=1, verdict_pairs=verdict_pairs)
    parts = split(config, [*OWN, *map(reordered, OWN)])
    used = parts.training if verdict_pairs else jaxgls.Trainer(config).batch(parts.training)
    judging = {instance.fingerprint: instance.essence for instance in parts.judging.instances}
    assert "of yours" in parts.description
    assert len(set(judging.values()) - {instance.essence for instance in used}) == len(judging)


def test_what_only_the_verdict_would_refuse_is_refused_before_training(tmp_path):
    large = Instance.from_arrays(np.arange(40_004).reshape(-1, 2) * 9, np.r_[0, np.ones(20_001)], 9)
    with pytest.raises(InputError, match="one search takes up to"):
        jaxgls.train(TrainConfig(verdict_pairs=2), tmp_path / "run", [*OWN, large])
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("tests", [1, 2, 5, 6, 7, 20])
def test_the_fewest_pairs_are_the_first_that_can_reject(tests):
    def least(pairs):
        return holm([wilcoxon_p(1 + np.arange(pairs))] * tests)[0]

    pairs = fewest_pairs(tests)
    assert least(pairs) < 0.05 <= least(pairs - 1)
    assert smallest_p([pairs] * tests)[0] == pytest.approx(least(pairs))


def test_a_contrast_knows_when_it_could_not_have_told():
    costs = np.array([np.full(7, 100), *[50 + np.arange(7)] * 4])
    alone, among_four = contrasts("ab", costs[:2])[0], contrasts("abcde", costs)[0]
    assert (alone.could_tell, among_four.could_tell, among_four.smallest_p) == (True, False, 4 / 64)
    assert among_four.instances_needed > 1.3 * alone.instances_needed


@given(instances(st.just(False)))
def test_nor_are_the_maps_place_its_form_or_the_unit_of_load(instance):
    moved = replace(instance, coordinates=instance.coordinates[:, ::-1] + 100.1)
    heavier = replace(instance, demands=10 * instance.demands, capacity=10 * instance.capacity)
    as_matrix = Instance.from_arrays(
        None, instance.demands, instance.capacity, matrix=instance.distance(*np.indices((len(instance.demands),) * 2))
    )
    assert instance.essence == moved.essence == heavier.essence == as_matrix.essence
    elsewhere = instance.coordinates + 9 * (np.arange(len(instance.demands)) == 1)[:, None] * (
        instance.coordinates - instance.coordinates[0]
    )
    assert instance.essence != replace(instance, coordinates=elsewhere).essence


def test_a_matrix_with_one_other_road_near_the_depot_is_no_copy():
    points = random_instance(0, 60)
    matrix = points.distance(*np.indices((61, 61)))
    a, b = np.argsort(matrix[0], kind="stable")[1:3]
    matrix[a, b] = matrix[b, a] = matrix[a, b] + 1
    detoured = Instance.from_arrays(None, points.demands, points.capacity, matrix=matrix)
    assert distinct([points, reordered(points, as_matrix=True), detoured, reordered(points)]) == [points, detoured]
    assert distinct([points, detoured], [reordered(points, as_matrix=True)]) == [detoured]
