"""A user's own terminals, functions and niching parts: their mistakes are named, and their changes are seen."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgls
from jaxgls import InputError, Language, StudyConfig, TrainConfig, Trainer, kernels, niching, parse_rule
from jaxgls.drivers.gpu.rounds import _problem
from jaxgls.search.additions import as_it_is_now, ready_to_search
from jaxgls.search.features import feature_table, first_edges
from tests.support import random_instance

PREPARED = kernels.prepare(random_instance(0, 20))
TINY = TrainConfig(customers=10, population=4, generations=2, iterations=1, verdict_pairs=2)


def pick(members, fitness, sizes, rng, sign=1):
    return members[np.argmin(sign * sizes[members])]


def test_a_folder_refuses_another_function_once_it_has_results(tmp_path):
    def study(representative):
        arms = {"mine": {"method": niching.Method(representative=representative)}}
        jaxgls.run_study(StudyConfig(seeds=1, arms=arms, baselines=(), train=replace(TINY, generations=1)), tmp_path)

    with pytest.raises(InputError, match="the representative function 'pick': TypeError"):
        study(partial(pick, sign=None))
    study(partial(pick, sign=1))
    study(partial(pick, sign=1))
    with pytest.raises(InputError, match="'mine' from before the argument 'sign' of 'pick', of the representative,"):
        study(partial(pick, sign=-1))


def test_a_composed_method_resumes_unless_its_initial_rule_was_edited(tmp_path):
    path = tmp_path / "mine.rule"
    config = replace(TINY, method={"strata": "random"}, initial_rules=(str(path),))
    path.write_text("width - penalty")
    first = jaxgls.train(config, tmp_path / "run")
    path.write_text("# a remark\nwidth-penalty")
    assert jaxgls.train(config, tmp_path / "run").history == first.history
    path.write_text("length - penalty")
    with pytest.raises(InputError, match=r"mine\.rule changed"):
        jaxgls.train(config, tmp_path / "run")


@pytest.mark.parametrize("value", [lambda number: number, lambda number: np.full(1, number, np.float32)])
def test_a_captured_value_is_read_anew_and_an_unchanged_one_compiles_nothing(value):
    factor = [value(1.0)]
    language = Language().with_function("scaled", 1, lambda x: factor[0] * x)
    rule, features = parse_rule("scaled(length)", language), np.ones((18, 3), np.float32)
    searched, program = ready_to_search([rule]), kernels.compile_rule(rule)
    assert (kernels.interpret(program, features)[0], ready_to_search([rule])) == (1, searched)
    factor[0] = value(-2.0)
    assert kernels.interpret(program, features)[0] == -2
    assert ready_to_search([rule]) != searched


def test_a_terminal_that_has_changed_is_traced_again():
    factor = [1.0]
    language = Language().with_terminal("scaled", lambda edges: factor[0] * edges.feature("length"))
    before, factor[0] = as_it_is_now(language), -1.0
    assert before != as_it_is_now(language) == as_it_is_now(language)


def test_a_program_keeps_its_language_through_transformations_and_refuses_another():
    language = Language().with_function("negated", 1, jnp.negative)
    programs = kernels.compile_rules(["length", parse_rule("negated(length)", language)])
    features = np.ones((18, 1), np.float32)
    assert jax.jit(jax.vmap(kernels.interpret, (0, None)))(programs, features).tolist() == [[1], [-1]]
    with pytest.raises(InputError, match="adds negated"):
        kernels.interpret_population(programs, features, Language())
    with pytest.raises(InputError, match="adds nothing"):
        kernels.run_lane(*PREPARED, kernels.compile_rule("kgls"), 1, language)
    with pytest.raises(InputError, match="adds own"):
        kernels.interpret(kernels.compile_rule(parse_rule("own", Language().with_terminal("own", id))), features)


def test_a_terminal_can_index_the_tables_of_a_pools_lane():
    def longest(edges):
        return edges.problem.distances.reshape(edges.problem.nodes, -1)[edges.tails].max(axis=1)

    other = kernels.prepare(random_instance(1, 20))
    library = jax.tree.map(lambda *leaves: jnp.stack(leaves), other.problem, PREPARED.problem)
    language, row = Language((), ()).with_terminal("longest", longest), jnp.int32(1)
    found = jax.jit(lambda tour: feature_table(first_edges(_problem(library, row), tour), language, jnp.ones(1, bool)))
    assert found(PREPARED.tour)[0].tolist() == longest(first_edges(*PREPARED)).astype(np.float32).tolist()


@pytest.mark.parametrize(
    ("compute", "cause"),
    [
        (lambda edges: edges.lengths, "AttributeError"),
        (lambda edges: None, "gave None"),
        (lambda edges: edges.problem.demands, r"gave shape \(120,\)"),
        (lambda edges: np.asarray(edges.tails), "TracerArrayConversionError"),
        (lambda edges: edges.feature("widht"), "did you mean 'width'"),
    ],
)
def test_a_mistake_in_a_terminal_names_it(compute, cause):
    with pytest.raises(InputError, match=f"the terminal 'mine': .*{cause}"):
        kernels.edge_features(*PREPARED, Language((), ()).with_terminal("mine", compute))


def test_a_mistake_in_a_function_names_it():
    rule = parse_rule("mine(length, width)", Language().with_function("mine", 2, lambda only: only))
    with pytest.raises(InputError, match="the function 'mine': TypeError"):
        kernels.interpret(kernels.compile_rule(rule), np.ones((18, 3), np.float32))


@pytest.mark.parametrize("part", ["strata", "representative", "gates"])
def test_a_mistake_in_a_niching_part_names_it(part):
    def forgetful(*_):
        pass

    method = niching.Method(**{part: [forgetful] if part == "gates" else forgetful})
    with pytest.raises(InputError, match="function 'forgetful'"):
        Trainer(replace(TINY, method=method)).tell(np.arange(4), np.eye(4))


def test_a_gate_that_is_a_function_stays_in_the_policy():
    policy = niching.Method(gates=[lambda state: False]).policy()
    with pytest.raises(InputError, match="share_at"):
        niching.archive_share(policy, niching.Gates(True, True, True))


def test_the_papers_methods_take_any_number_of_descriptors():
    assert Trainer(replace(TINY, method="bn-fixed-0.2")).tell(np.arange(4), np.eye(4))["archive_size"] == 1


def test_a_part_that_edits_its_arguments_changes_nothing():
    def strata(fitness, descriptors, count, rng):
        groups = np.array_split(np.argsort(descriptors[:, 0]), count)
        edit(fitness)
        return groups

    rng, archives = np.random.default_rng(0), []
    scores = rng.random(20), rng.integers(1, 9, 20), rng.random((20, 6))
    for edit in (len, np.ndarray.sort):  # noqa: B007
        archives.append(niching.Method(strata=strata).archive(*scores, 0.2).tolist())
    assert archives[0] == archives[1]
