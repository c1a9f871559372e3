"""A rule as two arrays, so that a new rule is new data and compiles nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Bool, Float32, Int32

from jaxgls.base.errors import InputError
from jaxgls.rules.data import Parameters
from jaxgls.rules.language import MORE_FUNCTIONS, STANDARD, Function, Language, as_compiled, with_data
from jaxgls.rules.tree import DIALS, EDGE, MAX_SIZE, TREES, Node, Rule, constant, steps_of
from jaxgls.xla.arrays import iota, take

# No step has more than two operands, so where(c, a, b) is ELSE(THEN(c, a), b).
THEN, ELSE = "?", ":"
MORE_STEPS = (*(function for function in MORE_FUNCTIONS if function.arity < 3), Function(THEN, 2), Function(ELSE, 2))

CONSTANT = "CONSTANT"
END = 10_000  # the opcodes after it open the dials' trees
MAX_STEPS = MAX_SIZE + len(DIALS)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Program:
    """A rule as arrays, from `compile_rule` or of your own making. A stack of programs has a first axis of rules.

    The steps are the nodes of the edge tree in postfix order. The opcode "WEIGHT", "THRESHOLD" or "CHAIN" opens the
    tree of that dial, and nothing is read from the first "END" on. All else follows from these steps, so you may build
    and edit them under `jit`. Steps that make no trees give NaN for every utility, and for the cost of a search.

    Attributes:
        opcodes: `[steps]`, of up to 515 steps. The function `opcodes` gives the number of each name.
        constants: `[steps]`: the value of each step that is a "CONSTANT". `interpret` has gradients for these.
        data: For the name of each terminal that has any, its parameters or its guide's `[nodes, nodes]` matrix.
        language: The one whose names the opcodes number. It is static under `jit`.
    """

    opcodes: Int32[ArrayLike, "*rules steps"]
    constants: Float32[ArrayLike, "*rules steps"]
    data: dict[str, Any] = field(default_factory=dict)
    language: Language = field(default=STANDARD, metadata={"static": True})

    def _replace(self, **changes: Any) -> "Program":
        return replace(self, **changes)

    @property
    def arities(self) -> Int32[Array, "*rules steps"]:
        """`[steps]`: how many operands each step takes from those before it."""
        return arity_of(jnp.asarray(self.opcodes), self.language)

    @property
    def length(self) -> Int32[Array, "*rules"]:
        """The number of steps in the edge tree."""
        return spans_of(self).lengths[..., 0]

    @property
    def dial_lengths(self) -> Int32[Array, "*rules dials"]:
        """`[3]`: the number of steps in each dial's tree, or 0 where it has none."""
        return spans_of(self).lengths[..., 1:]

    @property
    def uses(self) -> Bool[Array, "*rules terminals"]:
        """`[terminals]`: which of them it reads."""
        return _terminals_before(self, spans_of(self).stops.max(axis=-1))

    @property
    def extends(self) -> Bool[Array, "*rules"]:
        """Whether its edge tree reads `extra`, and so may ask for longer perturbations."""
        return _terminals_before(self, self.length)[..., self.language.terminal_names.index("extra")]


class Spans(NamedTuple):
    """The steps that each tree takes up. The edge tree is the first, and a dial without a tree has no steps."""

    firsts: Int32[Array, "*rules trees"]
    stops: Int32[Array, "*rules trees"]

    @property
    def lengths(self) -> Int32[Array, "*rules trees"]:
        return self.stops - self.firsts


def spans_of(program: Program) -> Spans:
    return _spans(program.opcodes)


@jax.jit
def _spans(opcodes: Int32[Array, "*rules steps"]) -> Spans:
    end = _first_step(opcodes == END)[..., None]
    openings = _first_step(opcodes[..., None, :] == END + iota(len(TREES))[:, None])
    firsts = jnp.where(iota(len(TREES)) == 0, 0, jnp.minimum(openings + 1, end))
    # A tree ends where another opens. An opening that stands a second time is thus an unknown step inside a tree.
    stops = jnp.min(jnp.where(openings[..., None, :] >= firsts[..., None], openings[..., None, :], end[..., None]), -1)
    return Spans(firsts, stops)


def _first_step(flags: Bool[Array, "*rows steps"]) -> Int32[Array, "*rows"]:
    """Return the index of the first flag that is set, or the number of steps if none is."""
    steps = flags.shape[-1]
    return jnp.min(jnp.where(flags, iota(steps), steps), axis=-1)


def _terminals_before(program: Program, stop: Int32[Array, "*rules"]) -> Bool[Array, "*rules terminals"]:
    wanted = constant_opcode(program.language) + 1 + iota(len(program.language.terminals))
    return _first_step(jnp.asarray(program.opcodes)[..., None, :] == wanted[:, None]) < stop[..., None]


def constant_opcode(language: Language) -> int:
    """Return the opcode that lies between those of the functions and those of the terminals."""
    return len(language.functions)


@lru_cache(64)
def opcodes_of(language: Language) -> dict[str, int]:
    """Number the further functions below 0, and then the language's functions, the constant and the terminals."""
    names = [*(step.name for step in MORE_STEPS), *language.arities, CONSTANT, *language.terminal_names]
    steps = {name: opcode for opcode, name in enumerate(names, -len(MORE_STEPS))}
    return steps | {name.upper(): opcode for opcode, name in enumerate(["END", *DIALS], END)}


