"""What the readers of tables guess is said, and the user can say otherwise."""

import io
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Instance, JaxglsWarning
from jaxgls.base import cells, files
from tests.problem.test_stops import DEPOT_FIRST, MATRIX, NAMES, npy, osrm

TOWN = "name,lat,lon,demand\nBakery,52.52,13.405,3\nHub,52.5,13.4,0\n=Café,52.51,13.39,4\n"


def read(stops=TOWN, matrix=None, capacity=5000, **options):
    """The instance, and its warnings as one text."""
    stops, matrix = (part and io.BytesIO(part.encode() if isinstance(part, str) else part) for part in (stops, matrix))
    with warnings.catch_warnings(record=True, action="always") as said:
        return jaxgls.read_stops(stops, capacity, matrix=matrix, **options), "; ".join(str(w.message) for w in said)


def with_column(heading, *values):
    return "".join(f"{line},{cell}\n" for line, cell in zip(TOWN.splitlines(), (heading, *values), strict=True))


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_plain_table_is_read_without_a_warning_and_says_how():
    instance, said = read(matrix=osrm(durations=MATRIX.to_numpy().tolist()))
    assert not said
    assert instance.how_read == (
        "columns: label from 'name', latitude from 'lat', longitude from 'lon', demand from 'demand'",
        "depot: 'Hub', by its name",
        "distances: from the engine's durations, in s",
    )


def test_any_column_can_be_given_any_role_also_on_the_command_line(cli, tmp_path):
    german = "Tour vom Montag\nStand:;1.2.\nKunde;Ost;Nord;Menge;load;Zeit\nHof;0;0;0;7;\nŁódź;300;400;1.250;7;time\n"
    roles = {"kunde": "label", "Ost": "x", 3: "y", "Menge": "demand", "load": "ignore", "Zeit": "ignore"}
    instance, said = read(german.encode("cp1250"), columns=roles, encoding="cp1250", thousands=".")
    assert (instance.labels, instance.demands[1], instance.cost([[1]]), said) == (("Hof", "Łódź"), 1250, 1000, "")
    (tmp_path / "a.csv").write_bytes(german.encode("cp1250"))
    flags = [f"--column={heading}={role}" for heading, role in roles.items()]
    flags += ["--encoding", "cp1250", "--decimal", ",", "--capacity", 5000, "--out", tmp_path / "a.vrp"]
    code, _, told = cli("convert", tmp_path / "a.csv", *flags)
    assert (code, jaxgls.read_instance(tmp_path / "a.vrp").fingerprint) == (0, instance.fingerprint)
    assert "demand from 'Menge', with the header in row 3" in told


@pytest.mark.parametrize(
    ("stops", "matrix", "said"),
    [
        (with_column("max_volume", 1, 1, 1), None, "column 'max_volume' is not used"),
        (with_column("volume", 1, 0, 1), None, "column 'volume' is not used"),
        (with_column("Job Type", "delivery", "", "collection"), None, "column 'Job Type' is not used"),
        (with_column("note", "a", "b", "c").replace("=Café", "Bakery"), None, "labelled by the column 'note'"),
        (with_column("capacity", 9, "", ""), None, "capacity is 5000 as you said, where the table has 9"),
        (with_column("capacity (t)", 5000, "", "").replace("demand", "demand_kg"), None, "demands are in kg and"),
        (TOWN.replace("Hub", "Main Depot").replace(",3", ",0"), None, "'Main Depot' is taken for the depot"),
        (TOWN.replace("Hub", "Yard").replace("Bakery", "Depot"), None, "'Yard' is taken .* not 'Depot'"),
        (TOWN.replace("name,", ""), None, "header is one cell short"),
        (TOWN.replace(",4\n", ",1.125\n"), None, "row 4, column 4 has '1.125', which is taken for decimals"),
        (TOWN.encode("cp1252"), None, "read as Western European"),
        (TOWN + "Total:,52,13,7", None, "stop 'Total:' looks like a row of totals"),
        ("x,y,demand\n10,10,0\n200,30,3\n40,500,12\n250,540,15\n500,1080,30", None, "stop '4' looks like a row"),
        (TOWN + "Lost,13.4,52.5,1", None, "stop 'Lost' is [0-9,]+ times as far out"),
        (TOWN, "0,900,0\n900,0,800\n700,800,0", "0 from stop 'Bakery' to stop '=Café'"),
        ("id,demand\na,0\nb,1\nc,1\nd,1", "0,5,6,0\n5,0,7,0\n6,7,0,0\n0,0,0,0", "stop 'd' costs 0"),
        (TOWN, osrm(durations=DEPOT_FIRST, fallback_speed_cells=[[0, 2], [2, 1]]), "2 pair.*'=Café'"),
        (TOWN, osrm(durations=DEPOT_FIRST).replace('"distance": 3', '"distance": 900', 1), "'Bakery' by 900 m"),
        (TOWN, MATRIX.stack().rename_axis(["from", "to"]).reset_index(name="km").assign(toll=1).to_csv(), "'toll'"),
        (workbook([line.split(",") for line in TOWN.replace("=", "").split()], [["x"]]), None, "2 sheets"),
        (TOWN + "Total (kg),52.5,13.4,7", None, "looks like a row of totals"),
        (TOWN + "A,52.53,13.4,1\nB,52.5,13.41,1\nC,0,0,1\nD,0,0,2", None, "and 1 more are"),
    ],
    ids=range(22),
)
def test_a_guess_or_an_oddity_is_a_warning(stops, matrix, said):
    assert pd.Series([read(stops, matrix)[1]]).str.contains(said).item()


