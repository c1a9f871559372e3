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
def test_gates_follow_the_papers_equations(seed):
    rng = np.random.default_rng(seed)
    state, archive_sizes = niching.ControllerState(), []
    reference, stagnation, dispersions, declines, gaps = None, 0, [], [], []
    for _ in range(10):
        fitness = -0.05 + rng.normal(0, rng.choice([1e-6, 1e-3]), 12)
        sizes, descriptors = rng.integers(1, 30, 12), rng.random((12, 6)) ** rng.choice([1, 4])
        if reference is None or (reference - fitness.min()) / abs(reference) >= 1e-4:
            reference, stagnation = fitness.min(), 0
        else:
            stagnation += 1
        dispersions.append(plain_dispersion(descriptors))
        declines.append(1 - dispersions[-1] / max(dispersions))
        gaps.append(max(0, 1 - np.mean(archive_sizes) / sizes.mean()) if len(archive_sizes) else 0)

        state, gates = niching.observe(state, fitness, sizes, descriptors, archive_sizes)
        assert state.dispersion == pytest.approx(dispersions[-1])
        assert gates == (stagnation >= 3, np.mean(declines[-3:]) >= 0.12, np.mean(gaps[-3:]) >= 0.06)
        archive_sizes = sizes[:3]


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
