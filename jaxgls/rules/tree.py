"""A rule: an expression tree, stored flat in postfix order."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TypeVar

from jaxgls.checks import checked_type
from jaxgls.rules.language import STANDARD, Language

MAX_SIZE = 512  # nodes; a full tree of depth 8 has 511
MAX_DEPTH = 64

Node = str | float  # a terminal's or function's name, or a constant
Value = TypeVar("Value")

PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2}
ATOM = 3


@dataclass(frozen=True)
class Rule:
    """Build one with `parse_rule`. `str(rule)` parses back to an equal rule."""

    nodes: tuple[Node, ...]
    language: Language = field(default=STANDARD, hash=False)

    def __post_init__(self) -> None:
        checked_type("a Rule's nodes", self.nodes, tuple | list, "in postfix order; parse_rule reads text")
        for node in self.nodes:
            checked_type("a node", node, str | float | Real, "a name or a number")
        checked_type("language", self.language, Language)

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def depth(self) -> int:
        """A lone leaf has depth 0."""
        return self.fold(lambda _, *depths: 1 + max(depths, default=-1))

    def arity(self, node: Node) -> int:
        return self.language.arities.get(node, 0) if isinstance(node, str) else 0

    def fold(self, combine: Callable[..., Value]) -> Value:
        """Evaluate bottom-up: `combine(node, *values_of_its_children)`."""
        stack: list[Value] = []
        for node in self.nodes:
            first_child = len(stack) - self.arity(node)
            stack[first_child:] = [combine(node, *stack[first_child:])]
        return stack[0]

    def subtree(self, root: int) -> slice:
        """The nodes of the subtree whose root is `nodes[root]`."""
        start, missing = root, self.arity(self.nodes[root])
        while missing:
            start -= 1
            missing += self.arity(self.nodes[start]) - 1
        return slice(start, root + 1)

    def with_subtree(self, root: int, nodes: tuple[Node, ...]) -> Rule:
        span = self.subtree(root)
        return Rule(self.nodes[: span.start] + nodes + self.nodes[span.stop :], self.language)

    def __str__(self) -> str:
        return self.fold(_infix)[0]

    def __repr__(self) -> str:
        return f"Rule('{self}')"


def constant(value: float) -> float:
    """One form for each value, so that rules which print alike compare equal."""
    return math.nan if math.isnan(value) else float(value) + 0.0


def format_leaf(node: Node) -> str:
    return node if isinstance(node, str) else repr(node).removesuffix(".0")


def _infix(node: Node, *children: tuple[str, int]) -> tuple[str, int]:
    if not children:
        return format_leaf(node), ATOM
    if node not in PRECEDENCE:
        return f"{node}({', '.join(text for text, _ in children)})", ATOM
    precedence = PRECEDENCE[str(node)]
    (left, left_precedence), (right, right_precedence) = children
    # Float arithmetic is not associative, so a + (b + c) keeps its brackets.
    left = f"({left})" if left_precedence < precedence else left
    right = f"({right})" if right_precedence <= precedence else right
    return f"{left} {node} {right}", precedence
