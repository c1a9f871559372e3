from decimal import Decimal

import pytest
import vrplib

from jaxgls import InputError, Instance, check_solution, read_solution, write_solution

LINE = Instance.from_arrays(
    [[0, 0], [10, 0], [20, 0], [30, 0]], [0, 0.1, 0.2, 0.2], 0.3, route_limit=66, service_time=4
)


@pytest.mark.parametrize(
    ("routes", "stated", "problems"),
    [
        ([[1, 2], [3]], 100, []),
        ([[1, 2], [3]], Decimal("100.0"), []),
        ([[1, 2], [3]], 101, ["the stated cost is 101, but the routes cost 100"]),
        ([[1, 2], [2]], None, ["customer 2 is visited twice", "customer 3 is not visited"]),
        ([[1, 2, 0], [3, 4]], None, ["customer 0 does not exist", "customer 4 does not exist"]),
        ([[1, 3], [2]], None, ["route 1 takes 68, above the route limit of 66"]),
    ],
)
def test_verdicts(routes, stated, problems):
    assert check_solution(LINE, routes, stated).problems == problems


def test_one_unit_over_a_huge_capacity_is_found():
    instance = Instance.from_arrays([[0, 0], [10, 0], [20, 0]], [0, 10**13, 1], 10**13)
    assert "above the capacity" in check_solution(instance, [[1, 2]]).problems[0]


def test_solution_files(tmp_path):
    path = tmp_path / "routes.sol"
    write_solution(path, [[1, 2], [3]], 100.25)
    assert read_solution(path) == ([[1, 2], [3]], Decimal("100.25"))
    assert vrplib.read_solution(path) == {"routes": [[1, 2], [3]], "cost": 100.25}
    path.write_text("Route #1: 1 x")
    with pytest.raises(InputError, match="line 1: 'x' is not a number"):
        read_solution(path)
