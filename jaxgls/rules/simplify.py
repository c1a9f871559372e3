"""Shrink a rule without changing any value that it computes.

Only rewrites that are exact in 32-bit floats are made, so nothing is reordered. Those that fail for
infinities or NaN, such as x - x = 0, are made only where interval arithmetic rules such values out.
"""

import math
from collections.abc import Callable, Iterable
from ctypes import c_float
from functools import lru_cache
from operator import add, eq, ge, gt, le, lt, mul, ne, sub, truediv
from typing import NamedTuple

import numpy as np

from jaxgls.base.errors import unknown
from jaxgls.rules.language import COMPARISONS, PROTECTED_BELOW, Language, as_compiled
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import DIALS, Node, Rule, constant

Bounds = tuple[float, float] | None  # None: may be infinite or NaN

_THRESHOLD = float(np.float32(PROTECTED_BELOW))
_TINY = float(np.finfo(np.float32).tiny)
_OPERATIONS: dict[Node, Callable[..., float]] = {"+": add, "-": sub, "*": mul, "/": truediv, "min": min, "max": max}
_COMPARISONS: dict[Node, Callable[..., bool]] = dict(zip(COMPARISONS, (lt, le, gt, ge, eq, ne), strict=True))


class _Term(NamedTuple):
    nodes: tuple[Node, ...]
    bounds: Bounds
    operands: tuple["_Term", ...] = ()

    def equals(self, value: float) -> bool:
        return self.bounds == (value, value)


def simplify(rule: RuleLike) -> Rule:
    """The same rule with fewer nodes. Only rewrites that are exact in floating point are made, so no value changes."""
    rule = parse_rule(rule)
    language = as_compiled(rule.language)
    edge, *dials = ((name, _simplified(tuple(tree.nodes), language)) for name, tree in rule.trees.items())
    return Rule(edge[1], rule.language, tuple((name, nodes) for name, nodes in dials if nodes != (DIALS[name],)))


@lru_cache(1 << 10)  # elites and copies come again
def _simplified(tree: tuple[Node, ...], language: Language) -> tuple[Node, ...]:
    terminal_bounds = {terminal.name: terminal.bounds for terminal in language.terminals}
    denormals = {node for node in tree if not isinstance(node, str) and 0 < abs(node) < _TINY}

    def rewrite(node: Node, *operands: _Term) -> _Term:
        if not operands and isinstance(node, str) and node not in terminal_bounds:
            raise unknown("terminal", node, terminal_bounds)
        if not operands:
            return _Term((node,), terminal_bounds[node] if isinstance(node, str) else _span([node]))
        nodes = (*sum((operand.nodes for operand in operands), ()), node)
        if node not in _OPERATIONS:
            return _further(nodes, *operands) if node in language.more_arities else _Term(nodes, None)
        bounds = _bounds(node, operands[0].bounds, operands[1].bounds)
        if bounds is not None and bounds[0] == bounds[1]:
            return _constant(bounds[0])
        if bounds is None and denormals and not denormals.isdisjoint(nodes):
            return _Term(nodes, None)  # arithmetic flushes a denormal, so even 1 * x is not x
        return _shortcut(node, *operands) or _Term(nodes, bounds, operands)

    return Rule(tree, language).fold(rewrite).nodes


def _further(nodes: tuple[Node, ...], first: _Term, *others: _Term) -> _Term:
    """Of the further functions. Nothing is concluded of those that devices may round differently."""
    low, high = first.bounds or (math.nan, math.nan)
    if nodes[-1] in COMPARISONS:
        compare, (least, most) = _COMPARISONS[nodes[-1]], others[0].bounds or (math.nan, math.nan)
        is_settled = high < least or most < low or low == high == least == most
        return _constant(float(compare(low, least))) if is_settled else _Term(nodes, (0.0, 1.0))
    if nodes[-1] == "abs" and first.bounds:
        return first if low >= 0 else _Term(nodes, (max(0.0, -high), max(-low, high)))
    if nodes[-1] != "where":
        return _Term(nodes, None)
    then, otherwise = others
    if first.equals(0) or low > 0 or high < 0 or then.nodes == otherwise.nodes:
        return otherwise if first.equals(0) else then
    return _Term(nodes, then.bounds and otherwise.bounds and _span([*then.bounds, *otherwise.bounds]))


def _constant(value: float) -> _Term:
    shortest = float(str(np.float32(value)))
    return _Term((constant(shortest),), (value, value))


def _span(values: Iterable[float]) -> Bounds:
    """Rounded to 32 bits. For one operation on such numbers, going by way of 64 bits changes nothing."""
    single = [c_float(value).value for value in values]
    # Devices differ on whether they flush denormals to zero, so nothing is concluded from one.
    return (min(single), max(single)) if all(not x or _TINY <= abs(x) < math.inf for x in single) else None


@lru_cache(1 << 14)  # a population is made of few subtrees
def _bounds(function: Node, left: Bounds, right: Bounds) -> Bounds:
    """Rounding is monotonic, so the extremes lie at the corners."""
    if function == "/" and right is not None and max(map(abs, right)) <= _THRESHOLD:
        return 1.0, 1.0
    if left is None or right is None:
        return None
    if function == "/" and right[0] <= _THRESHOLD and right[1] >= -_THRESHOLD:
        extreme = max(map(abs, left)) / _THRESHOLD
        return _span([0 if min(*left, *right) >= 0 else -extreme, extreme, 1])
    return _span(_OPERATIONS[function](a, b) for a in left for b in right)


def _shortcut(function: Node, left: _Term, right: _Term) -> _Term | None:
    finite_twins = left.nodes == right.nodes and left.bounds is not None
    match function:
        case "+" if left.equals(0):
            return right
        case "*" if left.equals(1):
            return right
        case "+" | "-" if right.equals(0):
            return left
        case "*" | "/" if right.equals(1):
            return left
        case "-" if finite_twins:
            return _constant(0.0)
        case "/" if finite_twins:
            return _constant(1.0)  # protected division makes 0 / 0 one as well
        case "min" | "max":
            return _winner(function, left, right) or _winner(function, right, left)
    return None


def _winner(function: Node, kept: _Term, other: _Term) -> _Term | None:
    """`kept`, if `other` can never change the minimum or maximum of the two."""
    if kept.nodes == other.nodes:
        return kept
    if kept.nodes[-1] == function and other.nodes in (operand.nodes for operand in kept.operands):
        return kept  # min(min(x, y), x)
    if kept.bounds is None or other.bounds is None:
        return None
    opposite = "max" if function == "min" else "min"
    if other.nodes[-1] == opposite and kept.nodes in (operand.nodes for operand in other.operands):
        return kept  # min(x, max(x, y))
    dominated = kept.bounds[1] <= other.bounds[0] if function == "min" else kept.bounds[0] >= other.bounds[1]
    return kept if dominated else None
