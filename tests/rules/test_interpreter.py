from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from jaxgls import Language, Rule, kernels, parse_rule, simplify, to_latex, to_python
from jaxgls.rules.language import STANDARD
from jaxgls.rules.tiers import Extent, extent_for, extent_of, interpret_tiers, tiers_of
from jaxgls.rules.tree import DIALS, TREES
from tests.support import rules, rules_with_dials

MORE = list(STANDARD.more_arities)
interpret = jax.jit(kernels.interpret, static_argnames="tree")


def edge_values():
    """Everyday values, and the extremes of each terminal's stated range."""
    rng = np.random.default_rng(0)
    rows = []
    for terminal in STANDARD.terminals:
        values = np.r_[rng.choice([*terminal.bounds, 0, 1, 1e-9, 2e-9], 96), rng.normal(1, 2, 32)]
        rows.append(np.clip(values, *terminal.bounds))
    return np.array(rows, np.float32)


FEATURES = edge_values()
BY_NAME = dict(zip(STANDARD.terminal_names, FEATURES, strict=True))
OPERATIONS = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where(np.abs(b) > np.float32(1e-9), a / b, np.float32(1)),
    "min": np.minimum,
    "max": np.maximum,
}


def recursive(nodes):
    node = nodes.pop()
    if node in OPERATIONS:
        right, left = recursive(nodes), recursive(nodes)
        value = OPERATIONS[node](left, right)
    else:
        value = BY_NAME[node] if isinstance(node, str) else np.full(128, node, np.float32)
    assume(not ((value != 0) & (np.abs(value) < np.finfo(np.float32).tiny)).any())  # XLA flushes denormals
    return value


@settings(max_examples=300)
@given(rules(max_leaves=30))
def test_the_interpreter_and_the_exported_function_equal_recursive_evaluation(rule):
    module = {}
    exec(to_python(rule), module)
    with np.errstate(all="ignore"):
        expected, exported = recursive(list(rule.nodes)), module["utility"](**BY_NAME)
    np.testing.assert_array_equal(interpret(kernels.compile_rule(rule), FEATURES), expected)
    np.testing.assert_array_equal(exported, expected)


@given(rules_with_dials())
def test_each_tree_of_a_rule_has_its_own_values_also_when_simplified_or_exported(rule):
    module, trees = {}, rule.trees
    exec(to_python(rule), module)
    for name, neutral in {"edge": np.nan, **DIALS}.items():
        with np.errstate(all="ignore"):
            expected = recursive(list(trees[name].nodes)) if name in trees else np.nan
            if name in trees:
                np.testing.assert_array_equal(module[name.replace("edge", "utility")](**BY_NAME), expected)
        for form in (rule, simplify(rule)):
            values = interpret(kernels.compile_rule(form), FEATURES, tree=name)
            np.testing.assert_array_equal(values, np.where(np.isnan(expected), neutral, expected))


def test_the_largest_and_the_deepest_rule_fit_the_stack():
    full = ("length",)
    for _ in range(8):
        full = (*full, *full, "+")
    deep = parse_rule("1 - (" * 63 + "phase" + ")" * 63)
    utilities = kernels.interpret_population(kernels.compile_rules([Rule(full), deep]), FEATURES)
    np.testing.assert_array_equal(utilities[0], 256 * BY_NAME["length"])
    np.testing.assert_allclose(utilities[1], 1 - BY_NAME["phase"], atol=1e-6)


def test_kgls_rotates_width_length_and_their_sum():
    width, length, penalty = BY_NAME["width"], BY_NAME["length"], BY_NAME["penalty"]
    for phase, badness in enumerate((width, length, width + length)):
        features = FEATURES.copy()
        features[STANDARD.terminal_names.index("phase")] = phase
        np.testing.assert_array_equal(interpret(kernels.compile_rule("kgls"), features), badness / (1 + penalty))


telling = partial(rules, st.sampled_from([0, 1, 2, -1, 1e38, 1e-10]), ("depot", "length", "saving"))


