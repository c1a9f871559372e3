"""The further functions, Python functions as rules, and other libraries' notations."""

import math
import operator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from deap import gp
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import jaxgls
from jaxgls import InputError, Language, kernels, parse_rule, to_python
from jaxgls.rules.spellings import _COMPOSED
from tests.support import compilations, random_instance, rules

NAMES, MORE = Language().terminal_names, list(Language().more_arities)
FEATURES = np.random.default_rng(0).uniform(0.2, 3, (len(NAMES), 16)).astype(np.float32)
FEATURES[NAMES.index("saving")] -= 1.5
READ = {name: FEATURES[NAMES.index(name)] for name in ("length", "width", "saving")}
interpret = jax.jit(kernels.interpret)


def values_of(rule, features=FEATURES):
    return np.asarray(interpret(kernels.compile_rule(rule), features))


def exported(rule):
    exec(to_python(rule), module := {})
    return module["utility"]


def in_python(rule):
    """The source of a function that computes the tree with the array module `xp`."""

    def text(node, *operands):
        if not operands:
            return node if isinstance(node, str) else f"xp.full_like(length, {node})"
        if not node.isalpha():
            return f"(1.0 * ({operands[0]} {node} {operands[1]}))"
        name = {"min": "minimum", "max": "maximum"}.get(node, node)
        return f"xp.{name}({', '.join(operands)})"

    return f"lambda length, width, saving: {rule.fold(text)}"


@settings(max_examples=250)
@given(rules(st.sampled_from([0.5, 2.0, 3.0, -1.0, 0.1]), list(READ), 6, more_functions=MORE), st.integers(0, 5))
@example(parse_rule("0.5 ** length"), 0)
def test_a_function_its_text_and_its_export_agree(tree, way):
    """NumPy's own result is the oracle, wherever it stays within the domains and is not at a step."""
    source = in_python(tree)
    in_numpy, function = eval(source, {"xp": np}), eval(source, {"xp": jnp if way < 3 else np})
    try:
        with np.errstate(all="raise"):
            expected = in_numpy(**{name: row.astype(float) for name, row in READ.items()})
            single = in_numpy(**READ)
    except FloatingPointError:
        assume(False)
    assume(np.allclose(single, expected, 1e-5, 1e-6) and np.abs(expected).max() < 1e6)
    rule = parse_rule(function if way else jax.jit(function))
    assert parse_rule(str(rule)) == rule
    for found in (values_of(rule), values_of(tree), exported(rule)(**READ), values_of(exported(rule))):
        np.testing.assert_allclose(found, expected, 1e-3, 1e-4)


@pytest.mark.parametrize(
    ("text", "at", "expected"),
    [
        ("sqrt(length)", [-4, 0, np.inf], [2, 0, np.inf]),
        ("log(length)", [-math.e, 0, np.nan], [1, -87.33654, np.nan]),
        ("exp(length)", [100, -200, 0], [np.inf, 0, 1]),
        ("length ** 3", [-2, 0, 2], [-8, 0, 8]),
        ("length ** -1", [-2, 0, 4], [-0.5, 1, 0.25]),
        ("length ** 0.5", [-4, 0, np.nan], [2, 0, np.nan]),
        ("(-2) ** length", [2, 0, 0.5], [4, 1, math.sqrt(2)]),
        ("length < 1", [0, 1, np.nan], [1, 0, 0]),
        ("length != length", [0, np.inf, np.nan], [0, 0, 1]),
        ("where(length, 2, 3)", [0, -0.5, np.nan], [3, 2, 2]),
        ("where(length > 0, nan, length)", [1, -1, 0], [np.nan, -1, 0]),
        ("where(length, where(length > 1, 5, 6), where(length, 7, 8))", [2, 1, 0], [5, 6, 8]),
    ],
)
def test_the_stated_results_outside_the_domains(text, at, expected):
    features = np.resize(np.array(at, np.float32), FEATURES.shape[1]) * np.ones_like(FEATURES)
    with np.errstate(all="ignore"):
        for found in (values_of(text, features)[:3], exported(text)(length=at)):
            np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize("name", [name for name in _COMPOSED if isinstance(getattr(np, name, None), np.ufunc)])
