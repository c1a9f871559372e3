"""Functions as NumPy, JAX, DEAP and SymPy name them, in terms of ours. Text and Python are both built with them."""

import inspect
import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

from jaxgls.base.errors import InputError, unknown
from jaxgls.base.functions import name_of_function
from jaxgls.rules.language import COMPARISONS, Language
from jaxgls.rules.tree import MAX_DEPTH, MAX_SIZE, Node, constant

TOO_DEEP = f"the rule is nested past the limit of {MAX_DEPTH} levels"
TOO_LARGE = f"the rule's size is past the limit of {MAX_SIZE} nodes"


class Term(NamedTuple):
    """A part of a tree."""

    nodes: tuple[Node, ...]
    depth: int = 0
    is_flag: bool = False  # so it is 0 or 1


def number(value: float) -> Term:
    return Term((constant(value),), is_flag=value in (0, 1))


_OTHER_NAMES = {
    "+": "add",
    "-": "sub subtract",
    "*": "mul multiply",
    "/": "div divide truediv true_divide protecteddiv protected_div safediv safe_div pdiv",
    "**": "pow power float_power integer_pow",
    "min": "minimum",
    "max": "maximum",
    "<": "lt less strictlessthan",
    "<=": "le less_equal lessthan",
    ">": "gt greater strictgreaterthan",
    ">=": "ge greater_equal greaterthan",
    "==": "eq equal equality",
    "!=": "ne not_equal unequality",
    "abs": "absolute fabs",
    "log": "ln",
    "where": "if_then_else ite",
    "neg": "negative",
    "pos": "positive copy float integer",
    "inv": "reciprocal",
    "ceil": "ceiling",
    "mod": "remainder",
    "sigmoid": "logistic expit",
    "and": "and_ logical_and bitwise_and",
    "or": "or_ logical_or bitwise_or",
    "xor": "logical_xor bitwise_xor",
    "floor_divide": "floordiv",
    "fmod": "rem",
    "round": "around rint",
    "not": "not_ logical_not invert",
}
_USUAL_NAME = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_OF_MANY = ("+", "*", "min", "max", "and", "or")
_LARGEST = 3.4028235e38


def _rounded(f: Callable[..., Term], a: Term, digits: Term | None) -> Term:
    """Halves go to the even neighbour."""
    if digits not in (None, number(0)):
        return f("/", f("round", f("*", a, scale := f("**", 10, digits))), scale)
    return f("-", f("floor", f("+", a, 0.5)), f("==", f("mod", a, 2), 0.5))


