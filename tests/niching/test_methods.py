import numpy as np
import pytest
from hypothesis import given

from jaxgls import InputError, niching
from jaxgls.niching import METHODS, ControllerState, Gates, Method
from jaxgls.niching.archive import competitive_set, representative
from jaxgls.testing import populations, shares


@given(populations(), shares())
def test_the_six_names_are_compositions_of_the_papers_archives(population, share):
    values, sizes, descriptors = population
    by_score = niching.strata(niching.behaviour_scores(descriptors), share)
    behaviour = np.array([representative(competitive_set(group, values), values, sizes) for group in by_score])
    fitness = np.array([representative(group, values, sizes) for group in niching.strata(values, share)])
    assert niching.fitness_archive(values, sizes, share).tolist() == fitness.tolist()
    for name, method in METHODS.items():
        expected = {"gpgls": np.empty(0), "fn-fixed": fitness}.get(name, behaviour)
        assert method.archive(*population, share).tolist() == expected.tolist()


def test_kmeans_tells_apart_what_the_score_merges():
    descriptors = np.repeat([[0, 1], [1, 0], [0.5, 0.5]], 4, axis=0) + np.random.default_rng(0).normal(0, 0.01, (12, 2))
    archive = Method(strata="kmeans").archive(np.zeros(12), np.arange(12, 0, -1), descriptors, 0.25)
    assert sorted(archive) == [3, 7, 11]
    assert len(Method(strata="kmeans").archive(np.zeros(12), np.ones(12), descriptors.round(1), 0.5)) == 3


def test_random_strata_follow_the_seed_and_not_the_descriptors():
    rng, archive = np.random.default_rng(0), Method(strata="random").archive
    fitness, sizes = rng.random(100), rng.integers(1, 50, 100)
    first, second, third = (archive(fitness, sizes, rng.random((100, 6)), 0.2, seed).tolist() for seed in (1, 1, 2))
    assert first == second != third


def test_parts_can_be_functions():
    def by_parity(fitness, descriptors, count, rng):
        return [[0, 2, 4], [], [1, 3, 5]]

    largest = Method(by_parity, median_filter=False, representative=lambda m, f, sizes, rng: m[sizes[m].argmax()])
    assert largest.archive(range(6), [1, 9, 5, 1, 2, 1], np.ones((6, 2)), 0.5).tolist() == [2, 1]
    assert Method(by_parity, representative="fittest").archive(range(6), [9] * 6, np.ones((6, 2)), 1).tolist() == [0, 1]
    gated, gates = Method(gates=("size", lambda state: state.stagnation > 1)), Gates(False, False, True)
    assert [gated.share_at(gates, ControllerState(stagnation=count)) for count in (1, 2)] == [0, 0.2]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"strata": "k-means"}, "did you mean 'kmeans'"),
        ({"share": 2}, "from 0 to 1"),
        ({"gates": "fitness"}, "must be a list"),
        ({"descriptors": []}, "at least one"),
        ({"selection": "lexicas"}, "did you mean 'lexicase'"),
        ({"mutation": "point"}, 'name one as "module:function"'),
        ({"screen": {"limit": 3}}, "needs a name to use"),
        ({"brood": 2}, "needs a screen"),
        ({"strata": "none", "archiver": "map-elites"}, "no archive to build"),
        ({"optimiser": dict, "selection": "lexicase"}, "cannot have a selection"),
        ({"archiver": lambda *_: [2]}, "population indices"),
        ({"archiver": {"use": "map-elites", "bin": 3}}, "unexpected keyword argument 'bin'"),
        ({"lasting": "yes"}, "true or false"),
        ({"strata": lambda *_: [[0, 7]]}, "population indices"),
        ({"strata": lambda *_: []}, "all empty"),
        ({"representative": lambda *_: 0.5}, "one of the members"),
    ],
)
def test_bad_parts_are_refused(parts, cause):
    with pytest.raises(InputError, match=cause):
        Method(**parts).archive([1, 2], [1, 1], np.ones((2, 6)), 0.5)