def arity_of(opcodes: Int32[Array, "*shape"], language: Language) -> Int32[Array, "*shape"]:
    arities = np.array([*(function.arity for function in (*MORE_STEPS, *language.functions)), 0], np.int32)
    return take(jnp.asarray(arities), opcodes + len(MORE_STEPS))


def is_known(opcodes: Int32[Array, "*shape"], language: Language) -> Bool[Array, "*shape"]:
    """Return whether each opcode is that of a function, the constant or a terminal."""
    return (opcodes >= -len(MORE_STEPS)) & (opcodes <= constant_opcode(language) + len(language.terminals))


def is_then(opcodes: Int32[Array, "*shape"]) -> Bool[Array, "*shape"]:
    return opcodes == opcodes_of(STANDARD)[THEN]


def takes(
    opcodes: Int32[Array, "*shape"], left: Int32[Array, "*shape"], right: Int32[Array, "*shape"]
) -> Bool[Array, "*shape"]:
    """Return whether each function may have such operands. A THEN is the left one of an ELSE, and of nothing else."""
    return (is_then(left) == (opcodes == opcodes_of(STANDARD)[ELSE])) & ~is_then(right)


def depth_of_steps(rule: Rule) -> int:
    def depth(_: Node, *below: int) -> int:
        return max(below[0] + 2, below[1] + 2, below[2] + 1) if len(below) == 3 else max(below, default=-1) + 1

    return rule.depth if steps_of(rule) == rule.size else max(tree.fold(depth) for tree in rule.trees.values())


def _steps(tree: Rule) -> Sequence[Node]:
    """Return the tree's nodes, with two steps in the place of each `where`."""

    def joined(node: Node, *operands: list[Node]) -> list[Node]:
        if len(operands) == 3:
            return [*operands[0], *operands[1], THEN, *operands[2], ELSE]
        return [*chain(*operands), node]

    return tree.fold(joined) if "where" in tree.nodes else tree.nodes


def compile_rule(rule: Rule, nodes: int = 0) -> Program:
    """Return a rule's program. Its guides must have been computed, and are padded to so many nodes."""
    if steps_of(rule) > MAX_SIZE:
        raise InputError(f"the rule's size is past the limit of {MAX_SIZE} nodes")
    steps: list[Node] = []
    for name, tree in rule.trees.items():
        if name != EDGE:
            steps.append(name.upper())
        steps += _steps(tree)

    language = as_compiled(rule.language)
    table = opcodes_of(language)
    opcodes = np.full(MAX_STEPS, END, np.int32)
    opcodes[: len(steps)] = [table[step if isinstance(step, str) else CONSTANT] for step in steps]
    constants = np.zeros(MAX_STEPS, np.float32)
    with np.errstate(over="ignore"):
        constants[: len(steps)] = [0 if isinstance(step, str) else step for step in steps]
    return Program(opcodes, constants, {name: data.arrays(nodes) for name, data in rule.language.data}, language)


def compile_rules(rules: Sequence[Rule], nodes: int = 0) -> Program:
    """Return the programs of rules that share a language, stacked along a first axis."""
    if not rules:
        raise InputError("there are no rules to compile")
    return jax.tree.map(lambda *column: np.stack(column), *(compile_rule(rule, nodes) for rule in rules))


def decompiled(program: Program) -> Rule:
    """Return the rule that one program computes, or raise an error that says why its steps make none."""
    parameters = {name: data for name, data in program.language.data if isinstance(data, Parameters)}
    values = {name: data.with_tree(program.data[name]) for name, data in parameters.items()}
    language = with_data(program.language, values)
    opcodes = np.asarray(program.opcodes)
    constants = np.asarray(program.constants, np.float32)
    trees = {}
    for name, first, stop in zip(TREES, *np.asarray(spans_of(program)), strict=True):
        if name == EDGE or stop > first:
            trees[name] = Rule(_nodes(name, opcodes[first:stop], constants[first:stop], program.language), language)
    return trees[EDGE].with_trees(trees)


def _nodes(
    tree: str, opcodes: Int32[np.ndarray, " steps"], constants: Float32[np.ndarray, " steps"], language: Language
) -> tuple[Node, ...]:
    names = {opcode: name for name, opcode in opcodes_of(language).items() if opcode < END}
    arities = language.all_arities | {THEN: 2, ELSE: 2}
    stack: list[tuple[Node, ...]] = []
    for opcode, value in zip(opcodes.tolist(), constants, strict=True):
        if opcode not in names:
            raise InputError(f"the program's {tree} tree has the opcode {opcode}, which is no function or terminal")
        name = names[opcode]
        first = len(stack) - arities.get(name, 0)
        if first < 0:
            raise InputError(f"'{name}' lacks an operand in the program's {tree} tree")
        operands = stack[first:]
        if [operand[-1] == THEN for operand in operands] != [name == ELSE, False][: len(operands)]:
            raise InputError(f"in the program's {tree} tree, each '{THEN}' must be the first operand of a '{ELSE}'")
        node = constant(float(str(value))) if name == CONSTANT else name  # the shortest digits of 32 bits
        stack[first:] = [(*chain(*operands), node)]
    if len(stack) != 1 or stack[0][-1] == THEN:
        raise InputError(f"the steps of the program's {tree} tree do not join into one tree")
    return tuple("where" if node == ELSE else node for node in stack[0] if node != THEN)
