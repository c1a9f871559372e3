"""The interpreter's derivatives in reverse mode. They take as many steps as the tree has functions."""

from collections.abc import Callable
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
CPU_BLOCK, ACCELERATOR_BLOCK = 512, 2048

Tape = Float32[Array, "operands edges"]  # two rows for each instruction


class Share(NamedTuple):
    """The weights that reach one step, for one block of edges."""

    step: Index
    first_edge: Index
    weights: Values
    is_due: Flag


Collect = Callable[[Array, Share], Array]  # adds a share to the slopes so far


def constants_slopes(
    schedule: Schedule, features: Features, language: Language, tree: Index, weights: Values
) -> Float32[Array, " steps"]:
    """Return the slope of a weighted sum of a tree's values, for each step that is a constant."""

    def collect(slopes: Array, share: Share) -> Array:
        is_constant = share.is_due & (take(schedule.opcodes, share.step) == constant_opcode(language))
        # A sum of floats does not vectorise, and most steps are no constant.
        total = lax.cond(is_constant, share.weights.sum, lambda: jnp.float32(0))
        return put(slopes, share.step, take(slopes, share.step) + total)

    return _collected(collect, jnp.zeros_like(schedule.constants), schedule, features, language, tree, weights)


def features_slopes(
    schedule: Schedule, features: Features, language: Language, tree: Index, weights: Values
) -> Features:
    """Return the slope of the same sum for each feature."""

    def collect(slopes: Array, share: Share) -> Array:
        terminal = take(schedule.opcodes, share.step) - constant_opcode(language) - 1
        corner = jnp.maximum(terminal, 0), share.first_edge
        added = jnp.where(share.is_due & (terminal >= 0), share.weights, 0)[None]
        return lax.dynamic_update_slice(slopes, lax.dynamic_slice(slopes, corner, added.shape) + added, corner)

    return _collected(collect, jnp.zeros_like(features), schedule, features, language, tree, weights)


def _collected(
    collect: Collect,
    slopes: Array,
    schedule: Schedule,
    features: Features,
    language: Language,
    tree: Index,
    weights: Values,
) -> Array:
    edges = len(weights)

    def add_block(number: Index, so_far: tuple[Tape, Array]) -> tuple[Tape, Array]:
        tape, slopes = so_far
        block = tape.shape[1]
        first = jnp.minimum(number * block, edges - block)  # the last block may overlap the one before
        in_block = partial(lax.dynamic_slice_in_dim, start_index=first, slice_size=block, axis=-1)
        own_weights = jnp.where(first + iota(block) >= number * block, in_block(weights), 0)
        at_root = Share(take(schedule.spans.stops, tree) - 1, first, own_weights, jnp.bool_(True))
        tape = _recorded(schedule, in_block(features), language, tree, tape)
        return tape, _swept(collect, slopes, schedule, language, tree, tape, at_root)

    def in_blocks(block: int) -> Array:
        blank = jnp.zeros((2 * len(schedule.opcodes), min(block, edges)), jnp.float32)
        return lax.fori_loop(ZERO, jnp.int32(-(-edges // block)), add_block, (blank, slopes))[1]

    return lax.platform_dependent(cpu=partial(in_blocks, CPU_BLOCK), default=partial(in_blocks, ACCELERATOR_BLOCK))


def _recorded(schedule: Schedule, features: Features, language: Language, tree: Index, tape: Tape) -> Tape:
    """Compute the tree, and write each function's operands to the tape."""
    # Under `vmap` all lanes make the same trips, or each trip would copy the tape. Spare ones come first here.
    trips = highest(take(schedule.functions, tree))

    def compute(done: Index, so_far: tuple[Stack, Tape]) -> tuple[Stack, Tape]:
        stack, tape = so_far
        number = trips - 1 - done
        instruction = instruction_of(schedule, tree, number)
        left, right = operands(schedule, features, language, stack, instruction)
        tape = put(put(tape, 2 * number, left), 2 * number + 1, right)
        result = by_function(schedule, language, instruction, lambda function: applied(function, *_row(tape, number)))
        return put(stack, instruction.slot, result), tape

    return lax.fori_loop(ZERO, trips, compute, (empty_stack(features), tape))[1]


def _row(tape: Tape, number: Index) -> tuple[Values, Values]:
    return take(tape, 2 * number), take(tape, 2 * number + 1)


def _swept(
    collect: Collect, slopes: Array, schedule: Schedule, language: Language, tree: Index, tape: Tape, at_root: Share
) -> Array:
    """Hand the weights down from the root to the leaves. A function's weights wait in the slot of its result."""
    functions = take(schedule.functions, tree)

    def hand_down(number: Index, so_far: tuple[Stack, Array]) -> tuple[Stack, Array]:
        stack, slopes = so_far
        instruction = instruction_of(schedule, tree, number)
        weights = take(stack, instruction.slot)

        def shares(function: Function) -> tuple[Values, Values]:
            return jax.vjp(partial(applied, function), *_row(tape, number))[1](weights)

        steps = instruction.left, instruction.step - 1
        slots = instruction.slot + instruction.is_swapped, instruction.slot + 1 - instruction.is_swapped
        for step, slot, share in zip(steps, slots, by_function(schedule, language, instruction, shares), strict=True):
            stack = put(stack, slot, share)
            slopes = collect(slopes, Share(step, at_root.first_edge, share, number < functions))
        return stack, slopes

    start = put(empty_stack(tape), ZERO, at_root.weights), collect(slopes, at_root)
    return lax.fori_loop(ZERO, highest(functions), hand_down, start)[1]
