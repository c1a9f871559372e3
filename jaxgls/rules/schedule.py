"""The order in which a CPU computes a program's functions, so that few results wait on the stack at once.

Of two operands, the one with more nodes is computed first. So n leaves need no more than log2(n) + 1 slots, much as in
the method of Sethi and Ullman (1970). Leaves take no slot: a function reads them where they are.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgls.rules.postfix import Program, Spans, arity_of, is_known, is_then, spans_of, takes
from jaxgls.xla.arrays import ZERO, Flag, Index, Scalar, count, put, take

STACK_SLOTS = 9


class Instruction(NamedTuple):
    """One function of a tree. Its right operand is the step before it, and a function of one operand has it twice."""

    step: Index
    left: Index  # the step of its left operand
    slot: Index  # for its result, and of the operand that was computed first. The other one is in the next slot
    is_swapped: Scalar  # 1 if the right operand was computed first


class Schedule(NamedTuple):
    """A program's instructions. Those of a tree begin at the tree's first step, with its root, and run backwards."""

    opcodes: Int32[Array, " steps"]
    constants: Float32[Array, " steps"]
    instructions: Int32[Array, "steps 4"]
    spans: Spans
    functions: Int32[Array, " trees"]  # how many instructions each tree has
    is_valid: Flag  # whether the steps make trees


def scheduled(program: Program) -> Schedule:
    opcodes = jnp.asarray(program.opcodes, jnp.int32)
    spans = spans_of(program)

    def add_tree(tree: Index, schedule: Schedule) -> Schedule:
        first = take(spans.firsts, tree)
        stop = take(spans.stops, tree)
        sizes, is_tree = _subtree_sizes(program, first, stop)
        instructions, functions = _ordered(sizes, first, jnp.where(is_tree, stop, first), schedule.instructions)
        return schedule._replace(
            instructions=instructions,
            functions=put(schedule.functions, tree, functions),
            is_valid=schedule.is_valid & (is_tree | ((tree > 0) & (stop == first))),
        )

    blank = jnp.zeros((len(opcodes), len(Instruction._fields)), jnp.int32)
    constants = jnp.asarray(program.constants, jnp.float32)
    empty = Schedule(opcodes, constants, blank, spans, jnp.zeros_like(spans.firsts), jnp.bool_(True))
    trees = jnp.where((spans.lengths[1:] > 0).any(), len(spans.firsts), 1).astype(jnp.int32)
    return lax.fori_loop(ZERO, trees, add_tree, empty)


def _subtree_sizes(program: Program, first: Index, stop: Index) -> tuple[Int32[Array, " steps"], Flag]:
    """Return the number of nodes under each step of a span, itself included, and whether the span is one tree."""
    opcodes = jnp.asarray(program.opcodes, jnp.int32)

    def measure(step: Index, so_far: tuple[Int32[Array, " steps"], Flag]) -> tuple[Int32[Array, " steps"], Flag]:
        sizes, is_sound = so_far
        opcode = take(opcodes, step)
        arity = arity_of(opcode, program.language)
        right_size = jnp.where(arity > 0, take(sizes, step - 1), 0)
        left = step - 1 - jnp.where(arity > 1, right_size, 0)
        left_size = jnp.where(arity > 1, take(sizes, left), 0)
        has_operands = (arity == 0) | ((left >= first) & takes(opcode, take(opcodes, left), take(opcodes, step - 1)))
        is_sound &= has_operands & is_known(opcode, program.language)
        return put(sizes, step, 1 + left_size + right_size), is_sound

    sizes, is_sound = lax.fori_loop(first, stop, measure, (jnp.zeros_like(opcodes), stop > first))
    return sizes, is_sound & (take(sizes, stop - 1) == stop - first) & ~is_then(take(opcodes, stop - 1))


class _Descent(NamedTuple):
    instructions: Int32[Array, "steps 4"]
    written: Scalar
    waiting: Int32[Array, " slots"]  # for each slot, the step whose result it is to hold
    top: Index  # the highest slot in use


def _ordered(
    sizes: Int32[Array, " steps"], first: Index, stop: Index, instructions: Int32[Array, "steps 4"]
) -> tuple[Int32[Array, "steps 4"], Scalar]:
    """Write a tree's instructions from its root down, and return them with their number."""

    def write(descent: _Descent) -> _Descent:
        step = take(descent.waiting, descent.top)
        right_size = take(sizes, step - 1)
        left_size = take(sizes, step) - 1 - right_size
        left = step - 1 - jnp.where(left_size > 0, right_size, 0)
        is_swapped = (right_size > left_size) & (left_size > 0)
        instruction = Instruction(step, left, descent.top, count(is_swapped))
        operands = jnp.where(is_swapped, jnp.stack([step - 1, left]), jnp.stack([left, step - 1]))
        return _Descent(
            instructions=put(descent.instructions, first + descent.written, jnp.stack(instruction)),
            written=descent.written + 1,
            waiting=put(descent.waiting, descent.top, operands),
            top=descent.top - 1 + count(left_size > 1) + count(right_size > 1),
        )

    root_slot = jnp.where(stop - first > 1, ZERO, -1)  # a lone leaf needs no instruction
    start = _Descent(instructions, ZERO, jnp.full(STACK_SLOTS + 1, stop - 1, jnp.int32), root_slot)
    descent = lax.while_loop(lambda descent: descent.top >= 0, write, start)
    return descent.instructions, descent.written


def instruction_of(schedule: Schedule, tree: Index, number: Index) -> Instruction:
    """Return one of a tree's instructions. They are numbered from the root, which is computed last."""
    return Instruction(*take(schedule.instructions, take(schedule.spans.firsts, tree) + number))
