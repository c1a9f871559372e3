import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import FleetError, InputError, Instance, JaxglsWarning, check_solution, read_solution, solve, write_instance
from jaxgls.problem.integers import to_integers
from jaxgls.problem.savings import savings_routes
from jaxgls.search.walks import keeps_route_limit, route_count, routes_of, walk_of
from jaxgls.solving.fleet.ejection import with_fewer_routes
from tests.support import instances, random_instance

# Heavy customers are far out on one side and light ones on the other, so a free fleet keeps them apart.
POINTS = np.random.default_rng(0).integers(0, 200, (21, 2)) + np.array([[0, 0]] + [[2000, 0]] * 10 + [[-2000, 0]] * 10)
APART = Instance.from_arrays(POINTS, [0] + [6] * 10 + [4] * 10, 10, vehicles=10, name="apart")
UNPACKABLE = Instance.from_arrays(POINTS[:6], [0, 6, 6, 6, 6, 7], 11, name="unpackable")


def turns(most):
    taken = itertools.count()
    return lambda: next(taken) < most


@given(instances(directed=st.booleans()), st.integers(0, 60))
def test_routes_stay_valid_wherever_dissolving_them_stops(instance, most):
    alone = walk_of([customer] for customer in range(1, instance.customers + 1))
    fewer = with_fewer_routes(to_integers(instance), alone, 1, np.random.default_rng(0), turns(most))
    assert check_solution(instance, routes_of(fewer)).valid


@pytest.mark.parametrize("seed", range(6))
def test_nobody_without_a_road_to_the_depot_is_left_alone_under_a_route_limit(seed):
    plain = random_instance(seed, 20, directed=True)
    matrix = plain.matrix.copy()
    matrix[0, 1:4] = matrix[4:7, 0] = np.inf
    instance = Instance.from_arrays(matrix, plain.demands, plain.capacity, route_limit=4200)
    units = to_integers(instance)
    assert not keeps_route_limit(units, np.array([0, 1, 0]))
    fewer = with_fewer_routes(units, walk_of(savings_routes(units)), 1, np.random.default_rng(0), turns(200))
    assert check_solution(instance, routes_of(fewer)).valid


@pytest.mark.parametrize("seed", range(5))
def test_a_packing_with_almost_no_room_is_found(seed):
    """Twelve loads of 990 are cut in four and scattered."""
    rng = np.random.default_rng(seed)
    demands = np.diff(np.sort(np.c_[np.zeros(12), rng.integers(1, 990, (12, 3)), np.full(12, 990)])).ravel()
    instance = Instance.from_arrays(rng.integers(0, 1000, (49, 2)), np.r_[0, demands], 1000)
    alone = walk_of([customer] for customer in range(1, 49))
    assert route_count(with_fewer_routes(to_integers(instance), alone, 12, rng, turns(3000))) == 12


@pytest.mark.parametrize("strategy", ["single", "population", "subproblems"])
def test_every_strategy_keeps_a_fleet_that_costs_more(strategy):
    with pytest.warns(UserWarning, match="more than the stated VEHICLES of 10; --vehicles file"):
        free = solve(APART, iterations=300, strategy=strategy)
    for fleet, start in ((12, None), ("file", free.routes)):
        kept = solve(APART, iterations=300, strategy=strategy, max_vehicles=fleet, routes=start)
        assert check_solution(APART, kept.routes, kept.cost, max_vehicles=fleet).valid
        assert (kept.cost > free.cost, kept.history[-1][1]) == (True, kept.cost)
    assert "more than the fleet of 12" in check_solution(APART, free.routes, max_vehicles=12).problems[0]


