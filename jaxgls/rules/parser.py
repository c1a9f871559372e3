"""Infix text to a rule. Python's grammar reads the text; nothing is ever executed."""

import ast
import re
import warnings
from collections.abc import Mapping

from jaxgls.base.errors import InputError, unknown
from jaxgls.rules.language import NAMED_CONSTANTS, STANDARD, Language
from jaxgls.rules.tree import EDGE, MAX_DEPTH, MAX_SIZE, TREES, Node, Rule, constant

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_TOO_DEEP = f"the rule is nested past the limit of {MAX_DEPTH} levels"
_TOO_LARGE = f"the rule's size is past the limit of {MAX_SIZE} nodes"


def parse_expression(text: str, language: Language = STANDARD, named: Mapping[str, str] | None = None) -> Rule:
    """One tree, or several as `name: tree; name: tree`. The first may lack its name, or be one of the `named` rules."""
    source = " ".join(text.lower().split())
    if not source:
        raise InputError("the rule is empty")
    if sum(map(source.count, "*/,")) > MAX_SIZE or len(source) > 64 * MAX_SIZE:
        raise InputError(_TOO_LARGE)
    texts = _split(source)
    if named and texts[EDGE] in named:
        texts = {**_split(named[texts.pop(EDGE)]), **texts}
    trees = {name: _tree(part, language) for name, part in texts.items()}
    rule = trees[EDGE].with_trees(trees)
    if rule.size > MAX_SIZE:
        raise InputError(f"{_TOO_LARGE}: it has {rule.size}")
    return rule


def _split(source: str) -> dict[str, str]:
    first, *rest = (part.strip("; ") for part in re.split(r"\b([a-z_]\w*) ?:", source))
    texts = {EDGE: first} if first else {}
    for name, part in zip(rest[::2], rest[1::2], strict=True):
        if name not in TREES:
            raise unknown("tree", name, TREES)
        if name in texts or not part:
            raise InputError(f"the rule's {name} tree is {'given twice' if part else 'empty'}")
        texts[name] = part
    if EDGE not in texts:
        raise InputError("the rule lacks an edge tree, as in 'edge: width / (1 + penalty); weight: 2'")
    return texts


def _tree(source: str, language: Language) -> Rule:
    try:
        with warnings.catch_warnings(action="ignore"):
            expression = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        cause = str(getattr(error, "msg", error)).partition(". ")[0]
        raise InputError(_TOO_DEEP if "nested" in cause else f"cannot read the rule '{source[:60]}': {cause}") from None
    return Rule(_postfix(expression, language, depth=0), language)


def _postfix(expression: ast.expr, language: Language, depth: int) -> tuple[Node, ...]:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    number = _number(expression)
    if number is not None:
        return (constant(number),)

    def call(name: str, *arguments: ast.expr) -> tuple[Node, ...]:
        return (*(node for argument in arguments for node in _postfix(argument, language, depth + 1)), name)

    match expression:
        case ast.Name(name) if name in language.terminal_names:
            return (name,)
        case ast.Name(name):
            raise unknown("terminal", name, language.terminal_names)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return call(_OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(ast.USub(), operand):
            return call("-", ast.Constant(0), operand)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _postfix(operand, language, depth + 1)
        case ast.Call(ast.Name(name), arguments, []):
            if name not in language.arities:
                raise unknown("function", name, filter(str.isidentifier, language.arities))
            if len(arguments) != language.arities[name]:
                raise InputError(f"{name} takes {language.arities[name]} argument(s), not {len(arguments)}")
            return call(name, *arguments)
        case ast.Tuple():
            raise InputError("a comma stands outside a function's arguments; decimals take a point")
    raise InputError(f"a rule is made of terminals, numbers and {' '.join(language.arities)} only")


def _number(expression: ast.expr) -> float | None:
    sign = 1
    if isinstance(expression, ast.UnaryOp) and isinstance(expression.op, ast.USub):
        sign, expression = -1, expression.operand
    match expression:
        case ast.Constant(int() | float() as value):
            return sign * float(str(value))  # by way of text, a huge integer becomes inf
        case ast.Name(name) if name in NAMED_CONSTANTS:
            return sign * NAMED_CONSTANTS[name]
    return None
