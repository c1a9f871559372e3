import pickle

import jax
import numpy as np
import pytest

from jaxgls import InputError, Language, evaluate, kernels
from jaxgls.drivers.gpu.rounds import next_ranking, next_round
from tests.compiling import unoptimised
from tests.support import DEEP, EVERY_TERMINAL, random_instance

INSTANCE = random_instance(0, 20, limited=True)


def test_instances_of_different_sizes_stack_for_vmap():
    instances = [random_instance(0, 10), random_instance(1, 130), random_instance(2, 130, 2)]
    prepared = [kernels.prepare(instance, nodes=140) for instance in instances]
    problems, tours = jax.tree.map(lambda *leaves: np.stack(leaves), *prepared)
    costs = jax.jit(jax.vmap(kernels.tour_cost))(problems, tours)
    assert costs.tolist() == [i.cost(kernels.routes_of(nodes)) for i, nodes in zip(instances, tours.nodes, strict=True)]


@pytest.mark.parametrize("is_tiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_population_searches_stacked_instances_together_as_each_lane_would_alone(is_tiled, monkeypatch):
    """Tiles take a minute and a half to compile. The two cases differ in shape, so that they share no trace."""
    if not is_tiled:
        monkeypatch.setattr(kernels, "next_round", lambda language, _, *rest: next_round(language, None, *rest))
        monkeypatch.setattr(kernels, "next_ranking", lambda language, _, *rest: next_ranking(language, None, *rest))
    rules = ["learned", "evolved", DEEP, EVERY_TERMINAL] + ["kgls"] * (not is_tiled)
    instances = [random_instance(seed, customers, limited=True) for seed, customers in enumerate((10, 40, 20))]
    stacked, programs = (
        jax.tree.map(lambda *leaves: np.stack(leaves), *map(kernels.prepare, instances)),
        kernels.compile_rules(rules),
    )
    with unoptimised():
        lanes = jax.jit(kernels.run_population)(*stacked, programs, 6)
    expected = evaluate(rules, instances, 6)
    for name, ours in {"costs": lanes.cost, "evaluated": lanes.evaluated, "executed": lanes.executed}.items():
        np.testing.assert_array_equal(ours, getattr(expected, name))
    assert kernels.routes_of(lanes.tour.nodes[2, 1]) == expected.routes(2, 1)
    with pytest.raises(InputError, match="stack of programs"):
        kernels.run_population(*stacked, kernels.compile_rule("gls"), 6)
    with pytest.raises(InputError, match="same instances"):
        kernels.run_population(stacked.problem, kernels.prepare(INSTANCE).tour, programs, 6)


def test_ahead_of_time_a_kernel_is_traced_with_what_the_user_put_around_it():
    problem, tour = kernels.prepare(INSTANCE)
    around = jax.jit(jax.vmap(kernels.best_lin_kernighan, (None, None, 0)))
    assert around.lower(problem, tour, np.arange(1, 4, dtype=np.int32)).out_info.gain.shape == (3,)
    assert kernels.best_lin_kernighan.lower(problem, tour, 1).out_info.gain.shape == ()
    assert pickle.loads(pickle.dumps(kernels.run_lane)) is kernels.run_lane


def test_invalid_routes_are_refused():
    with pytest.raises(InputError, match="customer 3 is not visited"):
        kernels.prepare(INSTANCE, routes=[[1], [2]])


def test_64_bit_mode_changes_no_type():
    prepared, program = kernels.prepare(INSTANCE), kernels.compile_rule("kgls")
    with jax.enable_x64(True):
        results = [jax.eval_shape(kernels.run_lane, *prepared, program, 5)]
        results.append(jax.eval_shape(kernels.run_population, *prepared, kernels.compile_rules(["gls"] * 2), 5))
    assert max(leaf.dtype.itemsize for leaf in jax.tree.leaves(results)) == 4


@pytest.mark.parametrize("name", ["length", "min", "Capital", "lambda", "inf"])
def test_an_addition_needs_a_free_name(name):
    with pytest.raises(InputError, match=name):
        Language().with_terminal(name, lambda edges: edges.tails)