def test_a_cell_that_equals_a_columns_number_is_no_heading():
    stops = "Monday\nKunde,Ost,Nord,Menge\nA,150,260,8\nB,310,120,4\nLager,100,200,0"
    assert read(stops, columns={1: "label", 2: "x", 3: "y", 4: "demand"})[0].labels == ("Lager", "A", "B")


def test_stated_marks_that_a_column_contradicts_are_not_overruled_in_silence():
    assert "against the marks" in read(TOWN.replace(",3\n", ",1.250\n").replace(",4\n", ",2.5\n"), decimal=",")[1]


@pytest.mark.parametrize("size", [3, cells.WIDE + 20])
@pytest.mark.parametrize("extra", ["footer", "spacer", "names"])
def test_what_stands_around_a_matrix_with_numbers_as_labels_is_passed_over(size, extra):
    ids, truth = np.arange(size) + 1000, np.random.default_rng(0).integers(1, 900, (size, size)) * (1 - np.eye(size))
    table = pd.DataFrame(truth, ids, ids)
    if extra != "footer":
        table.insert(*{"spacer": (2, "", ""), "names": (0, "name", "a shop")}[extra])
    stops = pd.DataFrame({"id": ids, "demand": np.arange(size)}).to_csv(index=False)
    assert np.array_equal(read(stops, table.to_csv() + "Source: OSRM" * (extra == "footer"))[0].matrix, truth)


def test_names_with_spaces_are_one_column():
    stops = "name\nNew York\nSan Jose\nLos Angeles"
    assert read(stops, npy(DEPOT_FIRST), None, tour=True)[0].labels[0] == "New York"


def test_a_matrix_in_another_order_than_the_map_is_noticed():
    points = np.random.default_rng(0).random((40, 2)) * 1000
    matrix = np.linalg.norm(points[:, None] - points, axis=2) / 17
    with warnings.catch_warnings(action="error"):
        Instance.from_arrays(points, matrix=matrix.round())
    with pytest.warns(JaxglsWarning, match="little to do with the coordinates"):
        Instance.from_arrays(points[::-1], matrix=matrix)


@pytest.mark.parametrize("heading", ["service_mins", "service_sec", "stop_duration", "Service Time Min"])
def test_units_in_a_heading_neither_hide_a_column_nor_pass_for_a_time_window(heading):
    instance, said = read(with_column(heading, 6, 0, 6), route_limit=10_000)
    assert instance.service_times.tolist() == [0, 6, 6]
    assert ("nothing is converted" in said) == (heading != "stop_duration")


