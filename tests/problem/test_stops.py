"""Tables of stops and their matrices, as other tools save them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import (
    InputError,
    Instance,
    JaxglsWarning,
    check_solution,
    read_instance,
    read_routes,
    read_stops,
    write_instance,
    write_routes,
)

STOPS = "name,lat,lon,demand,phone\nBakery,52.52,13.405,3,1\nHub,52.5,13.4,,\n=Café,52.51,13.39,4.5,x\n"
NAMES = ["Bakery", "Hub", "=Café"]
MATRIX = pd.DataFrame([[0, 10.5, 20], [30, 0, 40], [50, 60, 0]], NAMES, NAMES)
DEPOT_FIRST = [[0, 30, 40], [10.5, 0, 20], [60, 50, 0]]


def read(stops=STOPS, matrix=None, capacity=9, **options):
    matrix = io.BytesIO(matrix.encode() if isinstance(matrix, str) else matrix) if matrix else None
    return read_stops(io.StringIO(stops), capacity, matrix=matrix, **options)


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def osrm(order=(0, 1, 2), **tables):
    places = [{"location": [[13.405, 52.52], [13.4, 52.5], [13.39, 52.51]][stop], "distance": 3} for stop in order]
    return json.dumps({"code": "Ok", "sources": places, "destinations": places, **tables})


def test_the_depot_comes_first_and_routes_come_back_in_labels(tmp_path):
    instance = read()
    assert (instance.labels, instance.demands.tolist()) == (("Hub", "Bakery", "=Café"), [0, 3, 4.5])
    write_routes(tmp_path / "a.csv", instance, [[2], [1]])
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["stop"].tolist() == ["Hub", "'=Café", "Hub", "Hub", "Bakery", "Hub"]
    assert table["distance"].sum() == instance.cost([[2], [1]])
    assert read_routes(tmp_path / "a.csv", instance) == [[2], [1]]
    assert check_solution(instance, [[2]]).problems == ["stop 'Bakery' is not visited"]


@pytest.mark.parametrize(
    "text",
    [
        STOPS.replace(",", ";").replace(".", ","),
        "sep=\t\n" + STOPS.replace(",", "\t"),
        "\ufeffLongitude (deg),Qty,Stop ID,Latitude,\r\n13.405, 3,Bakery,52.52,\r\n,,,,\r\n"
        '13.4,0,Hub,52.5\r\n13.39,"4,5",=Café,52.51',
    ],
)
def test_other_spreadsheets_give_the_same_instance(text):
    assert (read(text).fingerprint, read(text).labels) == (read().fingerprint, read().labels)


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX.to_csv(),
        MATRIX.iloc[::-1, [1, 2, 0]].rename(columns=str.upper).to_csv(sep=";", decimal=",", index_label="from/to"),
        MATRIX.iloc[::-1, ::-1].to_csv(index=False),
        MATRIX.iloc[::-1, ::-1].to_csv(header=False),
        MATRIX.iloc[::-1].to_csv(index_label=False),
        MATRIX.to_csv(index=False, header=False, sep=" "),
        pd.DataFrame(MATRIX.to_numpy()).to_csv(),
        MATRIX.reindex(index=["Other", *NAMES], columns=[*NAMES, "Other"]).to_csv(),
        MATRIX.replace(0, np.nan).to_csv(),
        MATRIX.stack().iloc[::-1].rename_axis(["from", "to"]).to_csv(),
        MATRIX.stack().rename_axis(["From ID", "To ID"]).reset_index(name="Distance (m)").assign(note="x").to_csv(),
        MATRIX.set_axis(["V1", "V2", "V3"], axis=1).replace(0, "-").to_csv(index=False),
        npy(MATRIX.to_numpy(np.float32)),
        osrm(durations=MATRIX.to_numpy().tolist()),
    ],
    ids=range(14),
)
def test_every_form_of_a_matrix_is_the_same(matrix):
    assert read(matrix=matrix).matrix.tolist() == DEPOT_FIRST


@given(st.permutations(range(5)), st.permutations(range(5)), st.permutations(range(5)))
def test_numbers_as_labels_are_matched_in_any_order(listed, rows, columns):
    ids, truth = np.array([10, 7, 300, 41, 5]), np.arange(25).reshape(5, 5) * (1 - np.eye(5))
    stops = pd.DataFrame({"id": [f"{label:04}" for label in ids], "demand": range(5)}).iloc[listed]
    instance = read(stops.to_csv(index=False), pd.DataFrame(truth, ids, ids).iloc[rows, columns].to_csv())
    order = instance.demands.astype(int)
    assert instance.matrix.tolist() == truth[np.ix_(order, order)].tolist()


@pytest.mark.parametrize("column", ["Stop Name", "Kunde"])
def test_any_column_of_text_can_match_the_matrix(column):
    stops = f"id,{column},demand,is_depot\n0,Bakery,0,0.0\n1,Hub,NA,1.0\n2,=Cafe\u0301,1\u202f250,0.0"
    instance = read(stops, MATRIX.iloc[::-1].to_csv(), 2000)
    assert (instance.matrix.tolist(), instance.demands.tolist()) == (DEPOT_FIRST, [0, 0, 1250])


def test_half_a_matrix_holds_for_both_ways_and_null_is_no_road():
    assert read(matrix="0,,\n1,0,\n2,3,0").matrix.tolist() == [[0, 1, 3], [1, 0, 2], [3, 2, 0]]
    assert read(matrix="0,1,2\n0,0,3\n0,0,0").matrix.tolist() == [[0, 1, 3], [1, 0, 2], [3, 2, 0]]
    reply = osrm(durations=[[0, 1, None], [1, 0, 1], [1, 1, 0]], distances=MATRIX.to_numpy().tolist())
    instance = read("id,demand\na,1\nb,0\nc,1", reply, measure="durations")
    assert check_solution(instance, [[1, 2]]).problems == ["route 1 has no road from stop 'a' to stop 'c'"]
    assert instance.coordinates[0].tolist() == [52.5, 13.4]


@pytest.mark.parametrize(
    ("stops", "matrix", "cause"),
    [
        (STOPS.replace(",3,", ",three,"), None, "row 2, column 4: 'three' is not a number"),
        (
            STOPS.replace(",3,", ',"1,250",').replace("4.5", "4"),
            None,
            "row 2, column 4 has '1,250', which may be thousands",
        ),
        (STOPS.replace("52.51", ""), None, r"row 4, column 2 \('lat'\): an empty cell"),
        (STOPS.replace("52.51", "152.51"), None, "row 4, column 2 .* from -90 to 90"),
        (STOPS.replace("=Café", "Bakery"), None, "row 4, column 1: 'Bakery' is in row 2 too"),
        (STOPS.replace("4.5", "0").replace("Hub", "Yard"), None, "rows 3 and 4 could each be the depot"),
        (STOPS.replace("4.5", "40"), None, "stop '=Café' has demand 40"),
        (STOPS.replace("demand,phone", "weight,volume"), None, "columns 4 .* and 5 .* could each be the demand"),
        (STOPS.replace("phone", "Time window"), None, "time windows are not supported"),
        ("id,x,y,demand\ndepot 1,0,0,0\ndepot 2,5,5,0\na,9,9,1", None, "several depots are not supported"),
        ("x,y,demand,capacity\n0,0,0,9\n50,50,1,8", None, "row 3, column 4 .* mixed fleets"),
        ("id,demand\na,0\nb,1", None, "no columns x and y"),
        (
            STOPS,
            MATRIX.rename(columns={"Hub": "Hob"}).to_csv(),
            "no column is labelled 'Hub'; row 1, column 3 has 'Hob'",
        ),
        (STOPS, MATRIX.replace(40, np.nan).to_csv(), "row 3, column 4 is empty"),
        ("CustNo,XCoord,YCoord,Demand,ReadyTime\n0,0,0,0,0\n1,50,0,1,9", None, "time windows"),
        ("x,y,demand,depot\n0,0,0,North\n50,0,1,South", None, "row 2, column 4 .* several depots"),
        ("x,y,demand,type\n0,0,0,depot\n50,0,1,Pickup", None, "row 3, column 4 .* pickups"),
        ('lat,lon,demand\n"52,5","13,4",0\n"52,6","13,4",1.250', None, "row 3, column 3 has '1.250', which may be"),
        (STOPS.replace(",3,1", ',3,"1'), None, "is a quote left open"),
        ("x,y,demand\n0,0,0\n50,0,1,250\n0,50,2", None, "row 3, column 4 has no name above it"),
        ("x,y,demand\n0,0,0\n50,0,1\n0,50,2", MATRIX.to_csv(), "no column is labelled '0'"),
        (STOPS, "0,1\n1,0", r"shape is \(2, 2\), and 3 stops"),
        (STOPS, "0,1,2,3\n1,0,2,3\n1,2,0,3\n1,2,3,0", "4 rows and columns without labels"),
        (STOPS, npy(np.array([{}])), "Python objects"),
        (STOPS, osrm(durations=[[0]], distances=[[0]]), "both distances and durations"),
        (STOPS, osrm((1, 0, 2), durations=MATRIX.to_numpy().tolist()), "its row 1 is for a place 2,2.. m from stop 1"),
        (STOPS, '{"code": "TooBig", "message": "Too many"}', "answered TooBig"),
    ],
    ids=range(27),
)
def test_what_is_wrong_or_ambiguous_is_named(stops, matrix, cause):
    with pytest.raises(InputError, match=cause):
        read(stops, matrix)


def test_great_circles_are_in_metres_also_across_the_date_line(tmp_path):
    places = [[0, 179.5], [0, -179.5], [90, 0], [0.00009, 179.5]]
    instance = Instance.from_arrays(places, [0, 1, 1, 1], 9, metric="latlon")
    assert instance.distance(0, np.arange(4)).tolist() == [0, 111_195, 10_007_557, 10]  # a degree, and a quarter
    assert np.hypot(*instance.layout[1]) == pytest.approx(111_195, abs=1)
    assert check_solution(instance, [[1, 2, 3]], instance.cost([[1, 2, 3]])).valid
    write_instance(tmp_path / "a.vrp", instance)
    assert read_instance(tmp_path / "a.vrp").fingerprint == instance.fingerprint
    with pytest.raises(InputError, match="latitude 179"):
        Instance.from_arrays(np.fliplr(places), [0, 1, 1, 1], 9, metric="latlon")


@pytest.mark.parametrize(("latitude", "cause"), [(51.75, "has 75 minutes"), (51.5074, "more places")])
def test_decimal_degrees_under_geo_are_noticed(latitude, cause):
    with pytest.warns(JaxglsWarning, match=f"{cause}.*LATLON"):
        Instance.from_arrays([[latitude, 0.1278], [48.3566, 2.3522]], [0, 1], 1, metric="geo", rounding="next")


@pytest.mark.parametrize("open_routes", [False, True])
def test_directed_instances_survive_a_vrplib_file(tmp_path, open_routes):
    instance = Instance.from_arrays(DEPOT_FIRST, [0, 1, 1], 2, open_routes=open_routes)
    write_instance(tmp_path / "a.vrp", instance)
    again = read_instance(tmp_path / "a.vrp")
    assert again.fingerprint == instance.fingerprint
    assert (again.cost([[1, 2]]), again.cost([[2, 1]])) == ((50, 90) if open_routes else (110, 100.5))
