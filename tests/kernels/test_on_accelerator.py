"""The kernels' programs for an accelerator give what those for a CPU give. Without a GPU, they run on the CPU."""

from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgls import InputError, Language, evaluate, generate_instances, kernels
from jaxgls.search.wide import width
from jaxgls.xla.lane_kernels import LaneKernel, _Cotangent
from tests.compiling import unoptimised
from tests.support import DEEP, EVERY_TERMINAL, NETS, random_instance, random_routes, random_tour, stacked

RULES = ["learned", "evolved", DEEP, EVERY_TERMINAL, "where(depot, sqrt(4 * length), width) - penalty"]
INSTANCES = [random_instance(seed, customers) for seed, customers in enumerate((10, 40, 20))]
CPU = jax.devices("cpu")[0]


@dataclass(frozen=True)
class AsOnAccelerator(LaneKernel):
    kernel: LaneKernel

    def on_cpu(self, *stacks):
        return self.kernel.on_accelerator(*stacks)

    on_accelerator = on_cpu


def on_accelerator(function, *arguments):
    call = LaneKernel._bound
    with patch.object(LaneKernel, "_bound", lambda kernel, *own: call(AsOnAccelerator(kernel), *own)), unoptimised():
        return jax.device_get(jax.jit(lambda *own: function(*own))(*arguments))


def on_cpu(function, *arguments):
    with jax.default_device(CPU), unoptimised():
        return jax.device_get(jax.jit(function)(*arguments))


def assert_agree(function, *arguments):
    """A GPU may divide otherwise, and the work is a quotient."""
    ours, expected = on_accelerator(function, *arguments), on_cpu(function, *arguments)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=0, atol=1e-5), ours, expected)
    return expected


def steps(problem, state, guidance):
    return jax.lax.scan(lambda state, _: kernels.step(problem, state, guidance), state, length=4)


def first_states(library):
    return on_cpu(jax.vmap(kernels.init), *library)


def test_a_populations_steps_agree():
    library = stacked(map(kernels.prepare, INSTANCES))
    population = jax.vmap(jax.vmap(steps, (0, 0, None)), (None, None, 0))
    _, info = assert_agree(population, library.problem, first_states(library), kernels.compile_rules(RULES))
    assert info.moves.sum(axis=(0, 1, 2)).all()


@pytest.mark.slow
@pytest.mark.parametrize("is_tour", [False, True], ids=["directed and limited", "tours"])
def test_steps_with_utilities_agree(is_tour):
    make = (
        partial(random_tour, nodes=30)
        if is_tour
        else partial(random_instance, customers=30, limited=True, directed=True)
    )
    library = stacked([kernels.prepare(make(seed)) for seed in range(2)])
    utilities = np.random.default_rng(0).random(library.tour.nodes[:, 1:].shape)
    assert assert_agree(jax.vmap(steps), library.problem, first_states(library), utilities)[1].moves.any()


@pytest.mark.slow
def test_first_descents_and_those_from_a_solution_of_ones_own_agree():
    def restarted(problem, tour):
        entered, _ = kernels.with_solution(problem, kernels.init(problem, tour), tour.nodes)
        return kernels.step(problem, entered, None)

    assert assert_agree(jax.vmap(restarted), *stacked(map(kernels.prepare, INSTANCES)))[1].moves.any()


@pytest.mark.slow
@pytest.mark.parametrize("most_wide_lanes", [0, 512], ids=["narrow", "wide"])
def test_a_populations_searches_agree(most_wide_lanes, monkeypatch):
    """The two cases differ in shape, so that they share no trace."""
    monkeypatch.setattr(width, "MOST_WIDE_LANES", most_wide_lanes)
    rules = RULES + ["kgls"] * (not most_wide_lanes)
    instances = [random_instance(seed, customers, limited=True) for seed, customers in enumerate((10, 40, 20))]
    lanes = on_accelerator(
        kernels.run_population, *stacked(map(kernels.prepare, instances)), kernels.compile_rules(rules), 6
    )
    expected = evaluate(rules, instances, 6, "fused")
    for name, ours in {"costs": lanes.cost, "evaluated": lanes.evaluated, "executed": lanes.executed}.items():
        np.testing.assert_array_equal(ours, getattr(expected, name))


@pytest.mark.slow
def test_searches_with_parameters_and_guides_agree():
    instance = INSTANCES[1]
    lanes = on_accelerator(kernels.run_population, *kernels.prepare(instance), kernels.compile_rules(NETS, instance), 4)
    np.testing.assert_array_equal(lanes.evaluated, evaluate(NETS, [instance], 4, "fused").evaluated[:, 0])


@pytest.mark.parametrize(
    "operator", [kernels.best_lin_kernighan, kernels.best_cross_exchange, kernels.best_relocation_chain]
)
def test_moves_agree(operator):
    def moved(problem, tour, customer):
        move = operator(problem, tour, customer)
        return move.gain, move.evaluated, kernels.apply_move(problem, tour, move)

    instance = random_instance(1, 40)
    prepared = kernels.prepare(instance, routes=random_routes(instance, 0))
    gains, *_ = assert_agree(jax.vmap(moved, (None, None, 0)), *prepared, np.arange(1, 41))
    assert gains.any()


def test_features_agree_to_the_bit():
    library = stacked([kernels.prepare(instance, nodes=240) for instance in generate_instances(200)[::9]])
    features = jax.vmap(kernels.edge_features)
    np.testing.assert_array_equal(on_accelerator(features, *library), on_cpu(features, *library))


def test_a_networks_products_keep_their_precision_on_a_gpu():
    language = Language().with_terminal("net", lambda edges: jnp.stack([edges.feature("length")] * 2, 1) @ jnp.ones(2))
    traced = jax.jit(partial(kernels.edge_features, language=language)).trace(*kernels.prepare(INSTANCES[0]))
    assert "precision = [HIGHEST, HIGHEST]" in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_values_and_slopes_agree():
    programs = kernels.compile_rules([*RULES, "2"])
    features = np.random.default_rng(0).uniform(0.5, 2, (len(Language().terminals), 300)).astype(np.float32)
    values = on_cpu(kernels.interpret_population, programs, features)
    np.testing.assert_allclose(on_accelerator(kernels.interpret_population, programs, features), values, atol=1e-6)

    def total(constants, features):
        return kernels.interpret_population(programs._replace(constants=constants), features).sum()

    slopes = jax.grad(total, (0, 1))
    expected = on_cpu(slopes, programs.constants, features)
    with patch.object(_Cotangent, "on_cpu", _Cotangent.on_accelerator):
        ours = jax.jit(lambda *own: slopes(*own))(programs.constants, features)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-4), ours, expected)


def test_more_lanes_than_32_bits_can_index_are_refused():
    problem, tour = kernels.prepare(INSTANCES[0], nodes=2000)
    search = jax.jit(kernels.run_population).trace(problem, tour, kernels.compile_rules(["gls"] * 600), 1)
    with pytest.raises(InputError, match="600 lanes of 2,000 nodes"):
        search.lower(lowering_platforms=("cuda",))
