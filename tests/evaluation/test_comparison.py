import itertools

import numpy as np
import pytest
from scipy import stats

from jaxgls import compare
from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.statistics import holm, wilcoxon_p
from tests.support import random_instance


def test_holm_gives_the_papers_adjusted_p_values():
    raw = [2.55e-6, 1.91e-6, 2.27e-3, 1.79e-2, 2.52e-2]
    assert holm(raw) == pytest.approx([1.02e-5, 9.57e-6, 6.81e-3, 3.57e-2, 3.57e-2], rel=0.004)
    assert holm([0.9, 0.6]).tolist() == [1, 1]


def test_wilcoxon():
    assert wilcoxon_p([1, 2, 3, 4, 5, 6, 0]) == pytest.approx(2 / 2**6)
    assert wilcoxon_p([0, 0]) == 1


@pytest.mark.parametrize("count", [5, 13, 14, 60])
def test_wilcoxon_under_ties_counts_every_sign_or_is_normal_whatever_scipys_version(count):
    values = np.random.default_rng(count).choice([-2, -1, 1, 2, 3], count)
    ranks = stats.rankdata(np.abs(values))
    observed = abs(ranks @ np.sign(values))
    expected = 2 * stats.norm.sf(observed / np.sqrt(ranks @ ranks))
    if count <= 13:
        expected = np.mean(np.abs(np.array(list(itertools.product([-1, 1], repeat=count))) @ ranks) >= observed)
    assert wilcoxon_p(values) == pytest.approx(expected)


def test_contrasts_are_paired_percentages():
    rng = np.random.default_rng(0)
    base, noise = rng.uniform(1e3, 1e5, 40), rng.normal(0, 0.002, 20)
    changes = np.array([-0.01 + np.r_[noise, noise], np.r_[noise, -noise], np.full(40, 0.02)])
    better, same, worse = contrasts(["base", "a", "b", "c"], np.r_[[base], base * (1 + changes)])
    assert (better.verdict, same.verdict, worse.verdict) == ("better", "within noise", "worse")
    assert better.change == pytest.approx(100 * changes[0].mean())
    assert (better.low, better.high) == pytest.approx(
        tuple(stats.ttest_1samp(100 * changes[0], 0).confidence_interval())
    )
    assert (same.wins, same.losses) == (20, 20)
    assert better.holm_p >= 2 * better.p


def test_a_rule_that_ignores_its_penalties_loses_to_kgls():
    (contrast,) = compare(["kgls", "1"], [random_instance(seed, 90, 9) for seed in range(16)], iterations=60)
    assert (contrast.rule, contrast.baseline, contrast.verdict) == ("1", "kgls", "worse")


def test_the_instances_said_to_be_needed_see_a_tenth_of_a_percent_four_times_out_of_five():
    rng = np.random.default_rng(0)

    def contrast(count):
        return contrasts(["a", "b"], np.array([np.ones(count), rng.normal(0.999, 0.004, count)]))[0]

    needed = contrast(3000).instances_needed
    assert 0.7 < np.mean([contrast(needed).verdict == "better" for _ in range(200)]) < 0.88
    assert contrast(1).instances_needed > 300  # from typical noise
