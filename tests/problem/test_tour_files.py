import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Instance, check_solution, read_instance, read_solution, read_stops
from jaxgls.problem.formats.vrp_file import format_instance, instance_files
from tests.support import SMALL_FILE, TSPLIB, needs_tsplib, random_tour

SQUARE = "TYPE: TSP\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 30 40\n3 30 0\n4 0 40\n"
STOPS = "name,x,y\nmill,0,0\nbarn,30,40\nwell,30,0\ninn,0,40\n"


def every_distance(instance):
    nodes = np.arange(instance.customers + 1)
    return instance.distance(nodes[:, None], nodes).tolist()


def test_points_or_a_matrix_alone_make_a_tour():
    points = np.array([[0, 0], [30, 40.2], [30, 0], [0, 40]])
    tour = Instance.from_arrays(points)
    assert (tour.is_tour, tour.cost([[2, 1, 3]]), repr(tour)) == (True, 140, "Instance('instance', a tour of 4 nodes)")
    matrix = every_distance(tour)
    for other in (Instance.from_arrays(matrix), Instance.from_arrays(matrix=pd.DataFrame(matrix))):
        assert other.is_tour and every_distance(other) == matrix
    assert Instance.from_arrays(points / 100).cost([[2, 1, 3]]) == pytest.approx(1.402, abs=1e-4)
    routing = Instance.from_arrays(points, np.zeros(4), 0)
    assert not routing.is_tour and routing.fingerprint != tour.fingerprint
    assert check_solution(tour, [[1], [2, 3]]).problems == ["a tour is one route, not 2"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"capacity": 5}, "there are no demands"),
        ({"demands": [0, 1, 1]}, "capacity"),
        ({"route_limit": 9}, "a tour has no route limit"),
        ({"service_time": 1}, "a tour has no route limit"),
        ({"vehicles": 2}, "a tour has no route limit"),
        ({"rounding": "nearest"}, "would destroy"),
    ],
)
def test_half_a_routing_problem_is_no_tour(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Instance.from_arrays([[0, 0], [0.1, 0], [0, 0.1]], **keywords)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALL_FILE.partition("DEMAND_SECTION")[0], "DEMAND_SECTION is missing"),
        (SQUARE.replace("TSP", "CVRP"), "CAPACITY is missing"),
        (SQUARE.replace("TYPE: TSP\n", ""), "if it is a tour, give it the line TYPE : TSP"),
        (SMALL_FILE.replace("CVRP", "TSP"), "line 6: a file of TYPE TSP is a tour, which has no CAPACITY"),
        (SQUARE.replace("TSP", "TSPTW"), "time windows"),
        (SQUARE + "FIXED_EDGES_SECTION\n1 2\n-1\n", "fixed edges are not supported"),
    ],
)
def test_only_a_file_that_says_so_is_a_tour(text, cause):
    with pytest.raises(InputError, match=cause):
        read_instance(io.StringIO(text))


@given(st.integers(0, 999), st.integers(2, 9), st.booleans(), st.booleans(), st.sampled_from(["nearest", "none"]))
def test_a_tour_comes_back_from_its_files(seed, nodes, directed, is_open, rounding):
    tour = random_tour(seed, nodes, directed, open_routes=is_open, rounding=rounding)
    again = read_instance(io.StringIO(format_instance(tour)))
    assert again.is_tour and every_distance(again) == every_distance(tour)
    route, file = (1 + np.random.default_rng(seed).permutation(nodes - 1)).tolist(), io.StringIO()
    file.name = "found.tour"
    jaxgls.write_solution(file, [route], tour.cost([route]))
    stated = read_solution(io.StringIO(file.getvalue()))
    assert stated.routes == [route] and float(stated.cost) == pytest.approx(tour.cost([route]))