@pytest.mark.parametrize(("fleet", "cause"), [(2, "the demand needs at least 3"), (4, "more time")])
def test_a_fleet_that_is_too_small_gives_the_best_with_its_error(fleet, cause, monkeypatch):
    monkeypatch.setattr("jaxgls.solving.fleet.search.FEWEST_TURNS", 50)
    with pytest.raises(FleetError, match=f"within {fleet} vehicles .* fewest reached is 5; {cause}") as caught:
        solve(UNPACKABLE, iterations=20, max_vehicles=fleet, strategy="single")
    assert check_solution(UNPACKABLE, caught.value.result.routes).valid
    with pytest.raises(InputError, match="states no VEHICLES"):
        solve(UNPACKABLE, max_vehicles="file")


def test_a_fleet_is_not_kept_by_a_road_that_is_missing():
    instance = Instance.from_arrays([[0, 10, 20], [11, 0, np.inf], [21, np.inf, 0]], [0, 1, 1], 9)
    with pytest.raises(FleetError, match="fewest reached is 2"):
        solve(instance, time_limit=0.05, max_vehicles=1, strategy="single")


def test_the_command_writes_the_best_solution_and_fails(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_instance("a.vrp", APART)
    code, out, err = cli("solve", "a.vrp", "--vehicles", 9, "--iterations", 20, "--out", "a.sol", "--json")
    assert (code, json.loads(out)["within_fleet"], "error: apart: no solution within 9" in err) == (1, False, True)
    assert len(read_solution("a.sol").routes) == 10
    assert [cli("check", "a.vrp", "a.sol", "--vehicles", fleet)[0] for fleet in (9, "file", "many")] == [1, 0, 2]


def test_a_table_goes_in_and_labels_come_out(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stops.csv").write_text("id,demand\nyard,0\nmill,1\nfarm,1\n")
    Path("times.csv").write_text(",farm,mill,yard\nfarm,0,1,90\nmill,90,0,1\nyard,1,90,0\n")
    table = "stops.csv", "--capacity", 2, "--matrix", "times.csv"
    code, out, _ = cli("solve", *table, "--iterations", 5, "--out", "routes.csv", "--plot", "routes.png")
    assert (code, out) == (0, "Route #1: farm > mill\nCost 3\n")
    assert cli("check", table[0], "routes.csv", *table[1:], "--open-routes")[1].startswith("valid: cost 2,")
    assert cli("convert", *table, "--out", "a.vrp")[0] == 0
    assert cli("solve", "a.vrp", "--iterations", 5)[1] == "Route #1: 2 1\nCost 3\n"
    assert "--capacity is for a table" in cli("solve", "a.vrp", "--capacity", 2)[2]


def test_the_solution_in_a_fleet_error_comes_with_its_caveats():
    crowded = Instance.from_arrays([[0, 0]] + [[100, 0]] * 10 + [[0, 100]] * 10, [0] + [1] * 20, 10)
    with pytest.warns(JaxglsWarning, match="share an address"), pytest.raises(FleetError):
        solve(crowded, iterations=1, max_vehicles=1, strategy="single")


@pytest.mark.parametrize("seed", range(78, 82))
def test_the_single_search_opens_no_route_beyond_the_fleet_to_avoid_a_missing_road(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (41, 2))
    matrix = np.round(np.linalg.norm(points[:, None] - points, axis=2) * rng.uniform(1, 1.6, (41, 41)))
    matrix[rng.random((41, 41)) < 0.2] = np.inf
    demands = np.r_[0, rng.integers(1, 10, 40)]
    instance, fleet = Instance.from_arrays(None, demands, 20, matrix=matrix, open_routes=True), demands.sum() // 20 + 1
    routes = solve(instance, iterations=300, strategy="single", max_vehicles=fleet).routes
    assert check_solution(instance, routes, max_vehicles=fleet).valid


@pytest.mark.parametrize("seed", range(8))
def test_the_single_search_finds_the_one_packing_of_a_few_large_orders(seed):
    instance = Instance.from_arrays(np.random.default_rng(seed).integers(0, 100, (7, 2)), [0, 9, 7, 2, 5, 7, 7], 20)
    assert len(solve(instance, iterations=500, strategy="single", max_vehicles=2).routes) == 2