def test_composed_functions_equal_numpys(name):
    ufunc = getattr(np, name)
    first = "length" if name.startswith("log") else "saving"
    function = eval(f"lambda {first}, width: f(*({first}, width)[:f.nin])", {"f": ufunc})
    expected = function(READ[first].astype(float), READ["width"].astype(float))
    for rule in (function, f"np.{name}({', '.join((first, 'width')[: ufunc.nin])})"):
        np.testing.assert_allclose(values_of(rule), expected, 1e-4, 1e-5)


def helper(x):
    return jnp.sqrt(np.abs(x))


def scaled(width, factor, *, penalty, shift=1):
    total = factor * width
    total += shift
    return total / (1 + penalty)


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda width, penalty: width / (1 + penalty), "width / (1 + penalty)"),
        (lambda penalty, /, width: np.float32(0.1) * -width - penalty, "0.1 * -width - penalty"),
        (lambda width: helper(width) + jnp.exp(np.tanh(width)), "sqrt(abs(width)) + exp(tanh(width))"),
        (lambda width, length: max(width, math.log(length), 2), "max(max(width, log(length)), 2)"),
        (lambda load, depot: np.where((load > 0.5) & ~(depot == 1), 2, 3), "2 if load > 0.5 and not depot == 1 else 3"),
        (
            lambda load: np.clip(load, None, 2) + jnp.clip(load, min=1) + load.clip(0, 1),
            "min(load, 2) + max(load, 1) + min(max(load, 0), 1)",
        ),
        (lambda load: (load > 1).astype(jnp.float32) * np.asarray(load, dtype=float), "(load > 1) * load"),
        (lambda load: jax.nn.relu(load) * jax.lax.integer_pow(load, 3) + jnp.sqrt(4.0), "max(load, 0) * load ** 3 + 2"),
        (lambda **terminals: terminals["size"] * jnp.array(2.5), "size * 2.5"),
        (partial(scaled, factor=2), "(2 * width + 1) / (1 + penalty)"),
        (
            lambda width, nearest: {"edge": width, "threshold": nearest, "chain": 1},
            "width; threshold: nearest; chain: 1",
        ),
        (lambda: 1, "1"),
        (lambda load, size: max([load, size]), "max(load, size)"),
    ],
)
def test_a_function_becomes_the_tree_of_its_text(function, text):
    assert parse_rule(function) == parse_rule(text)


def assigning(width):
    width[width > 1] = 0


def aliasing(width, length):
    total = width
    total += length
    return total * width


def guarded(width, attempt):
    try:
        return attempt(width)
    except Exception:
        return 0.0


def as_models_write(length: np.ndarray, width: np.ndarray, saving: np.ndarray) -> np.ndarray:
    import numpy

    assert isinstance(width, np.ndarray) and width.ndim == 1 and length.shape == width.shape
    if width.size == 0:
        return np.zeros(0)
    total = np.zeros(width.shape, dtype=np.float64)
    total += numpy.array(length, copy=True).astype(np.float32, copy=False)
    total *= np.divide(width, saving, out=np.full_like(width, fill_value=2), where=saving > 0)
    with np.errstate(all="ignore"):
        total -= np.select([width > 2, saving < 0], [np.round(length, 1), np.nan_to_num(saving, nan=3)], default=1)
    return total + np.int32(length) + np.isclose(width, width)


class Scorer:
    def __call__(self, length, width, saving):
        return np.asarray(length) + jnp.sqrt(width) * saving


@pytest.mark.parametrize(
    "function",
    [
        as_models_write,
        Scorer(),
        lambda length, width, saving: guarded(saving, jax.nn.sigmoid),
        lambda length, width, saving: jax.nn.gelu(saving % width) + jax.lax.div(length.astype(int), np.int32(2)),
    ],
)
def test_a_traced_function_gives_what_it_gives_for_arrays(function):
    arrays = {
        name: row.astype(np.float32) if function is as_models_write else jnp.asarray(row) for name, row in READ.items()
    }
    np.testing.assert_allclose(values_of(function), function(**arrays), 1e-4, 1e-5)


def test_a_guard_against_zero_that_protected_division_undoes_gets_a_warning():
    with pytest.warns(jaxgls.JaxglsWarning, match="add 1e-6"):
        parse_rule(lambda width, penalty: width / (penalty + 1e-10))


