import numpy as np
import pytest

from jaxgls import InputError, parse_rule, tune
from jaxgls.drivers.jobs import Outcome
from tests.support import random_instance

LEARNING, HELD_OUT = ([random_instance(seed, size) for seed in range(8)] for size in (5, 6))


def last_constant(rule):
    return [*rule.trees.values()][-1].nodes[1]


class Bowl:
    """A driver whose cost is least where the rule's constant has a given value."""

    def __init__(self, learning, held_out):
        self.best = {5: learning, 6: held_out}

    def run(self, jobs, *_):
        costs = [100 + 10 * (last_constant(rule) - self.best[instance.customers]) ** 2 for rule, instance, *_ in jobs]
        return [Outcome(np.zeros(2, int), cost, 200, 1, 1, np.ones(6, int), 0) for cost in costs]


def test_tuning_finds_the_best_constant():
    result = tune("length + 2", LEARNING, HELD_OUT, steps=60, driver=Bowl(3.5, 3.5))
    assert result.improved
    assert result.rule.nodes == ("length", pytest.approx(3.5, abs=0.1), "+")


def test_the_constants_of_dials_are_tuned_too():
    rule = tune("length; weight: load + 2", LEARNING, HELD_OUT, steps=60, driver=Bowl(3.5, 3.5)).rule
    assert (rule.nodes, rule.trees["weight"].nodes) == (("length",), ("load", pytest.approx(3.5, abs=0.1), "+"))


def test_the_original_stays_when_the_gain_does_not_carry_over():
    result = tune("length + 2", LEARNING, HELD_OUT, driver=Bowl(3.5, 2))
    assert result.rule == parse_rule("length + 2") != result.candidate


@pytest.mark.parametrize(
    ("rule", "held_out", "cause"),
    [("length", HELD_OUT, "no constants"), ("gls", LEARNING, "also among"), ("gls", [], "at least 6")],
)
def test_refusals(rule, held_out, cause):
    with pytest.raises(InputError, match=cause):
        tune(rule, LEARNING, held_out)
