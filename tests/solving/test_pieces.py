import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import SearchSettings, Watch, check_solution, parse_rule
from jaxgls.drivers.budget import Budget
from jaxgls.problem.integers import to_integers
from jaxgls.search.walks import compacted, routes_of, split, walk_of
from jaxgls.solving.lane_runner import LaneRunner
from jaxgls.solving.subproblems.pieces import cut_piece, prepare_piece, restored
from tests.support import random_instance, random_routes

NODES = 120  # the smallest padded size


@st.composite
def pieces(draw, bundled=0):
    """Of up to 30 nodes, from as many routes as the padded size takes."""
    seed, route_size = draw(st.integers(0, 10**6)), draw(st.floats(5, 30))
    instance = random_instance(seed, draw(st.integers(5, 50)), route_size, draw(st.booleans()))
    routes, units = split(walk_of(random_routes(instance, seed))), to_integers(instance, on_demand=True)
    walk, centre = walk_of(routes[:5]), draw(st.sampled_from(routes[0].tolist()))
    is_bundled = np.r_[False, (walk[:-1] > 0) & (walk[1:] > 0)] & (
        np.random.default_rng(seed).random(len(walk)) < bundled
    )
    piece = cut_piece(units, walk, is_bundled, centre, nodes := draw(st.integers(16, 30)))
    assert len(piece.places) <= nodes
    return instance, units, piece, [route.tolist() for route in routes[5:]]


@given(st.one_of(pieces(), pieces(bundled=0.4)))
def test_a_piece_has_the_loads_and_times_of_its_whole_routes_and_restores_to_them(drawn):
    instance, units, piece, _ = drawn
    _, tour = prepare_piece(piece, units, instance.layout, SearchSettings(), NODES)
    routes = split(piece.walk)
    assert restored(piece, compacted(tour.nodes)).tolist() == piece.walk.tolist()
    assert (units.capacity - tour.room[: len(routes)]).tolist() == [units.demands[route].sum() for route in routes]
    if units.route_limit is not None:
        times = [units.service_times[r].sum() + units.distances[np.r_[0, r], np.r_[r, 0]].sum() for r in routes]
        assert np.diff(tour.arrival[tour.start[: len(routes) + 1]]).tolist() == times


@given(pieces(), st.sampled_from(["kgls", "noise", "-1 * length", "learned"]))
def test_a_searched_piece_gains_exactly_what_the_instance_gains(drawn, rule):
    instance, units, piece, others = drawn
    problem, tour = prepare_piece(piece, units, instance.layout, SearchSettings(), NODES)
    runner = LaneRunner(parse_rule(rule), Budget(20), 1, Watch())
    runner.compile_for(problem, tour)
    last = runner.run_leg(problem, tour, Budget(20), seed=1)
    walk = restored(piece, compacted(last.summary.nodes))
    assert check_solution(instance, routes_of(walk) + others).valid
    gain = (tour.cost - np.asarray(last.lane.best.cost)) * units.unit
    assert instance.walk_cost(piece.walk) - instance.walk_cost(walk) == gain


def test_a_stretch_can_be_turned_around_but_not_broken():
    units = to_integers(random_instance(0, 8, 20), on_demand=True)
    piece = cut_piece(units, walk_of([np.arange(1, 9)]), np.zeros(10, bool), centre=1, nodes=4)
    assert piece.loose.tolist() == [1, 2, 8]
    assert restored(piece, np.array([0, 1, 0, 3, 2, 0])).tolist() == [0, 1, 0, 8, 7, 6, 5, 4, 3, 2, 0]
    assert restored(piece, np.array([0, 2, 1, 3, 0])) is None


def test_a_bundle_moves_as_one():
    units = to_integers(random_instance(0, 6, 20), on_demand=True)
    walk = np.array([0, 1, 2, 3, 4, 0, 5, 6, 0])
    piece = cut_piece(units, walk, np.isin(walk, [3, 4, 6]), centre=1, nodes=16)
    assert restored(piece, np.array([0, 3, 2, 0, 1, 0])).tolist() == [0, 5, 6, 2, 3, 4, 0, 1, 0]
