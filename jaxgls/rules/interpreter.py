"""Run a program over edge features, one function after another, as suits a CPU. A GPU has `tiers`."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.rules.arithmetic import applied
from jaxgls.rules.language import Function, Language
from jaxgls.rules.postfix import MORE_STEPS, constant_opcode
from jaxgls.rules.schedule import STACK_SLOTS, Instruction, Schedule, instruction_of
from jaxgls.rules.tree import DIALS
from jaxgls.xla.arrays import ZERO, Flag, Index, Tree, put, take

FUSED_FROM = 2000  # edges

Values = Float32[Array, " edges"]
Features = Float32[Array, "terminals edges"]
Stack = Float32[Array, "slots edges"]


def tree_values(schedule: Schedule, features: Features, language: Language, tree: Index = ZERO) -> Values:
    """Return a tree's value for each edge. It means nothing if the tree is absent, or the program is not valid."""
    functions = take(schedule.functions, tree)

    def compute(done: Index, stack: Stack) -> Stack:
        instruction = instruction_of(schedule, tree, functions - 1 - done)

        read = partial(operands, schedule, features, language, stack, instruction)
        # Inside a branch XLA fuses the reading with the function, but then each branch has its own copy of that code.
        shared = read() if features.shape[1] < FUSED_FROM else None

        def result(function: Function) -> Values:
            return applied(function, *(shared or read()))

        return put(stack, instruction.slot, by_function(schedule, language, instruction, result))

    stack = lax.fori_loop(ZERO, functions, compute, empty_stack(features))
    return value_of(schedule, features, language, stack, take(schedule.spans.stops, tree) - 1, ZERO)


def empty_stack(rows: Float32[Array, "rows edges"]) -> Stack:
    return jnp.zeros((STACK_SLOTS, rows.shape[1]), jnp.float32)


def by_function(
    schedule: Schedule, language: Language, instruction: Instruction, compute: Callable[[Function], Tree]
) -> Tree:
    """Call `compute` with the instruction's function."""
    branches = [partial(compute, function) for function in (*MORE_STEPS, *language.functions)]
    return lax.switch(take(schedule.opcodes, instruction.step) + len(MORE_STEPS), branches)


def operands(
    schedule: Schedule, features: Features, language: Language, stack: Stack, instruction: Instruction
) -> tuple[Values, Values]:
    value = partial(value_of, schedule, features, language, stack)
    left = value(instruction.left, instruction.slot + instruction.is_swapped)
    right = value(instruction.step - 1, instruction.slot + 1 - instruction.is_swapped)
    return left, right


def value_of(
    schedule: Schedule, features: Features, language: Language, stack: Stack, step: Index, slot: Index
) -> Values:
    """Return the value of a step: a terminal's row, a constant, or else a function's result in this slot."""
    terminal = take(schedule.opcodes, step) - constant_opcode(language) - 1
    is_function = terminal < -1
    # What is not wanted is read from the first row, which then stays in the cache.
    leaf = jnp.where(terminal >= 0, take(features, jnp.maximum(terminal, 0)), take(schedule.constants, step))
    return jnp.where(is_function, take(stack, jnp.where(is_function, slot, 0)), leaf)


def or_neutral(dial: Index, has_tree: Flag, values: Values) -> Values:
    """Return a dial's values. One that has no tree, or whose tree gives NaN, changes nothing."""
    neutral = take(jnp.asarray(np.array(list(DIALS.values()), np.float32)), dial)
    return jnp.where(has_tree & ~jnp.isnan(values), values, neutral)
