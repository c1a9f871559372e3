"""A rule: an expression tree that ranks edges, and perhaps more that turn dials. Trees are stored in postfix order."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

from jaxgls.base.checks import checked_choice, checked_list, checked_type
from jaxgls.base.errors import InputError
from jaxgls.rules.data import Data, Guide, Parameters
from jaxgls.rules.language import COMPARISONS, STANDARD, Language, able_to_read, tour_terminals, with_data

MAX_SIZE = 512  # nodes; a full tree of depth 8 has 511
MAX_DEPTH = 64

EDGE = "edge"
# What further trees may set for an iteration, each with the value that changes nothing. docs/rules.md defines them.
DIALS = {"weight": 1.0, "threshold": 1.0, "chain": 0.0}
TREES = (EDGE, *DIALS)

Node = str | float  # a terminal's or function's name, or a constant
Value = TypeVar("Value")

PRECEDENCE = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "**": 3}
ATOM = 4


@dataclass(frozen=True)
class Rule:
    """A formula that tells the search which edge to penalise, with any further trees that set its dials.

    Build one with `parse_rule`; `str(rule)` parses back to an equal rule.

    Attributes:
        nodes: Of the edge tree, in postfix order: names and constants. `fold` and the subtrees concern this tree alone.
        language: The terminals and functions that it may use, with the terminals' parameters and guides.
        dials: The name and the nodes of each further tree.
    """

    nodes: tuple[Node, ...]
    language: Language = STANDARD
    dials: tuple[tuple[str, tuple[Node, ...]], ...] = ()

    def __post_init__(self) -> None:
        pairs = [checked_list("a dial", dial, "a name and its nodes") for dial in checked_list("dials", self.dials)]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError("a dial must be a name and its nodes")
        for nodes in (self.nodes, *(nodes for _, nodes in pairs)):
            checked_type("a Rule's nodes", nodes, tuple | list, "in postfix order; parse_rule reads text")
            for node in {type(node): node for node in nodes}.values():
                checked_type("a node", node, str | float | Real, "a name or a number")
        checked_type("language", self.language, Language)
        dials = {checked_choice("dial", name, DIALS): tuple(nodes) for name, nodes in pairs}
        object.__setattr__(self, "dials", tuple((name, dials[name]) for name in DIALS if name in dials))

    def __hash__(self) -> int:
        return hash((self.nodes, self.dials, self.language.data))

    @property
    def trees(self) -> dict[str, Rule]:
        """By name, the edge tree first."""
        if not self.dials:
            return {EDGE: self}
        return {name: Rule(nodes, self.language) for name, nodes in ((EDGE, self.nodes), *self.dials)}

    def with_trees(self, trees: Mapping[str, Rule]) -> Rule:
        """With these in place of its trees of the same names, or beside them.

        Trees bring their parameters and guides. Where two differ in those of one terminal, the edge tree's count.
        """
        checked_type("trees", trees, Mapping, "a dict from names to rules")
        every = {name: checked_type("a tree", tree, Rule) for name, tree in {**self.trees, **trees}.items()}
        language, nodes = self.language, {name: tree.nodes for name, tree in every.items()}
        for tree in (tree for tree in reversed(every.values()) if tree.language is not language or language.data):
            is_wider = set(tree.language.additions) > set(language.additions)
            tours = tour_terminals(language) + tour_terminals(tree.language)
            language = with_data(tree.language, dict(language.data)) if is_wider else language
            language = with_data(able_to_read(language, tours), data_of(tree))
        return Rule(nodes.pop(EDGE), language, tuple(nodes.items()))

    @property
    def parameters(self) -> dict[str, Any]:
        """For each terminal with parameters that it reads, their values: a pytree of read-only arrays."""
        return {name: data.arrays() for name, data in parameters_of(self).items()}

    def with_parameters(self, /, **parameters: Any) -> Rule:
        """With other values for the parameters of the terminals of these names. That compiles nothing."""
        own = parameters_of(self)
        for name in parameters.keys() - own.keys():
            raise InputError(f"the rule reads no terminal '{name}' with parameters; it has {', '.join(own) or 'none'}")
        return rule_with(self, {name: own[name].with_tree(tree) for name, tree in parameters.items()})

    @property
    def size(self) -> int:
        """Nodes in all its trees."""
        return len(self.nodes) + sum(len(nodes) for _, nodes in self.dials)

    @cached_property
    def depth(self) -> int:
        """Of its deepest tree. A lone leaf has depth 0."""
        return max(tree.fold(lambda _, *below: 1 + max(below) if below else 0) for tree in self.trees.values())

    def arity(self, node: Node) -> int:
        """How many children a node of this name or value has."""
        return self.language.all_arities.get(node, 0) if isinstance(node, str) else 0

    def fold(self, combine: Callable[..., Value]) -> Value:
        """Evaluate bottom-up: `combine(node, *values_of_its_children)`."""
        stack: list[Value] = []
        arities: Mapping[Any, int] = self.language.all_arities
        for node in self.nodes:
            if (arity := arities.get(node, 0)) == 2:  # most of a generation's time on the host is spent here
                right = stack.pop()
                stack[-1] = combine(node, stack[-1], right)
            elif arity:
                stack[-arity:] = [combine(node, *stack[-arity:])]
            else:
                stack.append(combine(node))
        return stack[0]

    def subtree(self, root: int) -> slice:
        """The nodes of the subtree whose root is `nodes[root]`."""
        start, missing = root, self.arity(self.nodes[root])
        while missing:
            start -= 1
            missing += self.arity(self.nodes[start]) - 1
        return slice(start, root + 1)

    def with_subtree(self, root: int, nodes: tuple[Node, ...]) -> Rule:
        """With these nodes in place of the subtree whose root is `nodes[root]`."""
        span = self.subtree(root)
        return Rule(self.nodes[: span.start] + nodes + self.nodes[span.stop :], self.language, self.dials)

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        return "; ".join([formula(self), *(f"{name} = {data.text}" for name, data in parameters_of(self).items())])

    def __repr__(self) -> str:
        counts = (f"; {name} = [{len(data.vector)} parameters]" for name, data in parameters_of(self).items())
        return f"Rule('{formula(self)}{''.join(counts)}')"


def formula(rule: Rule) -> str:
    """Its text without the values of its parameters."""
    if not rule.dials:
        return rule.fold(_infix)[0]
    return "; ".join(f"{name}: {formula(tree)}" for name, tree in rule.trees.items())


def nodes_of(rule: Rule) -> tuple[Node, ...]:
    """Of all its trees."""
    return sum((nodes for _, nodes in rule.dials), tuple(rule.nodes))


def steps_of(rule: Rule) -> int:
    """What counts towards `MAX_SIZE`: a program takes two steps for a `where`."""
    return rule.size + (nodes_of(rule).count("where") if "where" in rule.language.more_arities else 0)


def data_of(rule: Rule) -> dict[str, Data]:
    """Of the terminals that it reads."""
    return {name: data for name, data in rule.language.data if name in nodes_of(rule)}


def parameters_of(rule: Rule) -> dict[str, Parameters]:
    return {name: data for name, data in data_of(rule).items() if isinstance(data, Parameters) and data.shapes}


def guides_read(rule: Rule) -> list[str]:
    return [name for name, data in data_of(rule).items() if isinstance(data, Guide)]


def in_language(rule: Rule, language: Language) -> Rule:
    """As its text would be read in this language: it keeps the parameters that it reads, and no other data."""
    if rule.language is language:
        return rule
    own, known = data_of(rule), dict(language.data)
    for name, data in own.items():
        if name not in known or known[name].blank != data.blank or (isinstance(data, Guide) and data != known[name]):
            raise InputError(f"its terminal '{name}' is not the run's: add that to the run's language, and use only it")
    return Rule(rule.nodes, with_data(language, own), rule.dials)


def rule_with(rule: Rule, data: Mapping[str, Data]) -> Rule:
    return replace(rule, language=with_data(rule.language, data)) if data else rule


def constant(value: float) -> float:
    """One form for each value, so that rules which print alike compare equal."""
    return math.nan if math.isnan(value) else float(value) + 0.0


def format_leaf(node: Node) -> str:
    return node if isinstance(node, str) else repr(node).removesuffix(".0")


def _infix(node: Node, *children: tuple[str, int]) -> tuple[str, int]:
    if not children:
        text = format_leaf(node)
        return text, PRECEDENCE["**"] if text[0] == "-" else ATOM  # -2 ** x is -(2 ** x)
    if node not in PRECEDENCE:
        return f"{node}({', '.join(text for text, _ in children)})", ATOM
    precedence = PRECEDENCE[str(node)]
    (left, left_precedence), (right, right_precedence) = children
    # Float arithmetic is not associative, so a + (b + c) keeps its brackets. Only + - * / group to the left.
    left = f"({left})" if left_precedence < precedence + (precedence not in (1, 2)) else left
    right = f"({right})" if right_precedence <= precedence else right
    return f"{left} {node} {right}", precedence
