from functools import partial

import jax
import numpy as np
import pytest

from jaxgls import InputError, Language, kernels
from jaxgls.drivers import lane_pool
from jaxgls.search.steps import STEPS
from tests.support import random_instance

INSTANCE = random_instance(0, 20, limited=True)


def test_instances_of_different_sizes_stack_for_vmap():
    instances = [random_instance(0, 10), random_instance(1, 130)]
    prepared = [kernels.prepare(instance, nodes=140) for instance in instances]
    problems, tours = jax.tree.map(lambda *leaves: np.stack(leaves), *prepared)
    costs = jax.jit(jax.vmap(kernels.tour_cost))(problems, tours)
    assert costs.tolist() == [i.cost(kernels.routes_of(nodes)) for i, nodes in zip(instances, tours.nodes, strict=True)]


def test_invalid_routes_are_refused():
    with pytest.raises(InputError, match="customer 3 is not visited"):
        kernels.prepare(INSTANCE, routes=[[1], [2]])


def test_64_bit_mode_changes_no_type():
    prepared, program = kernels.prepare(INSTANCE), kernels.compile_rule("kgls")
    library = jax.tree.map(lambda leaf: leaf[None], prepared)
    with jax.enable_x64(True):
        results = [jax.eval_shape(kernels.run_lane, *prepared, program, 5)]
        pool = jax.eval_shape(partial(lane_pool.empty_pool, Language(), 4), library, program)
        for stage in STEPS:
            results.append(jax.eval_shape(partial(lane_pool.run_step, Language(), True, stage, 4), pool, library))
    assert max(leaf.dtype.itemsize for leaf in jax.tree.leaves(results)) == 4


@pytest.mark.parametrize("name", ["length", "min", "Capital", "lambda", "inf"])
def test_an_addition_needs_a_free_name(name):
    with pytest.raises(InputError, match=name):
        Language().with_terminal(name, lambda edges: edges.tails)
