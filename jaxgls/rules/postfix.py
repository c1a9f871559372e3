"""A rule as fixed-shape arrays, so that a new rule is new data and compiles nothing."""

from collections import namedtuple
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float32, Int32

from jaxgls.base.errors import InputError
from jaxgls.rules.data import Parameters
from jaxgls.rules.language import MORE_FUNCTIONS, Function, Language, with_data
from jaxgls.rules.tree import DIALS, EDGE, MAX_SIZE, TREES, Node, Rule, constant, nodes_of, steps_of

# With the hungrier operand evaluated first (Sethi and Ullman 1970), n leaves need log2(n) + 1 slots.
STACK_SLOTS = 9

# No step has more than two operands, so where(c, a, b) is ELSE(THEN(c, a), b).
THEN, ELSE = "?", ":"
MORE_STEPS = (*(function for function in MORE_FUNCTIONS if function.arity < 3), Function(THEN, 2), Function(ELSE, 2))
_MORE_OPCODES = {function.name: code for code, function in enumerate(MORE_STEPS, -len(MORE_STEPS))}


class Program(NamedTuple):
    """A rule as arrays of fixed shape, from `compile_rule`. A stack of programs has a first axis of rules.

    Attributes:
        opcodes: `[512]`: they number the language's functions, then the constant, then its terminals. The further
            built-in functions, such as "sqrt", are negative. Trees follow one another.
        constants: `[512]`: the value of each step that is a constant. `interpret` has gradients with respect to these.
        slots: `[512]`: where on the stack each result goes.
        swapped: `[512]`: whether the right operand was computed first.
        length: Steps of the edge tree.
        uses: `[terminals]`: which it reads.
        extends: Whether it reads `extra`, and so may ask for longer perturbations.
        dial_lengths: `[3]`: steps of each dial's tree; 0 where it has none.
    """

    opcodes: Int32[ArrayLike, "*rules steps"]
    constants: Float32[ArrayLike, "*rules steps"]
    slots: Int32[ArrayLike, "*rules steps"]
    swapped: Bool[ArrayLike, "*rules steps"]
    length: Int32[ArrayLike, "*rules"]
    uses: Bool[ArrayLike, "*rules terminals"]
    extends: Bool[ArrayLike, "*rules"]
    dial_lengths: Int32[ArrayLike, "*rules dials"] = np.zeros(len(DIALS), np.int32)

    @property
    def data(self) -> Any:
        """For the name of each terminal that has any, its parameters or its guide's `[nodes, nodes]` matrix.

        Where a language has such terminals, this is a ninth field, and `_replace(data=...)` takes traced values.
        """
        return ()


class ProgramWithData(namedtuple("ProgramWithData", (*Program._fields, "data")), Program):  # type: ignore[misc]
    """Other programs keep their eight arrays, which users' code may loop over."""


def program_type(language: Language) -> type[Program]:
    return ProgramWithData if language.data else Program


def with_other_data(program: Program, data: Any) -> Program:
    return program._replace(data=data) if isinstance(program, ProgramWithData) else program  # type: ignore[call-arg, misc]


class _Code(NamedTuple):
    steps: list[tuple[Node, bool, int]]  # each with whether it is swapped, and its arity
    slots_needed: int


def _schedule(node: Node, *operands: _Code) -> _Code:
    if len(operands) == 3:
        return _schedule(ELSE, _schedule(THEN, *operands[:2]), operands[2])
    if len(operands) < 2:
        steps, needed = operands[0] if operands else ([], 1)
        return _Code([*steps, (node, False, len(operands))], needed)
    swapped = operands[1].slots_needed > operands[0].slots_needed
    first, second = operands[::-1] if swapped else operands
    return _Code([*first.steps, *second.steps, (node, swapped, 2)], max(first.slots_needed, 1 + second.slots_needed))


def depth_of_steps(rule: Rule) -> int:
    def depth(_: Node, *below: int) -> int:
        return max(below[0] + 2, below[1] + 2, below[2] + 1) if len(below) == 3 else max(below, default=-1) + 1

    return rule.depth if steps_of(rule) == rule.size else max(tree.fold(depth) for tree in rule.trees.values())


def _names(language: Language) -> list[str | None]:
    """By opcode. The negative ones count from the end."""
    return [*language.arities, None, *language.terminal_names, *_MORE_OPCODES]


def compile_rule(rule: Rule, nodes: int = 0) -> Program:
    """Its guides must have been computed, and are padded to so many nodes."""
    if steps_of(rule) > MAX_SIZE:
        raise InputError(f"the rule's size is past the limit of {MAX_SIZE} nodes")
    language = rule.language
    own = _names(language)[: -len(MORE_STEPS)]
    opcode_of = _MORE_OPCODES | {name: code for code, name in enumerate(own)}
    opcodes, slots = np.zeros((2, MAX_SIZE), np.int32)
    constants, swapped = np.zeros(MAX_SIZE), np.zeros(MAX_SIZE, bool)
    step, lengths = 0, dict.fromkeys(TREES, 0)
    for tree_name, tree in rule.trees.items():
        top, steps = -1, tree.fold(_schedule).steps
        lengths[tree_name] = len(steps)
        for node, is_swapped, arity in steps:
            top += 1 - arity
            name, value = (node, 0.0) if isinstance(node, str) else (None, node)
            opcodes[step], constants[step], slots[step], swapped[step] = opcode_of[name], value, top, is_swapped
            step += 1
    read = set(nodes_of(rule))
    with np.errstate(over="ignore"):
        return program_type(language)(
            opcodes,
            constants.astype(np.float32),
            slots,
            swapped,
            np.int32(lengths[EDGE]),
            np.array([name in read for name in language.terminal_names]),
            np.bool_("extra" in rule.nodes),
            np.array([lengths[name] for name in DIALS], np.int32),
            *([{name: data.arrays(nodes) for name, data in language.data}] if language.data else []),
        )


def compile_rules(rules: Sequence[Rule], nodes: int = 0) -> Program:
    """A population of programs, stacked along a first axis."""
    if not rules:
        raise InputError("there are no rules to compile")
    return jax.tree.map(lambda *column: np.stack(column), *(compile_rule(rule, nodes) for rule in rules))


def decompiled(program: Program, language: Language) -> Rule:
    names, arities = _names(language), language.all_arities | {THEN: 2, ELSE: 2}
    own = {name: data for name, data in language.data if isinstance(data, Parameters)}
    language = with_data(language, {name: data.with_tree(program.data[name]) for name, data in own.items()})
    steps = zip(
        *(np.asarray(part).tolist() for part in (program.opcodes, program.swapped)),
        np.asarray(program.constants),
        strict=True,
    )
    trees: dict[str, Rule] = {}
    for tree, length in zip(TREES, [int(program.length), *np.asarray(program.dial_lengths).tolist()], strict=True):  # type: ignore[arg-type]
        stack: list[tuple[Node, ...]] = []
        for opcode, is_swapped, value in islice(steps, length):
            name = names[opcode]
            operands = [stack.pop() for _ in range(arities.get(name or "", 0))][:: 1 if is_swapped else -1]
            node = name or constant(float(str(value)))  # the shortest digits of 32 bits
            stack.append((*chain(*operands), *([] if node == THEN else ["where" if node == ELSE else node])))
        trees |= {tree: Rule(stack[0], language)} if stack else {}
    return trees[EDGE].with_trees(trees)
