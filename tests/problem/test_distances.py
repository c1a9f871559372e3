import io
import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import InputError, Instance, JaxglsWarning, check_solution, read_instance, solve, write_instance
from jaxgls.problem.metrics import METRICS, ROUNDINGS
from tests.support import AWKWARD, SMALL_FILE, needs_awkward

# TSPLIB's burma14 (Reinelt 1991), whose shortest tour is 3323 km.
BURMA = np.reshape(
    [1647, 9610, 1647, 9444, 2009, 9254, 2239, 9337, 2523, 9724, 2200, 9605, 2047, 9702,
     1720, 9629, 1630, 9738, 1405, 9812, 1653, 9738, 2152, 9559, 1941, 9713, 2009, 9455], (14, 2)
) / 100  # fmt: skip


def written(instance):
    file = io.StringIO()
    write_instance(file, instance)
    return file.getvalue()


@pytest.mark.parametrize(
    ("kind", "lengths"),
    [
        ("EUC_2D", [50, 101, 81]),
        ("EXACT_2D", [50, 100.5, 6570.25**0.5]),
        ("EXACT_2D\nSCALE : 1000", [50, 100.5, 6570.25**0.5]),
        ("CEIL_2D", [50, 101, 82]),
        ("FLOOR_2D", [50, 100, 81]),
        ("MAN_2D", [70, 101, 111]),
        ("ATT", [16, 32, 26]),
    ],
)
def test_edge_weight_types(kind, lengths):
    instance = read_instance(io.StringIO(SMALL_FILE.replace("EUC_2D", kind)))
    assert instance.distance([0, 0, 1], [1, 3, 3]).tolist() == pytest.approx(lengths, rel=1e-15)


def test_geo_gives_the_published_optimum():
    text = written(Instance.from_arrays(BURMA, np.r_[0, np.ones(13)], 13, rounding="none"))
    instance = read_instance(io.StringIO(text.replace("EUC_2D", "GEO")))
    result = solve(instance, iterations=200)
    assert result.cost == check_solution(instance, result.routes).cost == 3323
    assert np.hypot(*instance.layout.T) == pytest.approx(instance.distance(0, np.arange(14)), abs=1)


@pytest.mark.parametrize(("metric", "rounding"), list(itertools.product(METRICS, ROUNDINGS)))
@pytest.mark.filterwarnings("ignore:.*GEO means")
def test_any_instance_is_read_back_with_its_costs_and_the_checker_agrees(metric, rounding):
    points = np.random.default_rng(0).uniform(-80, 80, (9, 2)) * (1 if METRICS[metric].radians else 20)
    instance = Instance.from_arrays(points, np.arange(9) / 7, 9, metric=metric, rounding=rounding)
    again, routes = read_instance(io.StringIO(written(instance))), [[3, 1, 8], [], [2, 7, 6, 5, 4]]
    assert (again.distance(*np.indices((9, 9))) == instance.distance(*np.indices((9, 9)))).all()
    assert again.cost(routes) == instance.cost(routes) == pytest.approx(check_solution(instance, routes).cost, 1e-12)


@given(st.integers(0, 999), st.integers(2, 30), st.integers(2, 25))
def test_a_cost_that_rounding_changes_by_6_percent_never_goes_without_a_warning(seed, customers, side):
    points = np.random.default_rng(seed).integers(0, side, (customers + 1, 2))
    arrays = points, np.r_[0, np.ones(customers)], 5
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = solve(Instance.from_arrays(*arrays), iterations=20)
    real = Instance.from_arrays(*arrays, rounding="none").cost(result.routes)
    assert caught or abs(result.cost - real) <= 0.06 * real


@pytest.mark.parametrize("rounding", ["nearest", "ceil", "floor"])
@pytest.mark.parametrize(("side", "customers"), [(0.2, 30), (1, 20), (1, 1000)])
def test_rounding_that_destroys_an_instance_is_refused(side, customers, rounding):
    points = 50 + np.random.default_rng(0).uniform(0, side, (customers + 1, 2))
    with pytest.raises(InputError, match=r"--rounding none.*LATLON"):
        Instance.from_arrays(points, np.r_[0, np.ones(customers)], 8, rounding=rounding)


@needs_awkward
def test_the_awkward_files():
    with pytest.warns(JaxglsWarning, match="--rounding none"):
        read_instance(AWKWARD / "small_grid_rounding_no_warning.vrp")
    with pytest.raises(InputError, match=r"--rounding none.*LATLON"):
        read_instance(AWKWARD / "latlon_city_cost_zero.vrp")
    assert read_instance(AWKWARD / "lkh_exact_2d.vrp").cost([[1]]) == pytest.approx(2 * np.hypot(632, 151))