@pytest.mark.parametrize("section", ["3\n2\n4\n1\n-1\nEOF\n", "1 3 2 4 -1 -1", "2 1 3 0"])
def test_a_tour_file_may_begin_anywhere(section):
    text = f"COMMENT : Optimal tour (140)\nTYPE : TOUR\nDIMENSION : 4\nTOUR_SECTION\n{section}"
    assert read_solution(io.StringIO(text)) == ([[2, 1, 3]], None)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("1 2 3 -1", "has 3 nodes, and DIMENSION is 4"),
        ("1 2 3 1", "node 1 once"),
        ("1 2 3 4 -1\n1 3 2 4 -1", "line 4: a second tour"),
        ("1\n2\nx", "line 5: 'x' is not a number"),
    ],
)
def test_a_wrong_tour_file_is_refused(section, cause):
    with pytest.raises(InputError, match=cause):
        read_solution(io.StringIO(f"DIMENSION: 4\nTOUR_SECTION\n{section}"))


def test_a_table_without_demands_is_a_tour_on_request():
    with pytest.raises(InputError, match=r"names no 'demand'.*--tour"):
        read_stops(io.StringIO(STOPS), 10)
    tour = read_stops(io.StringIO(STOPS), tour=True, depot="well")
    assert (tour.is_tour, tour.labels, tour.cost([[1, 3, 2]])) == (True, ("well", "mill", "barn", "inn"), 140)
    with pytest.raises(InputError, match="a tour has no capacity"):
        read_stops(io.StringIO(STOPS), 10, tour=True)


def test_a_tables_tour_keeps_its_first_stop_and_a_stated_rounding():
    stops = "name,x,y,service_time\nmill,0,0,1\nWarehouse 7,2.4,0,1\nwell,2.4,3.3,1\ninn,0,3.3,1\n"
    with pytest.warns(jaxgls.JaxglsWarning):
        tours = [read_stops(io.StringIO(stops), tour=True, rounding=rounding) for rounding in (None, "nearest")]
    assert (tours[0].labels[0], [tour.cost([[1, 2, 3]]) for tour in tours]) == ("mill", [pytest.approx(11.4), 10])


def test_commands_solve_check_draw_and_generate_tours(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "square.tsp").write_text(SQUARE)
    (tmp_path / "square.opt.tour").write_text("TOUR_SECTION\n1 3 2 4 -1")
    (tmp_path / "stops.csv").write_text(STOPS)
    (tmp_path / "small.vrp").write_text(SMALL_FILE)
    code, _, err = cli("solve", "square.tsp", "--iterations", 1, "--out", "found.tour", "--plot", "found.png")
    assert (code, "cost 140 in one tour (+0.00% against its .tour)" in err) == (0, True)
    assert cli("check", "square.tsp", "found.tour")[1].startswith("valid: cost 140, one tour")
    assert cli("solve", "stops.csv", "--tour", "--iterations", 1)[1].endswith("Cost 140\n")
    assert "is no tour" in cli("solve", "small.vrp", "--out", "other.tour")[2]
    assert "is for a table" in cli("solve", "small.vrp", "--tour")[2]
    assert cli("generate", "--families", "tours", "--customers", 5, "--out", "set")[0] == 0
    assert cli("solve", "set", "--iterations", 0, "--out", "found")[0] == 0
    assert len(list(tmp_path.glob("set/*.tsp"))) == len(list(tmp_path.glob("found/*.tour"))) == 90
    with pytest.warns(jaxgls.JaxglsWarning, match="91 .tsp or .atsp files are left out"):
        assert instance_files(tmp_path) == [tmp_path / "small.vrp"]


@needs_tsplib
@pytest.mark.parametrize(("name", "cost"), [("pcb442", 221440), ("pr2392", 378032)])
def test_tours_in_the_files_order_cost_what_tsplib_says(name, cost):
    instance = read_instance(TSPLIB / f"{name}.tsp")
    assert instance.cost([range(1, instance.customers + 1)]) == cost


@needs_tsplib
def test_every_dialect_of_tsplib_is_read():
    for path in TSPLIB.glob("*.tsp"):
        if path.stem == "linhp318":
            with pytest.raises(InputError, match="FIXED_EDGES_SECTION: fixed edges"):
                read_instance(path)
        else:
            assert read_instance(path).customers + 1 == int("".join(filter(str.isdigit, path.stem)))
