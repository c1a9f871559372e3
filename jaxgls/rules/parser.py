"""Infix text to a rule. Python's grammar reads the text; nothing is ever executed."""

import ast
import json
import math
import re
import warnings
from collections.abc import Mapping
from functools import partial, reduce
from itertools import pairwise

from jaxgls.base.errors import InputError, unknown
from jaxgls.rules.data import Parameters
from jaxgls.rules.language import NAMED_CONSTANTS, STANDARD, Language, able_to_read
from jaxgls.rules.spellings import TOO_DEEP, TOO_LARGE, Term, call, number, own_call
from jaxgls.rules.tree import EDGE, MAX_DEPTH, MAX_SIZE, TREES, Rule, data_of, rule_with, steps_of

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "mod", ast.USub: "neg"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.UAdd: "pos"},
    **{ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or", ast.Not: "not", ast.Invert: "not"},
    ast.FloorDiv: "floor_divide",
}
_MODULES = ("np", "numpy", "jnp", "math")
# A terminal may have one of these names, and then comes first.
_OTHER_CONSTANTS = {"true": 1.0, "false": 0.0, "pi": math.pi, "e": math.e, "oo": math.inf}
_PARAMETERS = re.compile(r"\b([a-z]\w*) ?= ?(\[[-+.,e\d\[\] ]*\])")


def parse_expression(text: str, language: Language = STANDARD, named: Mapping[str, str] | None = None) -> Rule:
    """One tree, or several as `name: tree; name: tree`, and then any parameters as `terminal = [...]`.

    The first tree may lack its name, or be one of the `named` rules.
    """
    source = " ".join(text.lower().split())
    source, values = (
        (_PARAMETERS.sub("", source).strip("; "), _PARAMETERS.findall(source)) if "=" in source else (source, [])
    )
    if not source:
        raise InputError("the rule is empty")
    if sum(map(source.count, "*/,")) > 2 * MAX_SIZE or len(source) > 64 * MAX_SIZE:
        raise InputError(TOO_LARGE)
    texts = _split(source)
    if named and texts[EDGE] in named:
        texts = {**_split(named[texts.pop(EDGE)]), **texts}
    language = able_to_read(language, re.findall(r"\w+", " ".join(texts.values())))
    rule = rule_of_terms({name: _tree(part, language) for name, part in texts.items()}, language)
    return _with_parameters(rule, values) if values else rule


def rule_of_terms(terms: Mapping[str, Term], language: Language) -> Rule:
    rule = Rule(terms[EDGE].nodes, language, tuple((name, term.nodes) for name, term in terms.items() if name != EDGE))
    if steps_of(rule) > MAX_SIZE:
        raise InputError(f"{TOO_LARGE}: it has {steps_of(rule)}" + ", with each where as two" * (rule.size <= MAX_SIZE))
    return rule


def _with_parameters(rule: Rule, values: list[tuple[str, str]]) -> Rule:
    own, read = {name: data for name, data in data_of(rule).items() if isinstance(data, Parameters)}, {}
    for name, text in values:
        if name not in own or name in read:
            raise InputError(f"parameters are given {'twice ' * (name in read)}for '{name}', which cannot take them")
        try:
            leaves = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"the parameters of '{name}' are not a list of arrays, as in [[0.5, 1], 2]") from None
        read[name] = own[name].with_leaves(leaves)
    return rule_with(rule, read)


def _split(source: str) -> dict[str, str]:
    first, *rest = (part.strip("; ") for part in re.split(r"\b([a-z_]\w*) ?:", source))
    if re.match(r"(lambda|def|import|from)\b", source):
        raise InputError("text is parsed and never run: give a Python function itself, or only its expression")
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


