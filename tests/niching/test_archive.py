import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import niching
from jaxgls.niching.archive import stratum_count
from jaxgls.testing import populations, shares


@given(populations(), shares())
def test_strata_partition_the_population_evenly_and_in_order(population, share):
    scores = niching.behaviour_scores(population[2])
    groups = niching.strata(scores, share)
    members = np.concatenate(groups)
    assert sorted(members) == list(range(len(scores)))
    assert max(map(len, groups)) - min(map(len, groups)) <= 1
    assert (np.diff(scores[members]) >= 0).all()


def test_the_fitness_archive_has_no_median_filter():
    fitness, sizes = [-4, -3, -2, -1], [9, 1, 7, 3]
    assert niching.fitness_archive(fitness, sizes, 0.5).tolist() == [1, 3]
    assert niching.behaviour_archive(fitness, sizes, np.outer(range(4), np.ones(6)), 0.5).tolist() == [0, 2]


@given(populations(), st.integers(0, 5), st.floats(0.01, 1000))
def test_scores_ignore_rescaling_of_a_descriptor(population, column, factor):
    rescaled = population[2].copy()
    rescaled[:, column] *= factor
    assert niching.behaviour_scores(rescaled) == pytest.approx(niching.behaviour_scores(population[2]), abs=1e-8)


@given(st.integers(1, 100), st.floats(0, 1))
def test_identical_descriptors_give_no_nan(size, value):
    descriptors = np.full((size, 6), value)
    assert niching.behaviour_scores(descriptors) == pytest.approx(0, abs=1e-9)
    assert niching.dispersion(descriptors) == 0
    state, _ = niching.observe(niching.ControllerState(), np.zeros(size), np.ones(size), descriptors, [])
    assert np.isfinite(state.declines + state.size_gaps).all()


@pytest.mark.parametrize(
    ("share", "size", "count"), [(0, 100, 1), (0.2, 100, 20), (0.5, 100, 50), (0.5, 5, 3), (2, 4, 4)]
)
def test_stratum_count(share, size, count):
    assert stratum_count(share, size) == count


def test_mismatched_arguments_are_refused():
    with pytest.raises(ValueError, match="one row an individual"):
        niching.fitness_archive([1, 2], [1], 0.5)