@pytest.mark.parametrize(
    ("stops", "matrix", "options", "cause"),
    [
        (with_column("pallets", 1, 0, 1).replace("demand", "demand_kg"), None, {}, "could each be the demand"),
        (with_column("", 1, 0, 1), None, {}, "column 5 has no name above it"),
        (with_column("Stop Type", "pickup", "depot", ""), None, {}, "pickups are not supported"),
        (with_column("role", "depot", "depot", ""), None, {}, "both depots"),
        (TOWN, None, {"columns": {"Demands": "demand"}}, "unknown column 'Demands': did you mean 'demand'"),
        (TOWN, None, {"columns": {"name": "nmae"}}, "unknown role"),
        (TOWN, None, {"encoding": "rot13"}, "unknown encoding"),
        (TOWN, None, {"decimal": ",", "thousands": ","}, "the same mark"),
        (TOWN.replace(",", ";").replace(";4\n", ";1.250\n"), None, {}, "row 4, column 4 has '1.250', which may be"),
        (TOWN, "0\t803\t1.481\n803\t0\t1.601\n1.481\t1.601\t0", {}, "row 1, column 3 has '1.481', which may be"),
        (TOWN, "0;1.250;2,5\n1;0;1\n1;1;0", {}, "use one decimal mark"),
        (TOWN, "from,to,distance_km,duration\nHub,Bakery,1,2", {}, "both distances and durations"),
        (TOWN, "name,Bakery,Hub,=Café\n", {}, "only one row"),
        (TOWN, npy(np.zeros((3, 3))).replace(b"(3, 3), }" + b" " * 10, b"(300000, 300000), }"), {}, "cut short"),
        (TOWN, npy([[0, 5, np.inf], [5, 0, np.inf], [5, 5, 0]]), {}, "from the depot to stop '=Café'"),
        (TOWN, '{"error": {"code": 6004, "message": "too many"}}', {}, "answered 6004: too many"),
        (TOWN, '{"message": "too many"}', {}, "too many"),
        (TOWN, '[{"originIndex": 0}]', {}, "this JSON is a list of objects with originIndex"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), None, {}, "save it as .xlsx or CSV"),
        (workbook([["x"]])[:-40], None, {}, "damaged"),
        ("A,150,260,8\n" + TOWN, None, {}, "first row must name the columns"),
        ("A,9,9,8\nB,0,0,0", None, {"columns": {2: "x", 3: "y", 4: "demand"}}, "first row must name the columns"),
        (TOWN, MATRIX.to_csv().replace("Hub,30", "Hub,1,030"), {}, "column 5 has no label above it"),
        ("demand\n0\n1\n1", '{"distances": [[0, 5, 6], [5, 0, -1], [6, 7, 0]]}', {}, "'1' to '2' is negative"),
        (TOWN, '{"errors": [{"message": "too many"}]}', {}, "too many"),
    ],
    ids=range(25),
)
def test_a_doubt_is_a_question(stops, matrix, options, cause):
    with pytest.raises(InputError, match=cause):
        read(stops, matrix, **options)


PAIRS = MATRIX.stack().rename_axis(["FROM_NODE", "TO_NODE"]).reset_index(name="DIST_KM").assign(DURATION_H=1)
WIDER = MATRIX.reindex(index=[*NAMES, "Other", "More"], columns=[*NAMES, "Other", "More"], fill_value=9)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        ("Distances,,,\nof:,Monday\n" + MATRIX.to_csv(), {}),
        ("Distances, by road\n" + MATRIX.to_csv(sep=";", decimal=","), {}),
        ("sep=|\n" + MATRIX.to_csv(sep="|"), {}),
        (MATRIX.assign(name=NAMES, note="seen").to_csv(index=False), {"columns": {"note": "ignore"}}),
        (WIDER.to_csv(header=False), {}),
        (WIDER.to_csv(index=False), {}),
        (PAIRS.to_csv(index=False), {"measure": "distances"}),
        (
            PAIRS.set_axis(list("abcd"), axis=1).to_csv(),
            {"columns": {"a": "from", "b": "to", 4: "distance", "d": "ignore"}},
        ),
        (json.dumps(MATRIX.to_numpy().tolist()), {}),
        (workbook([["Title"], [], *MATRIX.to_numpy().tolist()]), {}),
    ],
    ids=range(10),
)
def test_ordinary_layouts_are_read_without_a_word(matrix, options):
    instance, said = read(TOWN, matrix, **options)
    assert (instance.matrix.tolist(), said) == (DEPOT_FIRST, "")


