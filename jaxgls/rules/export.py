"""A rule as LaTeX, and as the source of a Python function."""

import math
from functools import partial

from jaxgls.rules.language import COMPARISONS, PROTECTED_BELOW, Language
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import ATOM, EDGE, PRECEDENCE, Node, Rule, format_leaf, formula, nodes_of

_SYMBOLS = {"*": r"\cdot", "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_ENCLOSED = {"abs": r"\left|{}\right|", "floor": r"\left\lfloor {}\right\rfloor", "sqrt": r"\sqrt{{{}}}"}
# The further functions, in NumPy. No name of a user's begins with an underscore.
_HELPERS = {
    "sqrt": "def _sqrt(a):\n    return np.sqrt(np.abs(a))",
    "log": "def _log(a):\n    return np.log(np.maximum(np.abs(a), np.finfo(np.float32).tiny))",
    "**": """def _power(a, b):
    size = np.where(a == 0, np.float32(1), np.abs(a)) ** b
    return np.where((a == 0) & (b > 0), np.float32(0), np.where((a < 0) & (b % 2 == 1), -size, size))""",
}
_CALLS = {"sqrt": "_sqrt", "log": "_log", "**": "_power"}


def to_latex(rule: RuleLike) -> str:
    """A formula for math mode. Its fractions stand for protected division, and a comparison in brackets for 1 or 0."""
    rule = parse_rule(rule)
    formulas = {name: tree.fold(partial(_latex, rule.language))[0] for name, tree in rule.trees.items()}
    if len(formulas) == 1:
        return formulas[EDGE]
    return r", \quad ".join(rf"\mathrm{{{name}}} = {text}" for name, text in formulas.items())


def _latex(language: Language, node: Node, *children: tuple[str, int]) -> tuple[str, int]:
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
        return rf"\frac{{{children[0][0]}}}{{{children[1][0]}}}", PRECEDENCE["**"]
    if node == "**":
        return f"{bracketed(children[0], ATOM)}^{{{children[1][0]}}}", PRECEDENCE["**"]
    if node in COMPARISONS:
        return rf"\left[{children[0][0]} {_SYMBOLS.get(node, node)} {children[1][0]}\right]", ATOM
    if node in _ENCLOSED and node in language.more_arities:
        return _ENCLOSED[node].format(children[0][0]), ATOM
    if node in PRECEDENCE:
        precedence, symbol = PRECEDENCE[node], _SYMBOLS.get(node, node)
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
    rule = parse_rule(rule)
    for name in (name for name in _HELPERS if name in nodes_of(rule) and name in rule.language.more_arities):
        lines += ["\n", _HELPERS[name]]
    # A terminal or function of the user's is a parameter, and would hide one of our names.
    ours = {name: "_" * (name in nodes_of(rule)) + name for name in ("np", "divide", "unused")}
    lines += [f"\n\n_{name} = {name}" for name in ("np", "divide") if ours[name] != name]
    for name, tree in rule.trees.items():
        lines += ["\n", *_python_function("utility" if name == EDGE else name, tree, ours)]
    return "\n".join(lines) + "\n"


def _python_function(function: str, rule: Rule, ours: dict[str, str]) -> list[str]:
    np, unused = ours["np"], ours["unused"]
    calls: dict[Node, str] = {"/": ours["divide"], "min": f"{np}.minimum", "max": f"{np}.maximum"}
    calls |= {name: _CALLS.get(name, f"{np}.{name}") for name in rule.language.more_arities}
    added = [f.name for f in rule.language.functions if f.apply is not None and f.name in rule.nodes]

    def expression(node: Node, *children: str) -> str:
        if not isinstance(node, str):
            return f"{np}.float32({format_leaf(node) if math.isfinite(node) else repr(str(node))})"
        if not children:
            return node
        if node in ("+", "-", "*"):
            return f"({children[0]} {node} {children[1]})"
        if node in COMPARISONS:
            return f"{np}.float32({children[0]} {node} {children[1]})"
        return f"{node if node in added else calls[node]}({', '.join(children)})"

    terminals, value = [name for name in rule.language.terminal_names if name in rule.nodes], rule.fold(expression)
    spread = [
        f"    for given in {unused}.values():",
        f"        if type(given) in (list, {np}.ndarray):",
        f"            return {np}.full({np}.shape(given), {value})",
    ]
    return [
        f"def {function}({', '.join([*terminals, *added, f'**{unused}'])}):",
        f'    """{formula(rule)}"""',
        *(f"    {name} = {np}.asarray({name}, {np}.float32)" for name in terminals),
        *([] if terminals else spread),
        f"    return {value}",
    ]
