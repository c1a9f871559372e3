import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import InputError, Instance, check_solution, evaluate, read_instance, solve, write_instance
from tests.support import AWKWARD, needs_awkward

POINTS = [[0, 0], [100, 0], [100, 1], [101, 0], [101, 1], [100, 2]]


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(9, 5000), st.sampled_from([1, 0.7, 33.3]))
def test_float32_shares_give_the_results_of_whole_demands(seed, capacity, scale):
    rng = np.random.default_rng(seed)
    points, whole = rng.random((31, 2)), np.r_[0, rng.integers(1, capacity // 3, 30)]
    whole[1] = capacity
    shares = (whole * scale).astype(np.float32) / np.float32(capacity)
    exact, single = (
        Instance.from_arrays(points, *loads, rounding="none") for loads in ((whole, capacity), (shares.tolist(), scale))
    )
    scores = evaluate(["kgls", "load * width - demand - penalty"], [exact, single], 30)
    assert all(scores.routes(rule, 0) == scores.routes(rule, 1) for rule in range(2))
    assert check_solution(single, scores.routes(0, 0)).valid


def test_five_fifths_fill_a_vehicle_and_a_little_more_does_not():
    fifths = np.array([0, 0.2, 0.2, 0.2, 0.2, 0.2], np.float32)
    instance, file = Instance.from_arrays(POINTS, fifths, 1.0), io.StringIO()
    write_instance(file, instance)
    assert solve(instance, iterations=20).cost == 204
    assert solve(read_instance(io.StringIO(file.getvalue())), iterations=20).cost == 204
    fifths[1] = 0.20001
    heavier = Instance.from_arrays(POINTS, fifths, 1.0)
    assert len(solve(heavier, iterations=20).routes) == 2
    assert not check_solution(heavier, [[1, 2, 3, 4, 5]]).valid


def test_arrays_and_scalars_from_numpy_jax_pandas_and_npz():
    demands, file = [0, 1, 2, 3, 4, 5], io.BytesIO()
    expected = Instance.from_arrays(POINTS, demands, 9, route_limit=500, vehicles=3, name="a", rounding="none")
    np.savez(
        file, coordinates=POINTS, demands=demands, capacity=9, route_limit=500, vehicles=3, name="a", rounding="none"
    )
    stored = dict(np.load(io.BytesIO(file.getvalue())))
    table = pd.DataFrame(POINTS, index=range(10, 16)).assign(demand=demands).convert_dtypes()
    for changes in (
        {},
        {key: jnp.asarray(stored[key]) for key in ("coordinates", "demands", "capacity", "vehicles")},
        {
            "coordinates": table[[0, 1]],
            "demands": table[["demand"]],
            "capacity": pd.Series([9]),
            "vehicles": np.float64(3),
        },
    ):
        instance = Instance.from_arrays(**stored | changes)
        assert (instance.fingerprint, instance.vehicles, instance.name) == (expected.fingerprint, 3, "a")
    result = solve(expected, iterations=jnp.int32(3), time_limit=np.array(60.0))
    assert result.iterations == 3
    assert check_solution(expected, [jnp.array(route) for route in result.routes], jnp.float32(result.cost)).valid


@pytest.mark.parametrize(
    "service",
    [
        np.arange(6) * 1j,
        pd.to_timedelta(range(6), "min"),
        np.ma.masked_equal(np.arange(6), 3),
        pd.array([0, 1, None, 1, 1, 1]),
    ],
)
def test_values_that_numpy_would_quietly_make_numbers_are_refused(service):
    with pytest.raises(InputError, match="service times"):
        Instance.from_arrays(POINTS, [0, 1, 1, 1, 1, 1], 9, service_time=service)


@needs_awkward
def test_the_awkward_shares():
    data = np.load(AWKWARD / "unit_square_float32.npz")
    whole, shares = (
        [Instance.from_arrays(p, d, capacity, rounding="none") for p, d in zip(data["locs"], data[key], strict=True)]
        for key, capacity in (("whole", 40), ("demand", 1.0))
    )
    assert (evaluate(["kgls"], whole, 50).costs == evaluate(["kgls"], shares, 50).costs).all()
