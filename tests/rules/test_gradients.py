import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from jaxgls import Language, kernels, parse_rule
from tests.support import rules

NAMES = Language().terminal_names
FEATURES = np.random.default_rng(0).uniform(0.5, 2, (len(NAMES), 5)).astype(np.float32)
ORDINARY = st.integers(2, 24).map(lambda eighths: eighths / 8)
IN_DOUBLE = {"+": np.add, "-": np.subtract, "*": np.multiply, "min": np.minimum, "max": np.maximum}
IN_DOUBLE["/"] = lambda a, b: np.where(np.abs(b) > 1e-9, a / np.where(b == 0, 1, b), 1)
IN_DOUBLE |= {"sqrt": lambda a: np.sqrt(abs(a)), "log": lambda a: np.log(abs(a)), "exp": np.exp, "tanh": np.tanh}
IN_DOUBLE |= {"abs": abs, "sin": np.sin, "<": lambda a, b: 1.0 * (a < b), "where": np.where}


def total(constants, program, features, tree="edge"):
    return kernels.interpret(program._replace(constants=constants), features, tree=tree).sum()


gradients = jax.jit(jax.grad(total, (0, 2)), static_argnames="tree")


@settings(max_examples=150)
@given(rules(ORDINARY, NAMES[:3], max_leaves=6, more_functions=list(IN_DOUBLE)[6:]), st.integers(0, 999))
def test_gradients_equal_finite_differences_in_double_precision(rule, seed):
    """Along one random direction, in which all constants move alike."""
    rng, program = np.random.default_rng(seed), kernels.compile_rule(rule)
    direction = rng.normal(size=FEATURES.shape)

    def moved(step):
        def value(node, *operands):
            if operands:
                return IN_DOUBLE[node](*operands)
            return FEATURES[NAMES.index(node)] + step * direction[NAMES.index(node)] if node in NAMES else node + step

        return np.broadcast_to(rule.fold(value), 5).sum()

    ahead, behind = (moved(1e-6) - moved(0.0)) / 1e-6, (moved(0.0) - moved(-1e-6)) / 1e-6
    assume(abs(moved(0.0)) < 1e4)
    assume(ahead == pytest.approx(behind, rel=1e-3, abs=1e-4))  # not at a kink or a pole
    by_constant, by_feature = gradients(program.constants, program, FEATURES)
    assert by_constant.sum() + (by_feature * direction).sum() == pytest.approx(ahead, rel=1e-2, abs=1e-2)


def test_a_protected_division_has_no_slope_and_a_dial_has_its_own():
    program = kernels.compile_rule("2 * length + 3 / penalty; weight: 5 * width")
    features = FEATURES * (np.array(NAMES) != "penalty")[:, None]
    for tree, constant, terminal in (("edge", 2, "length"), ("weight", 5, "width")):
        expected = (program.constants == constant) * features[NAMES.index(terminal)].sum()
        np.testing.assert_allclose(gradients(program.constants, program, features, tree=tree)[0], expected, 1e-6)


@pytest.mark.parametrize(
    ("text", "slope"),
    [("sqrt(length)", 0), ("log(length)", 0), ("length ** 0.5", 0), ("length ** -1", 0), ("length ** 1", 1),
     ("(length - 2) ** 3", 12), ("2 ** length", np.log(2)), ("where(length > 1, 1 / length, 3 * length)", 3)],
)  # fmt: skip
def test_slopes_at_zero_are_finite(text, slope):
    program = kernels.compile_rule(text)
    by_constant, by_feature = gradients(program.constants, program, 0 * FEATURES)
    assert np.isfinite(by_constant).all()
    assert by_feature[0, 0] == pytest.approx(slope, rel=1e-5)


def test_a_population_with_a_function_of_its_own_has_finite_gradients():
    language = Language().with_function("root", 1, jnp.sqrt)
    programs = kernels.compile_rules([parse_rule(text, language) for text in ("root(4 + 0 * length)", "1 - 3 / 2")])
    found = jax.grad(lambda c: kernels.interpret_population(programs._replace(constants=c), FEATURES).mean(1).sum())
    slopes = found(programs.constants)
    assert np.isfinite(slopes).all()
    assert [slopes[programs.constants == value].item() for value in (4, 3, 2)] == pytest.approx([0.25, -0.5, 0.75])


@given(rules(ORDINARY | st.just(0.1), dials=True, more_functions=list(Language().more_arities)))
def test_a_program_gives_its_rule_back(rule):
    assert kernels.rule_of(kernels.compile_rule(rule)) == rule


def test_slopes_in_forward_mode_and_of_second_order_are_those_of_the_formula():
    program = kernels.compile_rule("2 * length / (3 + width * width)")
    places = np.flatnonzero(program.constants)

    def ours(values):
        return total(jnp.asarray(program.constants).at[places].set(values), program, FEATURES)

    def plain(values):
        return (values[0] * FEATURES[0] / (values[1] + FEATURES[1] ** 2)).sum()

    for derivative in (jax.jacfwd, jax.hessian):
        np.testing.assert_allclose(*(jax.jit(derivative(f))(np.float32([2, 3])) for f in (ours, plain)), 1e-5)


def test_slopes_add_up_over_rules_and_over_more_edges_than_a_block():
    programs = kernels.compile_rules(["2 * length * length", "length + 3 * width"])
    features = np.random.default_rng(0).uniform(0.5, 2, (len(NAMES), 700)).astype(np.float32)

    def of_all(constants, features):
        return kernels.interpret_population(programs._replace(constants=constants), features).sum()

    by_constant, by_feature = jax.grad(of_all, (0, 1))(programs.constants, features)
    np.testing.assert_allclose(
        by_constant[programs.constants != 0], [(features[0] ** 2).sum(), features[1].sum()], 1e-5
    )
    np.testing.assert_allclose(by_feature[:3], [4 * features[0] + 1, np.full(700, 3), np.zeros(700)], 1e-5)
