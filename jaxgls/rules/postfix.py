"""A rule as fixed-shape arrays, so that a new rule is new data and compiles nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float32, Int32

from jaxgls.errors import InputError
from jaxgls.rules.tree import MAX_SIZE, Node, Rule

# With the hungrier operand evaluated first (Sethi and Ullman 1970), n leaves need log2(n) + 1 slots.
STACK_SLOTS = 9


class Program(NamedTuple):
    """Opcodes number the language's functions, then the constant, then its terminals."""

    opcodes: Int32[ArrayLike, "*rules steps"]
    constants: Float32[ArrayLike, "*rules steps"]
    slots: Int32[ArrayLike, "*rules steps"]  # where on the stack the result goes
    swapped: Bool[ArrayLike, "*rules steps"]  # the right operand was evaluated first
    length: Int32[ArrayLike, "*rules"]
    uses: Bool[ArrayLike, "*rules terminals"]
    extends: Bool[ArrayLike, "*rules"]  # it reads `extra`, so it may ask for longer perturbations


class _Code(NamedTuple):
    steps: list[tuple[Node, bool]]
    slots_needed: int


def _schedule(node: Node, *operands: _Code) -> _Code:
    ordered = sorted(operands, key=lambda operand: -operand.slots_needed)
    swapped = len(operands) == 2 and ordered[0] is operands[1]
    steps = [step for operand in ordered for step in operand.steps]
    needed = max((below + operand.slots_needed for below, operand in enumerate(ordered)), default=1)
    return _Code([*steps, (node, swapped)], needed)


def compile_rule(rule: Rule) -> Program:
    if rule.size > MAX_SIZE:
        raise InputError(f"the rule's size is past the limit of {MAX_SIZE} nodes")
    language = rule.language
    opcode_of = {name: code for code, name in enumerate([*language.arities, None, *language.terminal_names])}
    opcodes, slots = np.zeros((2, MAX_SIZE), np.int32)
    constants, swapped = np.zeros(MAX_SIZE), np.zeros(MAX_SIZE, bool)
    top = -1
    for step, (node, is_swapped) in enumerate(rule.fold(_schedule).steps):
        top += 1 - rule.arity(node)
        name, value = (node, 0.0) if isinstance(node, str) else (None, node)
        opcodes[step], constants[step], slots[step], swapped[step] = opcode_of[name], value, top, is_swapped
    uses = np.array([name in rule.nodes for name in language.terminal_names])
    with np.errstate(over="ignore"):
        return Program(
            opcodes,
            constants.astype(np.float32),
            slots,
            swapped,
            np.int32(rule.size),
            uses,
            np.bool_("extra" in rule.nodes),
        )


def compile_rules(rules: Sequence[Rule]) -> Program:
    """A population of programs, stacked along a first axis."""
    if not rules:
        raise InputError("there are no rules to compile")
    return Program(*(np.stack(column) for column in zip(*map(compile_rule, rules), strict=True)))