# Each takes the function that builds a call, and then its operands.
_COMPOSED: dict[str, Callable[..., Term]] = {
    "neg": lambda f, a: f("-", 0, a),
    "pos": lambda f, a: a,
    "inv": lambda f, a: f("/", 1, a),
    "rational": lambda f, a, b: f("/", a, b),
    "square": lambda f, a: f("**", a, 2),
    "rsqrt": lambda f, a: f("/", 1, f("sqrt", a)),
    "cbrt": lambda f, a: f("*", f("sign", a), f("**", a, 1 / 3)),
    "hypot": lambda f, a, b: f("sqrt", f("+", f("**", a, 2), f("**", b, 2))),
    "exp2": lambda f, a: f("**", 2, a),
    "expm1": lambda f, a: f("-", f("exp", a), 1),
    "log1p": lambda f, a: f("log", f("+", 1, a)),
    "log2": lambda f, a: f("/", f("log", a), math.log(2)),
    "log10": lambda f, a: f("/", f("log", a), math.log(10)),
    "logaddexp": lambda f, a, b: f("+", f("max", a, b), f("log1p", f("exp", f("neg", f("abs", f("-", a, b)))))),
    "softplus": lambda f, a: f("logaddexp", a, 0),
    "sigmoid": lambda f, a: f("/", 1, f("+", 1, f("exp", f("neg", a)))),
    "relu": lambda f, a: f("max", a, 0),
    "tan": lambda f, a: f("/", f("sin", a), f("cos", a)),
    "sinh": lambda f, a: f("/", f("-", f("exp", a), f("exp", f("neg", a))), 2),
    "cosh": lambda f, a: f("/", f("+", f("exp", a), f("exp", f("neg", a))), 2),
    "clip": lambda f, a, low, high: f("min", f("max", a, low), high),
    "sign": lambda f, a: f("-", f(">", a, 0), f("<", a, 0)),
    "heaviside": lambda f, a, at_zero=0.5: f("where", f("==", a, 0), at_zero, f(">", a, 0)),
    "ceil": lambda f, a: f("neg", f("floor", f("neg", a))),
    "trunc": lambda f, a: f("*", f("sign", a), f("floor", f("abs", a))),
    "floor_divide": lambda f, a, b: f("floor", f("/", a, b)),
    "mod": lambda f, a, b: f("-", a, f("*", b, f("floor_divide", a, b))),
    "fmod": lambda f, a, b: f("-", a, f("*", b, f("trunc", f("/", a, b)))),
    "round": lambda f, a, digits=None: _rounded(f, a, digits),
    "copysign": lambda f, a, b: f("*", f("abs", a), f("where", f("<", b, 0), -1, 1)),
    "fmin": lambda f, a, b: f("where", f("or", f("<", a, b), f("isnan", b)), a, b),
    "fmax": lambda f, a, b: f("where", f("or", f(">", a, b), f("isnan", b)), a, b),
    "isclose": lambda f, a, b: f("<=", f("abs", f("-", a, b)), f("+", 1e-8, f("*", 1e-5, f("abs", b)))),
    "isinf": lambda f, a: f("==", f("abs", a), math.inf),
    "nan_to_num": lambda f, a, nan=0, high=_LARGEST, low=-_LARGEST: f(
        "where", f("isfinite", a), a, f("where", f(">", a, 0), high, f("where", f("<", a, 0), low, nan))
    ),
    "isnan": lambda f, a: f("!=", a, a),
    "isfinite": lambda f, a: f("<", f("abs", a), math.inf),
    "bool": lambda f, a: a if a.is_flag else f("!=", a, 0),
    "not": lambda f, a: f("==", a, 0),
    "and": lambda f, a, b: f("min", f("bool", a), f("bool", b)),
    "or": lambda f, a, b: f("max", f("bool", a), f("bool", b)),
    "xor": lambda f, a, b: f("!=", f("bool", a), f("bool", b)),
}
_TAKES = {name: inspect.signature(compose) for name, compose in _COMPOSED.items()}


def is_spelling(name: str, language: Language) -> bool:
    return (usual := _USUAL_NAME.get(name, name)) in _COMPOSED or usual in language.all_arities


def own_call(language: Language, name: str, *operands: Term) -> Term:
    """Of the function that has this name in the language."""
    if len(operands) != (arity := language.all_arities[name]):
        raise InputError(f"{name} takes {arity} argument(s), not {len(operands)}")
    nodes, depth = sum((term.nodes for term in operands), ()), 1 + max(term.depth for term in operands)
    if depth > MAX_DEPTH or len(nodes) >= MAX_SIZE:
        raise InputError(TOO_DEEP if depth > MAX_DEPTH else TOO_LARGE)
    is_flag = name in COMPARISONS or (name in ("min", "max") and all(term.is_flag for term in operands))
    return Term((*nodes, name), depth, is_flag)


def call(language: Language, name: str, *given: Term | float) -> Term:
    """Of the function that is commonly known by this name."""

    def build(name: str, *operands: Any) -> Term:
        return call(language, name, *operands)

    usual, operands = _USUAL_NAME.get(name, name), [one if isinstance(one, Term) else number(one) for one in given]
    if usual in _OF_MANY and len(operands) > 2:
        return reduce(lambda a, b: build(usual, a, b), operands)
    if usual == "log" and len(operands) == 2:
        return build("/", *(build("log", operand) for operand in operands))
    if usual in _COMPOSED:
        try:
            _TAKES[usual].bind(build, *operands)
        except TypeError:
            raise InputError(
                f"{name} takes {len(_TAKES[usual].parameters) - 1} argument(s), not {len(given)}"
            ) from None
        return _COMPOSED[usual](build, *operands)
    if usual not in language.all_arities:
        raise unknown(
            "function",
            name,
            [known for known in language.all_arities if known.isidentifier() or not name.isidentifier()],
        )
    for own in (function for function in language.functions if function.name == usual and function.apply):
        if _USUAL_NAME.get(theirs := name_of_function(own.apply), theirs) != usual:
            raise InputError(
                f"{name} needs the built-in '{usual}', and the language has a function of its own so named"
            )
    return own_call(language, usual, *operands)
