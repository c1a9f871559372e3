"""The trail and the classic search, against a lane that is watched one visit at a time."""

from collections import Counter
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

from jaxgls import SearchSettings, evaluate
from jaxgls.drivers.cpu import cpu_lane
from jaxgls.search.lane import Context, seeded
from jaxgls.search.perturbation import guided_costs
from tests.support import chunks_of, random_instance

INSTANCE = random_instance(3, 60, route_size=9)


def watched(settings, iterations):
    """After each visit: the executed counters, the iteration, and the costs of the tour, the accepted and the best."""
    with patch.multiple(cpu_lane, SMALLEST_CHUNK=1, CHUNK_SECONDS=0, UNTIMED_CHUNK=120):
        for problem, chunk in chunks_of(INSTANCE, "kgls", iterations, settings):
            yield Context(None, seeded(problem, chunk.lane), None, chunk.state.tables), chunk.lane


def test_descriptors_of_time_and_transitions_count_what_happened():
    executed, bests = [np.zeros(3)], {}
    for _, lane in watched(SearchSettings(), 25):
        executed.append(np.array(lane.counters[3:]))
        bests[int(lane.iteration)] = int(lane.best.cost)
    operators = [int(step.argmax()) for step in np.diff(executed, axis=0) if step.any()]
    pairs, improved = Counter(pairwise(operators)), [k for k in range(1, 26) if bests[k] < bests[k - 1]]
    scores = evaluate(["kgls"], [INSTANCE], 25)
    assert len(operators) == scores.executed.sum()
    shares = [pairs[pair] / (len(operators) - 1) for pair in np.ndindex(3, 3)]
    times = np.array([scores.work.item(), len(improved), np.mean(improved), improved[-1]]) / 25
    assert scores.described_by(["transitions", "time"])[0] == pytest.approx([*shares, *times], abs=1e-6)
    np.testing.assert_array_equal(scores.described_by(["shares", "rates"]), scores.descriptors)
    assert scores.described_by([lambda scores: scores.fitness]).tolist() == [scores.fitness.tolist()]


def test_the_classic_search_has_one_weight_makes_thirty_moves_and_keeps_every_result():
    weights, fewest_left, ends, starts = set(), {}, {}, {}
    for context, lane in watched(SearchSettings.preset("classic"), 4):
        iteration = int(lane.iteration)
        ends[iteration], starts[iteration] = int(lane.tour.cost), int(lane.accepted.cost)
        if lane.perturbation.active and lane.perturbation.moves_left == 20:
            weights.add(float(guided_costs(context, lane).guidance.penalty_weight * context.problem.scales.distance))
        if 0 <= iteration < 4:
            fewest_left.setdefault(iteration, []).append(int(lane.perturbation.moves_left))
    assert list(weights) == pytest.approx([0.1], rel=1e-3)
    assert all(max(left) >= 29 and min(left) <= 0 for left in fewest_left.values())
    assert [starts[k + 1] for k in range(4)] == [ends[k] for k in range(4)]
    assert any(ends[k] > starts[k] for k in range(4))
