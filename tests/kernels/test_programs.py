"""Programs that are built and edited from opcodes and constants alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxgls import InputError, Language, kernels, parse_rule, solve
from jaxgls.rules.tiers import extent_for, interpret_tiers, tiers_of
from tests.support import random_instance

CODES = kernels.opcodes()
NAMES = Language().terminal_names
FEATURES = np.random.default_rng(0).uniform(0.5, 2, (len(NAMES), 5)).astype(np.float32)
INSTANCE = random_instance(0, 40)


def program_of(text, steps=515):
    words = text.split()
    opcodes = [CODES.get(word, CODES["CONSTANT"]) for word in words] + [CODES["END"]] * (steps - len(words))
    constants = [0 if word in CODES else float(word) for word in words] + [0] * (steps - len(words))
    return kernels.Program(np.array(opcodes, np.int32), np.array(constants, np.float32))


@pytest.mark.parametrize(
    ("steps", "text"),
    [
        ("width 1 penalty + /", "width / (1 + penalty)"),
        ("depot width ? length sqrt :", "where(depot, width, sqrt(length))"),
        ("width CHAIN 2 WEIGHT load", "edge: width; weight: load; chain: 2"),
        ("width END length + WEIGHT", "width"),
    ],
)
def test_steps_spell_a_rule(steps, text):
    assert kernels.rule_of(program_of(steps)) == parse_rule(text)


def test_a_program_may_fill_a_short_array():
    np.testing.assert_array_equal(kernels.interpret(program_of("length 2 *", steps=3), FEATURES), 2 * FEATURES[0])


def test_what_a_program_reads_follows_from_its_steps():
    program = program_of("width extra + WEIGHT load END depth")
    assert {name for name, is_read in zip(NAMES, program.uses, strict=True) if is_read} == {"width", "extra", "load"}
    assert (program.length, program.dial_lengths.tolist(), program.extends) == (3, [1, 0, 0], True)
    assert program.arities[:5].tolist() == [0, 0, 2, 0, 0]


def test_an_edited_program_searches_with_the_rule_that_it_now_spells():
    program = kernels.compile_rule("length / (1 + penalty)")
    edited = program._replace(opcodes=jnp.asarray(program.opcodes).at[0].set(CODES["regret"]))
    found = kernels.run_lane(*kernels.prepare(INSTANCE), edited, 30)
    expected, unedited = (solve(INSTANCE, f"{name} / (1 + penalty)", iterations=30) for name in ("regret", "length"))
    assert found.evaluated.tolist() == list(expected.evaluated.values()) != list(unedited.evaluated.values())


def test_a_search_with_steps_that_make_no_tree_has_no_cost():
    assert np.isnan(kernels.run_lane(*kernels.prepare(INSTANCE), program_of("width +"), 30).cost)


def test_the_deepest_program_fits_the_stack():
    program = program_of("length 1 * " * 128 + "+ " * 127)
    np.testing.assert_allclose(kernels.interpret(program, FEATURES), 128 * FEATURES[0], rtol=1e-5)


@jax.jit
def by_tiers(program):
    tiers = tiers_of(program)
    return tiers.is_valid, interpret_tiers(tiers, FEATURES, Language(), np.int32(0), extent_for(tiers))


STEPS = [CODES[name] for name in ("length", "width", "CONSTANT", "-", "?", ":", "abs", "WEIGHT", "CHAIN", "END")] + [
    99,
    -99,
]


@settings(max_examples=500)
@example([CODES[name] for name in ("length", "width", "?", "length", ":")])
@example([CODES[name] for name in ("length", "width", "?", "length", "-")])
@given(st.lists(st.sampled_from(STEPS[:3] * 2 + STEPS), min_size=1, max_size=7))
def test_any_steps_are_a_rule_for_both_interpreters_or_for_neither(opcodes):
    program = kernels.Program(np.array(opcodes + [CODES["END"]] * (7 - len(opcodes)), np.int32), np.arange(7.0))
    values = kernels.interpret(program, FEATURES)
    is_valid, tiered = by_tiers(program)
    try:
        rule = kernels.rule_of(program)
    except InputError:
        assert not is_valid
        assert np.isnan(values).all()
    else:
        assert is_valid
        np.testing.assert_array_equal(values, kernels.interpret(kernels.compile_rule(rule), FEATURES))
        np.testing.assert_array_equal(values, tiered)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("width +", "'\\+' lacks an operand in the program's edge tree"),
        ("width length", "edge tree do not join"),
        ("WEIGHT 2", "edge tree do not join"),
        ("width WEIGHT 2 WEIGHT 3", "weight tree has the opcode 10001"),
        ("depot width ? abs", "first operand of a ':'"),
    ],
)
def test_steps_that_make_no_rule_are_told_why(steps, cause):
    with pytest.raises(InputError, match=cause):
        kernels.rule_of(program_of(steps))


def test_opcodes_and_constants_must_be_as_many():
    with pytest.raises(InputError, match="as many constants"):
        kernels.interpret(kernels.Program(np.zeros(3, int), np.zeros(4)), FEATURES)