@given(
    st.lists(st.integers(0, 10**7) | st.integers(0, 10**7).map(lambda n: n / 1000), min_size=1, max_size=4),
    st.sampled_from([".,", ",.", ". ", ",'", "."]),
    st.sampled_from(";\t"),
    st.booleans(),
)
def test_a_number_is_read_as_it_was_meant_or_else_that_is_in_question(values, marks, delimiter, is_stated):
    written = [f"{value:,}".translate({ord("."): marks[0], ord(","): marks[1:]}) for value in values]
    rows = [["x", "y", "demand"], ["0", "0", "0"], *(["300", "400", cell] for cell in written)]
    try:
        stops = "\n".join(map(delimiter.join, rows))
        instance, _ = read(stops, capacity=1e8, depot="0", decimal=marks[0] if is_stated else None)
    except InputError as error:
        assert not is_stated and "column 3" in str(error)
    else:
        assert instance.demands[1:].tolist() == values


@given(st.booleans(), st.booleans(), st.sampled_from([",.", ";,", "\t.", " ."]), st.integers(0, 3), st.integers(0, 3))
def test_a_large_matrix_is_read_as_a_small_one_is(header, index, marks, blanks, quoting):
    size = cells.WIDE + 20
    names, truth = (
        [f'stop, "{k}"' for k in range(size)],
        np.random.default_rng(0).integers(1, 10**6, (size, size)) / 100,
    )
    truth = np.triu(truth, 1) + np.triu(truth, 1).T if blanks == 3 else truth * (1 - np.eye(size))
    is_blank = [np.zeros((size, size), bool), *[np.eye(size) > 0] * 2, ~np.tri(size, dtype=bool)][blanks]
    table = pd.DataFrame(truth, names, names).mask(is_blank)
    table = table.iloc[::-1, ::-1] if header or index else table
    empty = "NA" if blanks == 2 or marks[0] == " " else ""
    text = table.to_csv(sep=marks[0], decimal=marks[1], header=header, index=index, na_rep=empty, quoting=quoting % 3)
    stops = pd.DataFrame({"name": names, "demand": np.arange(size)}).to_csv(index=False)
    assert np.array_equal(read(stops, "Title\n" * (quoting == 3) + text)[0].matrix, truth)


def test_a_fault_in_a_large_matrix_is_found_by_its_cell():
    rows = [["12345.678"] * 150 for _ in range(150)]
    rows[70][90] = "far"
    with pytest.raises(InputError, match="row 71, column 91: 'far' is not a number"):
        read("demand\n0\n" + "1\n" * 149, "\n".join(map(",".join, rows)))


def test_workbooks_keep_numbers_and_text_apart(tmp_path):
    rows = [["Monday"], ["name", "x", "y", "demand"], ["Depot", 0, 0, None], ["'=A", 300, 400, 1.125], [7, 0, 400, 800]]
    instance, said = read(workbook(rows))
    assert (instance.labels, instance.demands.tolist(), said) == (("Depot", "'=A", "7"), [0, 1.125, 800], "")
    for instance in (read(workbook(rows))[0], read()[0]):
        jaxgls.write_routes(tmp_path / "a.xlsx", instance, [[2], [1]])
        assert jaxgls.read_routes(tmp_path / "a.xlsx", instance) == [[2], [1]]
    stops = openpyxl.load_workbook(tmp_path / "a.xlsx").active["C"]
    assert (stops[2].value, stops[2].data_type) == ("=Café", "s")


def test_no_format_is_written_under_the_suffix_of_another(cli, tmp_path):
    instance = read()[0]
    for write in (
        lambda: jaxgls.write_solution(tmp_path / "a.xlsx", [[1, 2]], 1),
        lambda: jaxgls.write_routes(tmp_path / "a.SOL", instance, [[1, 2]]),
        lambda: jaxgls.write_instance(tmp_path / "a.csv", instance),
        lambda: jaxgls.write_rule(tmp_path / "a.json", "length"),
    ):
        with pytest.raises(InputError, match="is not written as"):
            write()
    jaxgls.write_instance(tmp_path / "a.txt", instance)
    for command in (["solve", tmp_path / "a.txt"], ["convert", tmp_path / "a.txt"], ["tune", "--rule", "gls"]):
        code, _, error = cli(*command, "--out", tmp_path / "b.ods")
        assert code == 2 and "is not written as .ods" in error
    assert [path.name for path in tmp_path.iterdir()] == ["a.txt"]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(files.MAX_LARGE_BYTES + 1)
    for reader in (jaxgls.read_instance, jaxgls.read_stops, jaxgls.read_solution):
        with pytest.raises(InputError, match="past the limit"):
            reader(tmp_path / "a.csv")
    with pytest.raises(InputError, match="past the limit"):
        files.content_of(io.BytesIO(bytes(100)), 99)
