import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import Instance, SearchSettings, Watch, check_solution, parse_rule
from jaxgls.drivers.budget import Budget
from jaxgls.search.walks import routes_of, walk_of
from jaxgls.solving.lane_runner import LaneRunner
from jaxgls.solving.population.legs import LegOptions, Legs
from tests.support import instances, random_routes


def leg(instance, routes, iterations, price, start=None):
    legs = Legs(instance, routes, SearchSettings(), LaneRunner(parse_rule("kgls"), Budget(iterations), 1, Watch()))
    legs.compile()
    options = LegOptions(Budget(iterations), 1, 30, price * legs.usual_price, np.random.default_rng(0))
    return legs.run(walk_of(start or routes), options)


@settings(max_examples=100)
@given(instances(), st.integers(0, 40), st.sampled_from([0.01, 1, 100]))
def test_only_capacity_is_ever_broken_by_at_most_a_quarter_and_never_in_the_best(instance, iterations, price):
    start = random_routes(instance, 0)
    current, best, _ = leg(instance, start, iterations, price)
    assert check_solution(instance, routes_of(best.walk), best.cost).valid
    assert best.cost <= instance.cost(start) * (1 + 1e-5)
    assert all("capacity" in problem for problem in check_solution(instance, routes_of(current)).problems)
    assert max(instance.demands[route].sum() for route in routes_of(current)) <= 1.25 * instance.capacity


def test_an_overload_that_pays_is_made_and_its_rising_price_undoes_it():
    instance = Instance.from_arrays([[0, 0], [900, 0], [900, 10]], [0, 5, 6], 10)
    assert len(routes_of(leg(instance, [[1], [2]], 0, 0.1).current)) == 1
    assert leg(instance, [[1], [2]], 0, 0.1, start=[[1, 2]]).best is None
    assert len(routes_of(leg(instance, [[1], [2]], 40, 0.1, start=[[1, 2]]).best.walk)) == 2
