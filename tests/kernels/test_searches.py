import pickle

import jax
import numpy as np
import pytest
from jax.sharding import PartitionSpec

from jaxgls import InputError, Language, evaluate, kernels, parse_rule
from tests.support import DEEP, EVERY_TERMINAL, compilations, random_instance, stacked

INSTANCE = random_instance(0, 20, limited=True)
RULES = ["learned", "evolved", DEEP, EVERY_TERMINAL]


def test_instances_of_different_sizes_stack_for_vmap():
    instances = [random_instance(0, 10), random_instance(1, 130), random_instance(2, 130, 2)]
    problems, tours = stacked([kernels.prepare(instance, nodes=140) for instance in instances])
    costs = jax.jit(jax.vmap(kernels.tour_cost))(problems, tours)
    assert costs.tolist() == [i.cost(kernels.routes_of(nodes)) for i, nodes in zip(instances, tours.nodes, strict=True)]


def test_a_population_searches_stacked_instances_as_each_lane_would_alone():
    instances = [random_instance(seed, customers) for seed, customers in enumerate((10, 40, 20))]
    library = stacked(map(kernels.prepare, instances))
    lanes = kernels.run_population(*library, kernels.compile_rules(RULES), 6)
    expected = evaluate(RULES, instances, 6)
    for name, ours in {"costs": lanes.cost, "evaluated": lanes.evaluated, "executed": lanes.executed}.items():
        np.testing.assert_array_equal(ours, getattr(expected, name))
    assert kernels.routes_of(lanes.tour.nodes[2, 1]) == expected.routes(2, 1)
    with compilations() as compiled:
        unsearched = kernels.run_population(*library, kernels.compile_rules(RULES[::-1]), 0)
    assert compiled == []
    np.testing.assert_array_equal(unsearched.evaluated, evaluate(RULES, instances, 0).evaluated)


def test_a_population_needs_a_stack_of_programs():
    with pytest.raises(InputError, match="stack of programs"):
        kernels.run_population(*kernels.prepare(INSTANCE), kernels.compile_rule("gls"), 6)


def test_a_population_needs_a_tour_for_each_problem():
    problem, tour = kernels.prepare(INSTANCE)
    with pytest.raises(InputError, match="same instances"):
        kernels.run_population(stacked([problem] * 2), tour, kernels.compile_rules(RULES), 6)


def test_a_population_is_spread_over_devices_by_shard_map():
    instance = random_instance(0, 20)
    mesh = jax.make_mesh((2,), ("rules",), devices=jax.devices("cpu"))
    whole, split = PartitionSpec(), PartitionSpec("rules")
    search = jax.shard_map(kernels.run_population, mesh=mesh, in_specs=(whole, whole, split, whole), out_specs=split)
    programs = jax.device_put(kernels.compile_rules(RULES[:2]), jax.NamedSharding(mesh, split))
    lanes = jax.jit(search)(*kernels.prepare(instance), programs, 6)
    np.testing.assert_array_equal(lanes.evaluated, evaluate(RULES[:2], [instance], 6).evaluated[:, 0])


def test_nested_maps_may_take_any_axis_of_any_argument():
    programs = kernels.compile_rules(["length", "width + 1", "2 * depth"])
    features = np.random.default_rng(0).random((18, 2, 5), np.float32)
    values = jax.vmap(jax.vmap(kernels.interpret, (None, 1)), (0, None), 2)(programs, features)
    np.testing.assert_array_equal(values, np.stack([features[0], features[1] + 1, 2 * features[2]], axis=2))


def test_a_terminal_that_closes_over_a_tracer_is_refused():
    def search(weight):
        language = Language().with_terminal("own", lambda edges: weight * edges.tails)
        return kernels.run_lane(*kernels.prepare(INSTANCE), kernels.compile_rule(parse_rule("own", language)), 1)

    with pytest.raises(InputError, match="'own' reads a traced value"):
        jax.vmap(search)(np.ones(2))


def test_a_kernel_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(kernels.run_lane)) is kernels.run_lane


def test_invalid_routes_are_refused():
    with pytest.raises(InputError, match="customer 3 is not visited"):
        kernels.prepare(INSTANCE, routes=[[1], [2]])


def test_64_bit_mode_changes_no_type():
    problem, tour = kernels.prepare(random_instance(0, 20))
    with jax.enable_x64(True):
        state = jax.eval_shape(kernels.init, problem, tour, 7)
        utilities = np.zeros(len(tour.nodes) - 1)
        lowered = [
            jax.jit(kernels.run_population).lower(problem, tour, kernels.compile_rules(["gls"] * 2), 5),
            jax.jit(kernels.step).lower(problem, state, utilities),
            jax.jit(kernels.with_solution).lower(problem, state, tour.nodes.astype(np.int64)),
        ]
        values = jax.grad(lambda features: kernels.interpret(kernels.compile_rule("2 * length"), features).sum())(
            np.ones((18, 3))
        )
    assert max(leaf.dtype.itemsize for one in lowered for leaf in jax.tree.leaves(one.out_info)) == 4
    assert values[0].tolist() == [2, 2, 2]


@pytest.mark.parametrize("name", ["length", "min", "Capital", "lambda", "inf"])
def test_an_addition_needs_a_free_name(name):
    with pytest.raises(InputError, match=name):
        Language().with_terminal(name, lambda edges: edges.tails)