def _tree(source: str, language: Language) -> Term:
    # In lower case, SymPy's And, Or and Not would be Python's words. Its ^ must bind like a power; the + marks it.
    python = re.sub(r"(?:^|(?<=[(,])|(?<=, ))(and|or|not)\(", r"\1_(", source).replace("^", "**+")
    try:
        with warnings.catch_warnings(action="ignore"):
            expression = ast.parse(python, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        cause = str(getattr(error, "msg", error)).partition(". ")[0]
        raise InputError(TOO_DEEP if "nested" in cause else f"cannot read the rule '{source[:60]}': {cause}") from None
    return _term(language, 0, expression)


def _term(language: Language, depth: int, expression: ast.expr) -> Term:
    if depth > MAX_DEPTH:
        raise InputError(TOO_DEEP)
    if (value := _number(expression)) is not None:
        return number(value)
    term, build = partial(_term, language, depth + 1), partial(call, language)
    match expression:
        case ast.Name(name) | ast.Call(ast.Name("symbol"), [ast.Constant(str(name))]):
            if name not in language.terminal_names and name not in _OTHER_CONSTANTS:
                raise unknown("terminal", name, language.terminal_names)
            return Term((name,)) if name in language.terminal_names else number(_OTHER_CONSTANTS[name])
        case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.UAdd(), right)):
            sides = term(left), term(right)
            return build("xor" if all(side.is_flag and side.depth for side in sides) else "**", *sides)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return build(_OPERATORS[type(operator)], term(left), term(right))
        case ast.UnaryOp(operator, operand):
            return build(_OPERATORS[type(operator)], term(operand))
        case ast.BoolOp(operator, operands):
            return reduce(partial(_either_or_both, language, _OPERATORS[type(operator)]), map(term, operands))
        case ast.Compare(first, operators, rest) if all(type(operator) in _OPERATORS for operator in operators):
            pairs = zip(operators, pairwise(map(term, (first, *rest))), strict=True)
            holds = [build(_OPERATORS[type(operator)], *pair) for operator, pair in pairs]
            return build("and", *holds) if holds[1:] else holds[0]
        case ast.IfExp(condition, then, otherwise):
            return build("where", term(condition), term(then), term(otherwise))
        case ast.Call(ast.Name(name), arguments, []) if language.all_arities.get(name) == len(arguments):
            return own_call(language, name, *map(term, arguments))
        case ast.Call(ast.Name("piecewise"), arguments, []):
            return _piecewise(language, depth, arguments)
        case ast.Call(ast.Name(name), arguments, []):
            return (partial(own_call, language) if name in language.additions and name in language.arities else build)(
                name, *map(term, arguments)
            )
        case ast.Call(ast.Attribute(ast.Name(module), name), arguments, []) if module in _MODULES:
            if name in ("min", "max"):
                raise InputError(f"{module}.{name} is over all edges, which a rule cannot see: write {name}(a, b)")
            return build(name, *map(term, arguments))
        case ast.Attribute(ast.Name(module), name) if module in _MODULES and name in NAMED_CONSTANTS | _OTHER_CONSTANTS:
            return number((NAMED_CONSTANTS | _OTHER_CONSTANTS)[name])
        case ast.Tuple():
            raise InputError("a comma stands outside a function's arguments; decimals take a point")
    raise InputError(f"a rule is made of terminals, numbers and {' '.join(language.all_arities)} only")


def _either_or_both(language: Language, word: str, a: Term, b: Term) -> Term:
    """As Python's `or` and `and`, which give one of their operands."""
    if a.is_flag and b.is_flag:
        return call(language, word, a, b)
    return call(language, "where", a, a, b) if word == "or" else call(language, "where", a, b, 0)


def _piecewise(language: Language, depth: int, pieces: list[ast.expr]) -> Term:
    """SymPy's: the value of the first piece whose condition holds, and NaN if none does."""
    result = number(math.nan)
    for piece in reversed(pieces):
        match piece:
            case ast.Tuple([_, _] as parts) | ast.Call(ast.Name("exprcondpair"), [_, _] as parts):
                value, condition = (_term(language, depth + 1, part) for part in parts)
                result = value if condition == number(1) else call(language, "where", condition, value, result)
            case _:
                raise InputError("each piece of a Piecewise is a value and a condition, in brackets")
    return result


def _number(expression: ast.expr) -> float | None:
    sign = 1
    if isinstance(expression, ast.UnaryOp) and isinstance(expression.op, ast.USub):
        sign, expression = -1, expression.operand
    match expression:
        case ast.Constant(int() | float() as value):
            return sign * float(str(value))  # by way of text, a huge integer becomes inf
        case ast.Name(name) if name in NAMED_CONSTANTS:
            return sign * NAMED_CONSTANTS[name]
        case ast.Call(ast.Name("float"), [ast.Constant(str(text))]) if re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", text):
            return sign * float(text)
    return None
