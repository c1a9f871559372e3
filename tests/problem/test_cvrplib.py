import csv
import warnings

import pytest

from jaxgls import check_solution, read_instance, read_solution, solve
from tests.support import CVRPLIB, needs_cvrplib

pytestmark = [needs_cvrplib, pytest.mark.filterwarnings("ignore::jaxgls.JaxglsWarning")]
INDEX = (
    list(csv.DictReader((CVRPLIB / "INDEX.tsv").read_text().splitlines(), delimiter="\t")) if CVRPLIB.is_dir() else []
)
WRONG = {
    "B/B-n50-k8.vrp": [
        "customer 2 is visited twice",
        "customer 3 is not visited",
        "the stated cost is 1312, but the routes cost 1319",
    ],
    "B/B-n57-k7.vrp": ["the stated cost is 1153, but the routes cost 1155"],
    "E/E-n30-k3.vrp": ["the stated cost is 534, but the routes cost 537"],
}


def read(row):
    return read_instance(CVRPLIB / row["path"], "none" if row["rounding"] == "none" else "nearest")


def test_published_solutions():
    for row in INDEX:
        verdict = check_solution(read(row), *read_solution((CVRPLIB / row["path"]).with_suffix(".sol")))
        assert verdict.problems == WRONG.get(row["path"], [])
        assert row["path"] in WRONG or verdict.cost == pytest.approx(float(row["published_cost"]), rel=5e-6)


def test_small_instances_solve_close_to_their_published_cost():
    """experiments/public_instances.py solves the larger ones, each size of which compiles anew."""
    for row in (row for row in INDEX if int(row["customers"]) < 120):
        instance = read(row)
        result = solve(instance, "kgls", iterations=500)
        assert check_solution(instance, result.routes, result.cost).valid
        assert result.cost < 1.03 * float(row["published_cost"]), row["path"]


def test_only_instances_with_tiny_edges_warn_of_rounding():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for row in INDEX:
            read_instance(CVRPLIB / row["path"])
    assert [str(warning.message).split(":")[0] for warning in caught] == ["Golden_9", "Golden_17"]