@settings(max_examples=2000)
@given(rules() | telling() | telling(more_functions=MORE, max_leaves=6))
def test_simplifying_changes_no_utility(rule):
    simple = simplify(rule)
    assert simple.size <= rule.size
    np.testing.assert_array_equal(*(interpret(kernels.compile_rule(tree), FEATURES) for tree in (rule, simple)))


@pytest.mark.parametrize(
    ("text", "simple"),
    [
        ("length * (3 - 2) + (width - width)", "length"),
        ("length / (load - load)", "1"),
        ("1 * 1e-45", "1 * 1e-45"),
        ("1 * 1e-45 + 1 * width", "1 * 1e-45 + width"),
        ("width / width + 0.5", "1.5"),
        ("max(depot, 2) * min(length, max(length, width))", "2 * length"),
        ("length * 1; weight: load / load; chain: 1 + 1", "edge: length; chain: 2"),
        ("where(length < -1, 2, abs(width)) * (depot <= 1.5)", "width"),
        ("length * width / width", "length * width / width"),
        ("length * 1e+38 - length * 1e+38", "length * 1e+38 - length * 1e+38"),
    ],
)
def test_simplifications(text, simple):
    assert str(simplify(parse_rule(text))) == simple


def test_latex():
    assert to_latex(parse_rule("(width - -2) * min(1e-7, load) / 3")) == (
        r"\frac{\left(\mathrm{width} - \left(-2\right)\right) "
        r"\cdot \min\left(1 \times 10^{-7}, \mathrm{load}\right)}{3}"
    )
    assert to_latex("size; chain: 2") == r"\mathrm{edge} = \mathrm{size}, \quad \mathrm{chain} = 2"
    further = to_latex("where(abs(size) <= floor(age), (1 / load) ** -2, sqrt(depot != 1))")
    assert r"\left(\frac{1}{\mathrm{load}}\right)^{-2}" in further
    assert MathTextParser("path").parse(f"${further}$").width > 0
    assert MathTextParser("path").parse(f"${to_latex('evolved; weight: 2')}$").width > 0


@partial(jax.jit, static_argnames=("language", "extent"))
def by_tiers(program, language=STANDARD, extent=None):
    tiers = tiers_of(program)
    extent = extent or extent_for(tiers)
    return jax.vmap(lambda tree: interpret_tiers(tiers, FEATURES, language, tree, extent))(np.arange(4, dtype=np.int32))


@settings(max_examples=200)
@given(rules_with_dials(max_leaves=40) | rules_with_dials(more_functions=MORE))
def test_tiers_equal_the_stack_machine_for_every_tree(rule):
    values = by_tiers(kernels.compile_rule(rule))
    for name, tree in rule.trees.items():
        np.testing.assert_array_equal(values[TREES.index(name)], interpret(kernels.compile_rule(tree), FEATURES))


@given(rules(more_functions=MORE, max_leaves=8))
def test_unrolled_tiers_have_the_further_functions_where_a_pool_needs_them(rule):
    assume((extent := extent_of([rule])) == Extent(8, True))
    program = kernels.compile_rule(rule)
    np.testing.assert_array_equal(by_tiers(program, extent=extent)[0], interpret(program, FEATURES))


def test_a_pool_is_as_deep_as_the_steps_of_its_conditions():
    nested = parse_rule("where(depot, " * 5 + "width" + ", length)" * 5)
    assert (nested.depth, tiers_of(kernels.compile_rule(nested)).depth) == (5, 10)
    assert (extent_of([nested]), extent_of([parse_rule("kgls")])) == (Extent(16, True), Extent(8, False))


def test_tiers_hold_the_fullest_the_widest_and_the_deepest_trees():
    language = Language().with_function("neg", 1, jax.numpy.negative)

    def joined(parts):
        half = len(parts) // 2
        return f"({joined(parts[:half])} - {joined(parts[half:])})" if half else parts[0]

    names = [language.terminal_names[number % 17] for number in range(256)]
    widest = joined([f"neg({name})" for name in names[:171]])
    for text in (joined(names), widest, "neg(" * 63 + "width + 1" + ")" * 63):
        rule = parse_rule(text, language)
        program = kernels.compile_rule(rule)
        expected = kernels.interpret(program, FEATURES, language)
        np.testing.assert_array_equal(by_tiers(program, language)[0], expected)
