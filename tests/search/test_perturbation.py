import itertools

import numpy as np
import pytest

from jaxgls import SearchSettings
from jaxgls.search.lane import Stage
from jaxgls.search.perturbation import INELIGIBLE, priority
from tests.support import chunks_of, random_instance

INSTANCE = random_instance(3, 80, route_size=9)


def search(rule, iterations, **settings):
    (*_, (problem, last)) = chunks_of(INSTANCE, rule, iterations, SearchSettings(**settings))
    assert last.lane.stage == Stage.DONE
    return last.lane, np.asarray(last.state.tables.penalties).reshape(problem.nodes, -1)


def test_non_finite_utilities_have_one_order():
    order = np.asarray(priority(np.array([np.nan, -np.nan, -np.inf, -1, -0.0, 0, 1e-30, np.inf], np.float32)), np.int64)
    assert np.sign(np.diff([INELIGIBLE, *order])).tolist() == [1, 0, 1, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("rule", ["length", "0 - length", "1", "nan"])
def test_the_edge_of_highest_utility_is_penalised_and_ties_go_to_the_first(rule):
    nodes = search(rule, 0)[0].tour.nodes
    edges = [(a, b) for a, b in itertools.pairwise(nodes) if a != b]
    sign = {"length": 1, "0 - length": -1}.get(rule, 0)
    expected = max(edges, key=lambda edge: sign * INSTANCE.distance(*edge))
    _, penalties = search(rule, 1, max_penalties=1, penalty_decay=0)
    assert np.argwhere(penalties).tolist() == [[max(expected), min(expected)]]


def test_the_rule_sees_each_penalty_within_an_iteration():
    frozen = {"penalty_weight": 0, "packing": 0, "penalty_decay": 0, "max_penalties": 20, "focus": 0}
    assert search("0 - penalty", 1, **frozen)[1].max() == 1
    assert search("penalty", 1, **frozen)[1].max() > 10


def test_penalties_decay():
    assert search("kgls", 160, penalty_decay=0.5)[1].sum() < 0.7 * search("kgls", 160, penalty_decay=0)[1].sum()


@pytest.mark.parametrize(("bonus", "moves"), [("0", 6), ("0 - extra", 6), ("extra * (0.6 - extra)", 9), ("extra", 12)])
def test_a_rule_extends_a_perturbation_while_extra_raises_its_utility(bonus, moves):
    for iterations in (1, 2, 3):
        lane, _ = search(f"width / (1 + penalty) + ({bonus})", iterations, moves=6, focus=0, max_penalties=500)
        assert 6 - lane.perturbation.moves_left in (moves, moves + 1)  # the last edge's other end is still visited


def test_history_follows_the_iterations():
    lane, _ = search("kgls", 60)
    touched_at, failures = (values[1:81] for values in lane.history)
    assert touched_at.max() == 60
    assert len(set(touched_at)) > 2
    assert 0 < failures.max() <= 60
    assert not lane.history.touched_at[81:].any()