def test_pythons_and_or_and_rounding_keep_their_meaning():
    features = np.resize(np.float32([0, 0.5, 1.5, -2.5]), FEATURES.shape[1]) * np.ones_like(FEATURES)
    for text in ("3 / (length or 2)", "length and 4", "round(length)", "max(length > 1 or length < 0, 0.5)"):
        assert values_of(text, features)[:4].tolist() == pytest.approx(
            [float(eval(text, {"length": x})) for x in features[0, :4].tolist()]
        )


def doubling(width):
    for _ in range(12):
        width = width * width
    return width


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda width: 1 if width > 1 else 2, r"write np\.where"),
        (jax.jit(lambda width: 1 if width > 1 else 2), r"write np\.where"),
        (lambda width, load: width > 1 and load, r"& and \|"),
        (assigning, r"write x = np\.where"),
        (lambda width: width / np.max(width), "no 'max'.*with_terminal"),
        (lambda width, largest=np.max: largest(width, 0), "no 'max'"),
        (lambda width: width - width.mean(), "no 'mean'"),
        (jax.jit(lambda width: width - jnp.mean(width)), "no 'reduce_sum'"),
        (lambda width: np.arctan(width), "no 'arctan'.*with_function"),
        (lambda width: width[::-1], "no 'indexing'"),
        (lambda width: float(width), "not one number"),
        (lambda width: np.divide(1, width, where=width > 0), "takes no 'where'"),
        (lambda width: width / len(width), "no 'len'"),
        (lambda width: width / width.size, "no 'number of edges'"),
        (jax.jit(lambda width: width / len(width)), "no 'number of edges'"),
        (lambda phase: 2 * (phase in {0, 1}), r"write np\.where"),
        (lambda phase: phase.astype(int) & 1, "for comparisons"),
        (lambda width, load: np.stack([width, load]).sum(axis=0), "no 'stack'"),
        (lambda width: math.remainder(width, 2), "no 'math.remainder'"),
        (lambda width, size=0.5: width * size, "drop its default"),
        (lambda *terminals: sum(terminals), "must name terminals"),
        (aliasing, "in place"),
        (lambda width: (np.add(width, 1, width), width)[1], "in place"),
        (partial(guarded, attempt=np.mean), "no 'mean'"),
        (lambda width: width * np.arange(3), r"array of shape \(3,\)"),
        (lambda width: np.sqrt(jax.nn.relu(width)), "both JAX and NumPy"),
        (lambda widht: widht, "did you mean 'width'"),
        (lambda width: None, "not of None"),
        (lambda width: {"weight": width}, "lacks an 'edge'"),
        (lambda width: width + {}["k"], "KeyError"),
        (doubling, "limit of 512"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_what_to_write(function, cause):
    with pytest.raises(InputError, match=f"(?s)the rule '.*{cause}"):
        parse_rule(function)


def test_a_language_keeps_its_own_meaning_of_a_built_in_name():
    language = Language().with_function("sqrt", 1, lambda x: x + 1).with_function("tanh", 1, jnp.tanh)
    for rule in ("sqrt(length)", lambda length, sqrt: sqrt(length)):
        np.testing.assert_array_equal(values_of(parse_rule(rule, language)), READ["length"] + 1)
    assert str(parse_rule(lambda length: np.tanh(length), language)) == "tanh(length)"
    with pytest.raises(InputError, match="needs the built-in 'sqrt'"):
        parse_rule("hypot(length, width)", language)
    assert parse_rule("log + 1", Language().with_terminal("log", id)).nodes == ("log", 1, "+")


def test_deaps_notation():
    def protectedDiv(a, b):
        return a / b

    def if_then_else(condition, a, b):
        return np.where(condition, a, b)

    words = gp.PrimitiveSet("rule", 3)
    words.renameArguments(ARG0="length", ARG1="width", ARG2="saving")
    arities = {operator.add: 2, operator.sub: 2, operator.mul: 2, operator.neg: 1, protectedDiv: 2, if_then_else: 3}
    for function, arity in (arities | {np.cos: 1, np.maximum: 2}).items():
        words.addPrimitive(function, arity)
    text = "add(if_then_else(sub(width, width), 2, neg(saving)), mul(cos(length), protectedDiv(-1, maximum(width, 1))))"
    tree = gp.PrimitiveTree.from_string(text, words)
    np.testing.assert_allclose(values_of(str(tree)), gp.compile(tree, words)(**READ), 1e-5)


def test_sympys_notation():
    length, width, saving = symbols = sympy.symbols(list(READ))
    pieces = sympy.Piecewise(
        (saving**2, (saving < 0) & (width > 1)), (sympy.pi, sympy.Ne(length, 1) | (width > 2)), (0, True)
    )
    formula = pieces + sympy.Max(length, width, 1) * sympy.Abs(saving) ** sympy.Rational(1, 3) - 0.25 * sympy.E / length
    formula += sympy.sqrt(width) * sympy.Heaviside(saving) + sympy.log(length, 2) * sympy.ceiling(width)
    nested = sympy.Or(saving > 1, sympy.Not(sympy.And(width > 1, length > 1)))
    formula += sympy.Piecewise((3, sympy.Xor(saving > 0, width > 1)), (5, nested), (0, True))
    expected = [float(formula.subs(dict(zip(symbols, edge, strict=True)))) for edge in zip(*READ.values(), strict=True)]
    for text in (str(formula), sympy.srepr(formula), str(formula).replace("**", "^")):
        np.testing.assert_allclose(values_of(text), expected, 1e-4, 1e-5)


def test_new_functions_compile_nothing_and_search_as_their_text_does():
    instances = [random_instance(0, 30)]
    functions = [lambda width, penalty, k=k: jnp.where(penalty < 2, np.sqrt(width), k / 9) - penalty for k in range(9)]
    jaxgls.evaluate(["kgls"], instances, 1)
    with compilations() as events:
        found = jaxgls.evaluate(functions, instances, 10)
    texts = [f"where(penalty < 2, sqrt(width), {k / 9}) - penalty" for k in range(9)]
    assert (events, found.evaluated.tolist()) == ([], jaxgls.evaluate(texts, instances, 10).evaluated.tolist())
    assert jaxgls.solve(instances[0], functions[0], iterations=10).routes == found.routes(0, 0)
    assert jaxgls.compare(functions[0], instances, iterations=1)[0].rule == str(parse_rule(texts[0]))


def test_further_functions_evolve_only_on_request():
    def used(**changes):
        trainer = jaxgls.Trainer(jaxgls.TrainConfig(generations=3, **changes))
        trainer.tell(np.arange(100), np.eye(100))
        assert all(parse_rule(str(rule)) == rule for rule in trainer.ask())
        return {node for rule in trainer.ask() for node in rule.nodes if node in MORE}

    assert (used(), used(more_functions=["where", "<", "sqrt"])) == (set(), {"where", "<", "sqrt"})
    assert used(initial_rules=[lambda width: abs(width)]) == {"abs"}
    with pytest.raises(InputError, match="did you mean 'sqrt'"):
        used(more_functions=["sqr"])


@pytest.mark.parametrize("name", ["np", "divide", "unused", "utility"])
def test_no_name_of_a_users_hides_one_that_the_export_needs(name):
    language = Language().with_terminal(name, lambda edges: edges.real)
    exec(to_python(parse_rule(f"min({name}, 9) / length", language)), names := {})
    assert names["utility"](length=[2.0], width=[0.0], **{name: [7.0]}).tolist() == [3.5]


def test_an_exported_constant_has_a_value_for_each_edge():
    exec(to_python("2"), names := {})
    assert names["utility"](**READ).tolist() == [2] * 16


@pytest.mark.parametrize(
    "apply", [lambda x: x - x.mean(), jnp.cumsum, jnp.sort, lambda x: jnp.where(x > 10, x.mean(), x)]
)
def test_a_function_that_is_not_elementwise_is_refused(apply):
    with pytest.raises(InputError, match="'mine' is not elementwise"):
        jaxgls.solve(random_instance(0, 9), parse_rule("mine(length)", Language().with_function("mine", 1, apply)))


def test_a_terminal_that_closes_over_a_traced_value_is_told_of_parameters():
    problem, tour = kernels.prepare(random_instance(0, 9))

    def cost(weight):
        language = Language().with_terminal("mine", lambda edges: weight * edges.feature("width"))
        return kernels.run_lane(problem, tour, kernels.compile_rule(parse_rule("mine", language)), 3).cost

    with pytest.raises(InputError, match="parameters="):
        jax.vmap(cost)(jnp.ones(2))
