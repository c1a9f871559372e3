"""A rule as LaTeX, and as the source of a Python function."""

import math

from jaxgls.rules.language import PROTECTED_BELOW
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import ATOM, EDGE, PRECEDENCE, Node, Rule, format_leaf


def to_latex(rule: RuleLike) -> str:
    """A formula for math mode. Its fractions stand for protected division."""
    formulas = {name: tree.fold(_latex)[0] for name, tree in parse_rule(rule).trees.items()}
    if len(formulas) == 1:
        return formulas[EDGE]
    return r", \quad ".join(rf"\mathrm{{{name}}} = {formula}" for name, formula in formulas.items())


def _latex(node: Node, *children: tuple[str, int]) -> tuple[str, int]:
    def bracketed(child: tuple[str, int], needed: int) -> str:
        return child[0] if child[1] >= needed else rf"\left({child[0]}\right)"

    if not isinstance(node, str):
        mantissa, _, exponent = format_leaf(node).replace("inf", r"\infty").partition("e")
        if exponent:
            return rf"{mantissa} \times 10^{{{int(exponent)}}}", 1 if node < 0 else 2
        return mantissa, 1 if node < 0 else ATOM
    name = node.replace("_", r"\_")
    if not children:
        return rf"\mathrm{{{name}}}", ATOM
    if node == "/":
        return rf"\frac{{{children[0][0]}}}{{{children[1][0]}}}", ATOM
    if node in PRECEDENCE:
        precedence, symbol = PRECEDENCE[node], r"\cdot" if node == "*" else node
        return (f"{bracketed(children[0], precedence)} {symbol} {bracketed(children[1], precedence + 1)}", precedence)
    operator = rf"\{name}" if node in ("min", "max") else rf"\mathrm{{{name}}}"
    return rf"{operator}\left({', '.join(text for text, _ in children)}\right)", ATOM


def to_python(rule: RuleLike) -> str:
    """A module that needs only NumPy, with `utility` and a function for each dial.

    They take the terminals, and any added function, by keyword.
    """
    lines = [
        "import numpy as np",
        "\n",
        "def divide(a, b):",
        '    with np.errstate(all="ignore"):',
        f"        return np.where(np.abs(b) > np.float32({PROTECTED_BELOW}), a / b, np.float32(1))",
    ]
    for name, tree in parse_rule(rule).trees.items():
        lines += ["\n", *_python_function("utility" if name == EDGE else name, tree)]
    return "\n".join(lines) + "\n"


def _python_function(function: str, rule: Rule) -> list[str]:
    calls: dict[Node, str] = {"/": "divide", "min": "np.minimum", "max": "np.maximum"}

    def expression(node: Node, *children: str) -> str:
        if not isinstance(node, str):
            return f"np.float32({format_leaf(node) if math.isfinite(node) else repr(str(node))})"
        if not children:
            return node
        if node in ("+", "-", "*"):
            return f"({children[0]} {node} {children[1]})"
        return f"{calls.get(node, node)}({', '.join(children)})"

    terminals = [name for name in rule.language.terminal_names if name in rule.nodes]
    added = [f.name for f in rule.language.functions if f.apply is not None and f.name in rule.nodes]
    return [
        f"def {function}({', '.join([*terminals, *added, '**unused'])}):",
        f'    """{rule}"""',
        *(f"    {name} = np.asarray({name}, np.float32)" for name in terminals),
        f"    return {rule.fold(expression)}",
    ]
