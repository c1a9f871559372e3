import codecs
import gzip
import io

import numpy as np
import pytest
import vrplib

from jaxgls import InputError, JaxglsWarning, read_instance, read_solution, write_instance, write_solution
from tests.support import SMALL_FILE, random_instance


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "case.vrp"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_instance(path, **options)

    return read


def changed(old, new):
    assert old in SMALL_FILE
    return SMALL_FILE.replace(old, new, 1)


ACCENTED = changed("five nodes", "Sörensen\u2026")
TYPED = {
    "clean": SMALL_FILE,
    **{
        encoding: ACCENTED.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
    "shift-jis": changed("five nodes", "配送").encode("shift-jis"),
    **{repr(end): SMALL_FILE.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n \n")},
    "lower case": SMALL_FILE.lower(),
    "tabs": SMALL_FILE.replace(" ", "\t"),
    "no colons": SMALL_FILE.replace(" : ", " "),
    "colons after sections": SMALL_FILE.replace("_SECTION", "_SECTION :"),
    "keys last": changed("CAPACITY : 10\n", "")
    .replace("DIMENSION : 5\n", "")
    .replace("EOF", "CAPACITY: 10\nDIMENSION:5"),
    "no ending": changed("\n-1\nEOF\n", ""),
    "keywords in a comment": changed("five nodes", "EOF, DEMAND_SECTION, CAPACITY : 3, TIME_WINDOW_SECTION"),
    "rows out of order": changed("2 30 40\n3 -60 80", "3 -60 80\n2 30 40").replace("1 0\n2 4", "2 4\n1 0"),
    "depot third": changed("1 0 0\n2 30 40\n3 -60 80", "1 30 40\n2 -60 80\n3 0 0")
    .replace("1 0\n2 4\n3 5", "1 4\n2 5\n3 0")
    .replace("1\n-1", "3\n-1"),
    "numbered from 0": changed("1 0 0\n2 30 40\n3 -60 80\n4 100.5 0\n5 0", "0 0 0\n1 30 40\n2 -60 80\n3 100.5 0\n4 0")
    .replace("1 0\n2 4\n3 5\n4 6\n5 3", "0 0\n1 4\n2 5\n3 6\n4 3")
    .replace("1\n-1", "0\n-1"),
}


@pytest.mark.parametrize("form", TYPED)
def test_files_as_people_save_and_type_them(read, form):
    instance = read(TYPED[form])
    assert instance.coordinates.tolist() == [[0, 0], [30, 40], [-60, 80], [100.5, 0], [0, -70]]
    assert (instance.demands.tolist(), instance.capacity) == ([0, 4, 5, 6, 3], 10)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4 6", "4 11", "customer 3 has demand 11"),
        ("4 6", "4 -6", "customer 3 has -6"),
        ("TYPE : CVRP", "DISTANCE : 201", "customer 3 is out of reach"),
        ("5 3\n", "", "line 13: DEMAND_SECTION is short.*node 5"),
        ("5 0 -70", "5 0", "line 12: .*needs 3 numbers"),
        ("5 0 -70", "4 0 -70", "line 12: node 4 appears twice"),
        ("5 0 -70", "6 0 -70", "line 12: node 6"),
        ("DEMAND_SECTION\n1 0\n2 4\n3 5\n4 6\n5 3\n", "", "DEMAND_SECTION is missing"),
        ("DEPOT_SECTION\n1\n-1\nEOF\n", "", "DEPOT_SECTION is missing"),
        ("CAPACITY : 10\n", "", "CAPACITY is missing"),
        ("CAPACITY", "CAPACTIY", "line 6: .*did you mean 'CAPACITY'"),
        ("30 40", "nan 40", "line 9: NaN"),
        ("30 40", "inf 40", "line 9: 'inf' is not a finite"),
        ("100.5", "100,5", "line 11: .*decimal point"),
        ("1\n-1", "1\n2\n-1", "line 21: several depots"),
        ("EOF", "TIME_WINDOW_SECTION\n1 0 9", "line 22: .*time windows"),
        ("EOF", "EOF\nTIME_WINDOW_SECTION", "after EOF"),
        ("EOF", "MAX_STOPS : 3", "MAX_STOPS is not supported"),
        ("TYPE : CVRP", "TYPE : VRPTW", "time windows"),
        ("EUC_2D", "EUC_3D", "line 5: .*EUC_3D is not supported"),
        ("EUC_2D", "EUC_2D\nSCALE : 100", "line 6: SCALE.*--rounding none"),
        ("DIMENSION : 5", "DIMENSION : 2000000000", "line 4: .*past the limit of 100,000"),
        ("TYPE : CVRP", "CAPACITY : 11", "already given"),
    ],
)
def test_refusals_name_their_cause(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(changed(old, new))


def test_roundings(read):
    assert read(SMALL_FILE).cost([[3]]) == 202  # half-to-even would give 200
    assert read(SMALL_FILE, rounding="none").cost([[3]]) == 201
    assert read(changed("EUC_2D", "CEIL_2D").replace("100.5", "100.1")).cost([[3]]) == 202


def test_rounding_warns_on_the_unit_square(read):
    with pytest.warns(JaxglsWarning, match="--rounding none"):
        read(changed("2 30 40\n3 -60 80\n4 100.5 0\n5 0 -70", "2 .3 .4\n3 .6 .8\n4 .9 0\n5 0 .7"))


MATRIX = np.array([[0, 1, 2, 3, 4], [1, 0, 5, 6, 7], [2, 5, 0, 8, 9], [3, 6, 8, 0, 10], [4, 7, 9, 10, 0]])
LAYOUTS = {
    "FULL_MATRIX": " ".join(map(str, MATRIX.ravel())),
    "UPPER_ROW": "1 2 3 4\n5 6 7 8 9 10",
    "LOWER_COL": "1 2 3 4 5 6 7 8 9 10",
    "LOWER_ROW": "1\n2 5\n3 6 8\n4 7 9 10",
    "UPPER_COL": "1 2 5 3 6 8 4 7 9 10",
    "UPPER_DIAG_ROW": "0 1 2 3 4 0 5 6 7 0 8 9 0 10 0",
    "LOWER_DIAG_COL": "0 1 2 3 4 0 5 6 7 0 8 9 0 10 0",
    "LOWER_DIAG_ROW": "0 1 0 2 5 0 3 6 8 0 4 7 9 10 0",
    "UPPER_DIAG_COL": "0 1 0 2 5 0 3 6 8 0 4 7 9 10 0",
}


def explicit(layout, values):
    return changed("EUC_2D", f"EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{values}")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_matrix_layouts(read, layout):
    assert read(explicit(layout, LAYOUTS[layout])).matrix.tolist() == MATRIX.tolist()
    with pytest.raises(InputError, match="EDGE_WEIGHT_SECTION is short"):
        read(explicit(layout, LAYOUTS[layout][:-2]))


def test_an_asymmetric_matrix_leads_from_row_to_column(read):
    instance = read(explicit("FULL_MATRIX", LAYOUTS["FULL_MATRIX"].replace("0 5", "0 55")).replace("CVRP", "ACVRP"))
    assert (instance.directed, instance.distance(1, 2), instance.distance(2, 1)) == (True, 55, 5)


def test_written_files_read_back_here_and_in_vrplib(tmp_path):
    instance, path = random_instance(0, 12, limited=True), tmp_path / "written.vrp"
    write_instance(path, instance)
    assert read_instance(path).fingerprint == instance.fingerprint
    theirs = vrplib.read_instance(path)
    assert (theirs["node_coord"] == instance.coordinates).all()
    assert (theirs["demand"] == instance.demands).all()


@pytest.mark.parametrize(
    "content",
    ["id,x,y,demand\n0,8,5,0", "name;capacity\na;4", '{"dimension": 3}', "Route #1: 2 1", b"PK\3\4\0\0\0\x08"],
)
def test_other_kinds_of_file_are_told_what_is_expected(read, content):
    with pytest.raises(InputError, match=r"VRPLIB file is expected.*read_stops"):
        read(content)


def test_open_files_of_text_or_bytes(read, tmp_path):
    expected = read(SMALL_FILE)
    with gzip.open(tmp_path / "a.vrp.gz", "wb") as file:
        write_instance(file, expected)
    with gzip.open(tmp_path / "a.vrp.gz") as packed, (tmp_path / "case.vrp").open() as plain:
        for file in (packed, plain, io.StringIO(SMALL_FILE), io.BytesIO(SMALL_FILE.encode("utf-16"))):
            assert read_instance(file).fingerprint == expected.fingerprint
    with pytest.raises(InputError, match=r"case.vrp: cannot be read"):
        read_instance(plain)
    write_solution(solution := io.BytesIO(), [np.array([2, 1]), [3]], np.int64(7))
    assert solution.getvalue() == b"Route #1: 2 1\nRoute #2: 3\nCost 7\n"
    assert read_solution(io.BytesIO(solution.getvalue())) == ([[2, 1], [3]], 7)
