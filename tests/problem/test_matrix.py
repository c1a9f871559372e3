import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from jaxgls import InputError, Instance, JaxglsWarning, check_solution, read_instance, solve
from jaxgls.problem.integers import to_integers
from jaxgls.problem.savings import savings_routes
from tests.support import AWKWARD, needs_awkward

MARKS = [99_999, 2**31 - 1, 1e12, 2**63 - 1, 1e30, np.inf]


def road_map(seed, customers=40):
    rng = np.random.default_rng(seed)
    return np.rint(squareform(pdist(rng.uniform(0, 1000, (customers + 1, 2))))), np.r_[
        0, rng.integers(1, 10, customers)
    ]


def closed(matrix, edges, mark):
    matrix = matrix.copy()
    for a, b in edges:
        matrix[a, b] = matrix[b, a] = mark
    return matrix


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from(MARKS), st.sampled_from([0.05, 0.4]), st.sampled_from([None, 3500, 1e13]))
def test_closing_roads_that_a_good_solution_avoids_costs_nothing(seed, mark, share, limit):
    matrix, demands = road_map(seed)
    free = solve(Instance.from_arrays(matrix, demands, 40, route_limit=limit), iterations=300)
    used = {frozenset(edge) for route in free.routes for edge in zip([0, *route], [*route, 0], strict=True)}
    drawn = np.argwhere(np.triu(np.random.default_rng(seed).random(matrix.shape) < share, 1))
    unused = [edge for edge in drawn.tolist() if frozenset(edge) not in used]
    instance = Instance.from_arrays(closed(matrix, unused, mark), demands, 40, route_limit=limit)
    result = solve(instance, iterations=1000)
    assert check_solution(instance, result.routes, result.cost).valid
    assert result.cost <= 1.03 * free.cost


def test_the_size_of_the_mark_changes_nothing():
    matrix, demands = road_map(0)
    instances = [Instance.from_arrays(closed(matrix, [(0, 3), (5, 9)], mark), demands, 40) for mark in MARKS]
    first, *others = (solve(instance, iterations=50) for instance in instances)
    assert all((other.routes, other.evaluated) == (first.routes, first.evaluated) for other in others)


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize(
    ("island", "named"), [([7], "customer 7:"), ([7, 9], "customer 7 and 1 more"), ([0], "customer 1 and 39 more")]
)
def test_customers_that_no_road_reaches_are_named(mark, island, named):
    matrix, demands = road_map(0)
    border = [(a, b) for a in island for b in range(41) if b not in island]
    with pytest.raises(InputError, match=f"no road leads from the depot to {named}"):
        Instance.from_arrays(closed(matrix, border, mark), demands, 40)


def test_a_customer_with_one_road_is_named_by_the_solution_or_the_route_limit():
    matrix, demands = road_map(0)
    matrix = closed(matrix, [(7, other) for other in range(41) if other not in (7, 8)], 1e9)
    with pytest.warns(JaxglsWarning, match="1 entries that seem to mean 'no road'.*customer 7"):
        assert solve(Instance.from_arrays(matrix, demands, 40), iterations=50).cost < 1e9 + 20_000
    with pytest.raises(InputError, match="customer 7 has no road to the depot"):
        solve(Instance.from_arrays(matrix, demands, 40, route_limit=5000))


def test_a_customer_so_far_away_that_the_rest_lose_their_precision_is_named():
    points = np.r_[np.random.default_rng(0).uniform(0, 1000, (20, 2)), [[1e9, 0]]]
    for layout in (points, squareform(pdist(points))):
        with pytest.warns(JaxglsWarning, match="customer 20 is .* too coarse"):
            solve(Instance.from_arrays(layout, np.r_[0, np.ones(20)], 5), iterations=0)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_asymmetry_from_rounding_is_removed_and_any_other_is_kept(kind):
    points = np.random.default_rng(0).random((200, 2)).astype(kind)
    squares = (points**2).sum(axis=1)
    matrix = np.sqrt(np.abs(squares[:, None] - 2 * points @ points.T + squares))
    assert (matrix != matrix.T).any()
    accepted = Instance.from_arrays(matrix, np.r_[0, np.ones(199)], 9).matrix
    assert (accepted == accepted.T).all()
    assert accepted == pytest.approx(squareform(pdist(points)), abs=2e-4)
    matrix[3, 4] *= 1.001
    assert Instance.from_arrays(matrix, np.r_[0, np.ones(199)], 9).matrix[3, 4] == matrix[3, 4] != matrix[4, 3]


def test_whole_distances_that_differ_by_one_are_asymmetric():
    matrix, demands = road_map(0)
    matrix *= 5000
    matrix[2, 1] += 1
    assert Instance.from_arrays(matrix, demands, 40).directed


@pytest.mark.parametrize("is_turned", [False, True])
def test_roads_may_be_missing_one_way(is_turned):
    matrix, demands = road_map(0)
    matrix[0, 1:9] = matrix[5:14, 0] = np.inf
    view = matrix.T if is_turned else matrix
    instance = Instance.from_arrays(view, demands, 40, route_limit=4000)
    assert check_solution(instance, savings_routes(to_integers(instance))).valid
    matrix[7] = np.inf
    with pytest.raises(InputError, match="the depot to customer 7" if is_turned else "from customer 7 to the depot"):
        Instance.from_arrays(view, demands, 40)


@needs_awkward
def test_the_awkward_matrices():
    assert solve(read_instance(AWKWARD / "road_matrix_one_depot_edge_intmax.vrp")).cost <= 13223
    matrix = np.load(AWKWARD / "float32_matrix_one_ulp_asymmetric.npy")
    assert Instance.from_arrays(matrix, [0] + [1] * 30, 9).matrix == pytest.approx(matrix * (1 - np.eye(31)), rel=1e-5)
