import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import niching
from jaxgls.niching import POLICIES, Gates


def plain_dispersion(descriptors):
    low, median, high = np.percentile(descriptors, [25, 50, 75], axis=0)
    scaled = (descriptors - median) / (high - low) / 6
    return np.mean([np.linalg.norm(a - b) for a, b in itertools.combinations(scaled, 2)])


@given(st.integers(0, 10**6))
def test_dispersion_follows_equation_9(seed):
    descriptors = np.random.default_rng(seed).random((12, 6)) ** 2
    assert niching.dispersion(descriptors) == pytest.approx(plain_dispersion(descriptors))


@pytest.mark.parametrize("gates", [Gates(*flags) for flags in itertools.product([False, True], repeat=3)])
def test_the_share_is_on_exactly_when_its_gates_hold(gates):
    assert {method: niching.archive_share(policy, gates) for method, policy in POLICIES.items()} == {
        "gpgls": 0,
        "fn-fixed": 0.5,
        "bn-fixed-0.2": 0.2,
        "bn-fixed-0.5": 0.5,
        "bn-adaptive": 0.2 * (gates.fitness and gates.behaviour),
        "bn-size-aware": 0.2 * all(gates),
    }


@pytest.mark.parametrize(
    ("method", "share", "slots"),
    [
        ("fn-fixed", 0.5, (5, 5, 45, 45)),
        ("bn-fixed-0.5", 0.5, (5, 5, 45, 45)),
        ("bn-fixed-0.2", 0.2, (5, 0, 76, 19)),
        ("bn-adaptive", 0.2, (5, 0, 76, 19)),
        ("bn-adaptive", 0, (5, 0, 95, 0)),
        ("gpgls", 0, (5, 0, 95, 0)),
    ],
)
def test_the_papers_slots(method, share, slots):
    assert niching.breeding_slots(POLICIES[method], share, 100) == slots


@given(st.sampled_from(list(POLICIES.values())), st.integers(2, 500), st.floats(0, 0.5))
def test_slots_sum_to_the_population(policy, population, elite_ratio):
    slots = niching.breeding_slots(policy, policy.share, population, elite_ratio)
    assert sum(slots) == population
    assert min(slots) >= 0
