import numpy as np
import pandas as pd
import pytest
import vrplib

from jaxgls import InputError, Instance, read_instance, write_instance

NAMES = ["depot", "c", "a", "b"]
PLACES = pd.DataFrame([[0, 0], [0, 300], [400, 0], [500.5, 700]], NAMES, ["x", "y"])
DEMANDS = pd.Series([0, 3, 1, 2], NAMES)
PLAIN = Instance.from_arrays(PLACES.to_numpy(), DEMANDS.to_numpy(), 5, rounding="none")
MATRIX = pd.DataFrame(PLAIN.distance(*np.ogrid[:4, :4]), NAMES, NAMES)


def test_tables_are_matched_by_label_in_the_order_of_the_first():
    assert Instance.from_arrays(PLACES, DEMANDS.sort_index(), 5, rounding="none").fingerprint == PLAIN.fingerprint
    shuffled = MATRIX.sort_index(axis=1)
    for instance in (
        Instance.from_arrays(shuffled, DEMANDS.sort_values(), 5, service_time=DEMANDS.iloc[::-1]),
        Instance.from_arrays(PLACES, DEMANDS, 5, matrix=shuffled.iloc[::-1], service_time=DEMANDS),
    ):
        assert instance.matrix.tolist() == MATRIX.to_numpy().tolist()
        assert instance.demands.tolist() == instance.service_times.tolist() == [0, 3, 1, 2]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([70, 90, 80, 60], [70.0, 90.0, 80.0, 60.0]),
        (["007", "009", "010", "000"], [7, 9, 10, 0]),
        (NAMES, ["Depot", "C ", " A", "B"]),
    ],
)
def test_labels_match_however_a_tool_has_written_them(ours, theirs):
    instance = Instance.from_arrays(PLACES.set_axis(ours), DEMANDS.set_axis(theirs).sort_values(), 5)
    assert instance.demands.tolist() == [0, 3, 1, 2]


@pytest.mark.parametrize("labels", [range(4), range(1, 5), list("wxyz")])
def test_unrelated_labels_are_positions(labels):
    instance = Instance.from_arrays(PLACES.reset_index(drop=True), DEMANDS.set_axis(labels), 5)
    assert instance.demands.tolist() == [0, 3, 1, 2]


@pytest.mark.parametrize(
    ("places", "demands"),
    [
        (PLACES.reset_index(drop=True), DEMANDS.reset_index(drop=True).sort_values()),
        (PLACES, DEMANDS.sort_values().rename({"a": "z"})),
    ],
)
def test_labels_that_could_mean_either_are_refused(places, demands):
    with pytest.raises(InputError, match="demands and of coordinates have labels in different orders"):
        Instance.from_arrays(places, demands, 5)


def test_real_distances_are_written_so_that_vrplib_reads_them_too(tmp_path):
    write_instance(tmp_path / "a.vrp", PLAIN)
    np.testing.assert_allclose(vrplib.read_instance(tmp_path / "a.vrp")["edge_weight"], MATRIX, atol=1e-4)
    assert read_instance(tmp_path / "a.vrp").fingerprint == PLAIN.fingerprint
