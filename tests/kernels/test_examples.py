"""The examples that use the kernels are programs, and are run as such."""

import runpy

import jax
import numpy as np
import pytest

from jaxgls import check_solution, evaluate, generate_instances, kernels
from tests.support import ROOT


def names_of(example):
    path = ROOT / "examples" / example
    assert len(path.read_text().splitlines()) < 40
    return runpy.run_path(str(path))


def test_the_trained_policy_beats_its_untrained_self_on_fresh_instances():
    lead = names_of("policy_gradient.py")["lead"]
    assert lead.mean() > 2 * lead.std() / len(lead) ** 0.5


def test_the_ruin_and_recreate_improves_on_the_first_descent():
    names = names_of("ruin_and_recreate.py")
    problem, tour = jax.device_put(names["instances"][0])
    descended = np.array([kernels.tour_cost(one.problem, kernels.init(*one).best) for one in names["instances"]])
    assert (names["own"] <= descended).all()
    assert names["own"].mean() < descended.mean()
    state = names["ruin_and_recreate"](problem, kernels.init(problem, tour))
    assert check_solution(generate_instances(100, 3)[0], kernels.routes_of(state.tour.nodes)).valid


def test_the_rule_that_is_evolved_under_jit_costs_on_the_host_what_it_did_there():
    names = names_of("jitted_gp.py")
    assert names["means"][-1] < names["means"][0]
    assert evaluate([names["best"]], generate_instances(100)[2::30], 10).costs.mean() == pytest.approx(
        names["lowest"].min()
    )
