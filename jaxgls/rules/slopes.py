"""The interpreter's derivative in reverse mode. It takes as many steps as the tree has functions."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.rules.arithmetic import applied
from jaxgls.rules.interpreter import Features, Stack, Values, by_function, empty_stack, operands
from jaxgls.rules.language import Function, Language
from jaxgls.rules.postfix import constant_opcode
from jaxgls.rules.schedule import Schedule, instruction_of
from jaxgls.xla.arrays import ZERO, Flag, Index, highest, iota, put, take

# The tape has room for every step that a program may have, so it is kept small by taking the edges in blocks.
CPU_BLOCK, ACCELERATOR_BLOCK = 256, 2048

Tape = Float32[Array, "steps 2 edges"]  # the operands of each instruction


class Slopes(NamedTuple):
    constants: Float32[Array, " steps"]
    features: Features


def slopes_of(schedule: Schedule, features: Features, language: Language, tree: Index, weights: Values) -> Slopes:
    """Return the slopes of a weighted sum of a tree's values."""
    in_blocks = partial(_in_blocks, schedule, features, language, tree, weights)
    return lax.platform_dependent(cpu=partial(in_blocks, CPU_BLOCK), default=partial(in_blocks, ACCELERATOR_BLOCK))


def _in_blocks(
    schedule: Schedule, features: Features, language: Language, tree: Index, weights: Values, most: int
) -> Slopes:
    edges = len(weights)
    block = min(most, edges)

    def add_block(number: Index, so_far: tuple[Tape, Slopes]) -> tuple[Tape, Slopes]:
        tape, slopes = so_far
        first = jnp.minimum(number * block, edges - block)  # the last block may overlap the one before
        in_block = partial(lax.dynamic_slice_in_dim, start_index=first, slice_size=block, axis=-1)
        own_weights = jnp.where(first + iota(block) >= number * block, in_block(weights), 0)
        tape = _recorded(schedule, in_block(features), language, tree, tape)
        own = _swept(schedule, language, tree, tape, own_weights, Slopes(slopes.constants, in_block(slopes.features)))
        return tape, Slopes(own.constants, lax.dynamic_update_slice_in_dim(slopes.features, own.features, first, 1))

    blank_tape = jnp.zeros((len(schedule.opcodes), 2, block), jnp.float32)
    level = Slopes(jnp.zeros_like(schedule.constants), jnp.zeros_like(features))
    return lax.fori_loop(ZERO, jnp.int32(-(-edges // block)), add_block, (blank_tape, level))[1]


def _recorded(schedule: Schedule, features: Features, language: Language, tree: Index, tape: Tape) -> Tape:
    """Compute the tree, and write each function's operands to the tape."""
    # Under `vmap` all lanes make the same trips, or each trip would copy the tape. Spare ones come first here.
    trips = highest(take(schedule.functions, tree))

    def compute(done: Index, so_far: tuple[Stack, Tape]) -> tuple[Stack, Tape]:
        stack, tape = so_far
        instruction = instruction_of(schedule, tree, trips - 1 - done)
        left, right = operands(schedule, features, language, stack, instruction)
        result = by_function(schedule, language, instruction, lambda function: applied(function, left, right))
        return put(stack, instruction.slot, result), put(tape, trips - 1 - done, jnp.stack([left, right]))

    return lax.fori_loop(ZERO, trips, compute, (empty_stack(features), tape))[1]


def _swept(schedule: Schedule, language: Language, tree: Index, tape: Tape, weights: Values, slopes: Slopes) -> Slopes:
    """Hand the weights down from the root to the leaves. A function's weights wait in the slot of its result."""
    functions = take(schedule.functions, tree)

    def handed(
        so_far: tuple[Stack, Slopes], step: Index, slot: Index, share: Values, is_due: Flag
    ) -> tuple[Stack, Slopes]:
        stack, slopes = so_far
        terminal = take(schedule.opcodes, step) - constant_opcode(language) - 1
        row = jnp.maximum(terminal, 0)
        by_constant = take(slopes.constants, step) + jnp.where(is_due & (terminal == -1), share.sum(), 0)
        by_feature = take(slopes.features, row) + jnp.where(is_due & (terminal >= 0), share, 0)
        return put(stack, slot, share), Slopes(
            put(slopes.constants, step, by_constant), put(slopes.features, row, by_feature)
        )

    def hand_down(number: Index, so_far: tuple[Stack, Slopes]) -> tuple[Stack, Slopes]:
        step, left, slot, is_swapped = instruction = instruction_of(schedule, tree, number)

        def shares(function: Function) -> tuple[Values, Values]:
            return jax.vjp(partial(applied, function), *take(tape, number))[1](take(so_far[0], slot))

        to_left, to_right = by_function(schedule, language, instruction, shares)
        so_far = handed(so_far, left, slot + is_swapped, to_left, number < functions)
        return handed(so_far, step - 1, slot + 1 - is_swapped, to_right, number < functions)

    root = take(schedule.spans.stops, tree) - 1
    start = handed((empty_stack(slopes.features), slopes), root, ZERO, weights, jnp.bool_(True))
    return lax.fori_loop(ZERO, highest(functions), hand_down, start)[1]
