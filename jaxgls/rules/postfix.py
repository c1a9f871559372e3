"""A rule as fixed-shape arrays, so that a new rule is new data and compiles nothing."""

from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float32, Int32

from jaxgls.base.errors import InputError
from jaxgls.rules.language import Language
from jaxgls.rules.tree import DIALS, EDGE, MAX_SIZE, TREES, Node, Rule, constant

# With the hungrier operand evaluated first (Sethi and Ullman 1970), n leaves need log2(n) + 1 slots.
STACK_SLOTS = 9


class Program(NamedTuple):
    """A rule as arrays of fixed shape, from `compile_rule`. A stack of programs has a first axis of rules.

    Attributes:
        opcodes: `[512]`: they number the language's functions, then the constant, then its terminals. Trees follow one
            another.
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


class _Code(NamedTuple):
    steps: list[tuple[Node, bool]]
    slots_needed: int


def _schedule(node: Node, *operands: _Code) -> _Code:
    if len(operands) < 2:
        steps, needed = operands[0] if operands else ([], 1)
        return _Code([*steps, (node, False)], needed)
    swapped = operands[1].slots_needed > operands[0].slots_needed
    first, second = operands[::-1] if swapped else operands
    return _Code([*first.steps, *second.steps, (node, swapped)], max(first.slots_needed, 1 + second.slots_needed))


def compile_rule(rule: Rule) -> Program:
    if rule.size > MAX_SIZE:
        raise InputError(f"the rule's size is past the limit of {MAX_SIZE} nodes")
    language = rule.language
    opcode_of = {name: code for code, name in enumerate([*language.arities, None, *language.terminal_names])}
    opcodes, slots = np.zeros((2, MAX_SIZE), np.int32)
    constants, swapped = np.zeros(MAX_SIZE), np.zeros(MAX_SIZE, bool)
    step = 0
    for tree in rule.trees.values():
        top = -1
        for node, is_swapped in tree.fold(_schedule).steps:
            top += 1 - rule.arity(node)
            name, value = (node, 0.0) if isinstance(node, str) else (None, node)
            opcodes[step], constants[step], slots[step], swapped[step] = opcode_of[name], value, top, is_swapped
            step += 1
    dials = dict(rule.dials)
    read = {node for nodes in (rule.nodes, *dials.values()) for node in nodes}
    with np.errstate(over="ignore"):
        return Program(
            opcodes,
            constants.astype(np.float32),
            slots,
            swapped,
            np.int32(len(rule.nodes)),
            np.array([name in read for name in language.terminal_names]),
            np.bool_("extra" in rule.nodes),
            np.array([len(dials.get(name, ())) for name in DIALS], np.int32),
        )


def compile_rules(rules: Sequence[Rule]) -> Program:
    """A population of programs, stacked along a first axis."""
    if not rules:
        raise InputError("there are no rules to compile")
    return Program(*(np.stack(column) for column in zip(*map(compile_rule, rules), strict=True)))


def decompiled(program: Program, language: Language) -> Rule:
    names = [*language.arities, None, *language.terminal_names]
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
            operands = [stack.pop() for _ in range(language.arities.get(name or "", 0))][:: 1 if is_swapped else -1]
            stack.append((*chain(*operands), name or constant(float(str(value)))))  # the shortest digits of 32 bits
        trees |= {tree: Rule(stack[0], language)} if stack else {}
    return trees[EDGE].with_trees(trees)
