"""An interpreter whose steps do not depend on the rule: it computes all functions of one depth together."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int16, Int32

from jaxgls.rules.arithmetic import applied
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import (
    MAX_STEPS,
    MORE_STEPS,
    Program,
    arity_of,
    constant_opcode,
    depth_of_steps,
    is_known,
    is_then,
    spans_of,
    takes,
)
from jaxgls.rules.tree import TREES, Rule, nodes_of
from jaxgls.xla import exact
from jaxgls.xla.arrays import Flag, Index, Scalar, count, iota, take

USUAL_DEPTH = 8  # evolution's default limit. These tiers are unrolled, and deeper ones are a loop
STORED_TIERS = (5, 2)
WIDEST = (MAX_STEPS + 1) // 3  # each function of a tier has a node below it, and all but one have one above

Values = Float32[Array, "_nodes edges"]


class Operands(NamedTuple):
    source: Int16[Array, " nodes"]  # numbers the terminals, then the constant, then the functions of the next tier
    constant: Float32[Array, " nodes"]


class Tiers(NamedTuple):
    """A program's functions, sorted by tree and then by depth."""

    opcodes: Int16[Array, " steps"]
    left: Operands
    right: Operands
    roots: Operands  # one for each tree
    starts: Int16[Array, " trees*steps+1"]  # of each tree's tiers
    depth: Scalar
    has_more: Flag  # whether it has one of the further functions
    is_valid: Flag  # whether the steps make trees


class Extent(NamedTuple):
    """What suffices for all the programs of a pool. Arrays, in place of plain values, make a loop depend on data."""

    depth: int | Scalar = USUAL_DEPTH
    more: bool | Flag = False  # whether any has one of the further functions


def extent_of(rules: Sequence[Rule]) -> Extent:
    """Few different ones, since each compiles anew."""
    depth = max(USUAL_DEPTH, 1 << (max(map(depth_of_steps, rules)) - 1).bit_length())
    return Extent(depth, any(map(has_more_functions, rules)))


def has_more_functions(rule: Rule) -> bool:
    return not rule.language.more_arities.keys().isdisjoint(nodes_of(rule))


def tiers_of(program: Program) -> Tiers:
    language = program.language
    opcodes = jnp.asarray(program.opcodes, jnp.int32)
    step = iota(len(opcodes))
    spans = spans_of(program)
    is_in_tree = (step >= spans.firsts[:, None]) & (step < spans.stops[:, None])
    is_used = is_in_tree.any(axis=0)
    is_function = is_used & (opcodes < constant_opcode(language))
    tree = lax.argmax(is_in_tree, 0, jnp.int32)

    # The height is that of a stack machine's stack after each step. A function's left operand is the latest step of
    # its own height, and its subtree begins at the latest leaf of that height.
    rise = jnp.where(is_used, 1 - arity_of(opcodes, language), 0)
    height = jnp.cumsum(rise, dtype=jnp.int32)
    by_height = lax.sort_key_val(jnp.where(is_used, height, -1), step)[1]
    left = jnp.zeros_like(step).at[by_height].set(jnp.roll(by_height, 1))
    right = jnp.maximum(step - 1, 0)
    first_leaf = by_height[lax.cummax(jnp.where(is_function[by_height], 0, step))]

    # A node's depth is the number of subtrees that it lies in.
    opened = jnp.zeros_like(step).at[first_leaf].add(count(is_function[by_height]))
    depth = jnp.cumsum(opened - count(is_function), dtype=jnp.int32)
    unused = len(TREES) * len(step)
    tier = jnp.where(is_function, tree * len(step) + depth, unused)
    sizes = jnp.zeros(unused + 1, jnp.int32).at[tier].add(1)
    starts = jnp.cumsum(sizes, dtype=jnp.int32) - sizes
    order = lax.sort_key_val(tier, step)[1]
    place = jnp.zeros_like(step).at[order].set(step) - starts[tier]

    terminals = len(language.terminals)
    source = jnp.where(opcodes == constant_opcode(language), terminals, opcodes - constant_opcode(language) - 1)
    source = jnp.where(is_function, terminals + 1 + place, source)

    def operands(steps: Int32[Array, " nodes"]) -> Operands:
        return Operands(source[steps].astype(jnp.int16), jnp.asarray(program.constants, jnp.float32)[steps])

    # In a tree, the stack is never lower than after its first step, and it ends that high.
    floor = (height - rise)[spans.firsts] + 1
    is_sound = (~is_used | (is_known(opcodes, language) & (height >= floor[tree]))).all()
    is_sound &= (~is_function | takes(opcodes, opcodes[left], opcodes[right])).all()
    roots = spans.stops - 1
    is_joined = ((spans.lengths == 0) | ((height[roots] == floor) & ~is_then(opcodes[roots]))).all()
    is_valid = is_sound & is_joined & (spans.lengths[0] > 0)
    return Tiers(
        opcodes=opcodes[order].astype(jnp.int16),
        left=operands(left[order]),
        right=operands(right[order]),
        roots=operands(roots),
        starts=starts.astype(jnp.int16),
        depth=jnp.where(is_valid, depth.max(), 0),
        has_more=(is_function & (opcodes < 0)).any(),
        is_valid=is_valid,
    )


def extent_for(tiers: Tiers) -> Extent:
    """Return the extent of a stack of programs that are only known on the device."""
    return Extent(tiers.depth.max(), tiers.has_more.any())


def interpret_tiers(
    tiers: Tiers, features: Float32[Array, "terminals edges"], language: Language, tree: Index, extent: Extent
) -> Float32[Array, " edges"]:
    """Return what `interpreter.tree_values` does, for a program within this extent."""
    terminals, (depth, more) = np.int32(len(features)), extent

    def value(operands: Operands, row: Index, below: Values | None) -> Float32[Array, " edges"]:
        source = take(operands.source, row)
        leaf = jnp.where(source == terminals, take(operands.constant, row), take(features, source))
        return exact.flushed(
            leaf if below is None else jnp.where(source > terminals, take(below, source - terminals - 1), leaf)
        )

    def tier(level: int | Scalar, width: int, below: Values | None, more: bool) -> Values:
        steps = MORE_STEPS if more else ()

        def function(row: Index) -> Float32[Array, " edges"]:
            left, right = value(tiers.left, row, below), value(tiers.right, row, below)
            opcode, values = take(tiers.opcodes, row), left
            for code, one in enumerate((*steps, *language.functions), -len(steps)):
                values = jnp.where(opcode == code, applied(one, left, right, exact.divide), values)
            return values

        return jax.vmap(function)(take(tiers.starts, tree * len(tiers.opcodes) + level) + iota(width))

    below = deep = None
    if not isinstance(depth, int) or depth > USUAL_DEPTH:
        # Where only the data tell of further functions, the loop has them, and then takes over all the tiers.
        first = np.int32(USUAL_DEPTH) if isinstance(more, bool) else jnp.where(more, 0, np.int32(USUAL_DEPTH))
        below = deep = lax.fori_loop(
            first,
            np.int32(depth) if isinstance(depth, int) else depth,
            lambda done, below: tier(depth + first - 1 - done, WIDEST, below, more is not False),
            jnp.zeros((WIDEST, features.shape[1]), jnp.float32),
        )
    for level in reversed(range(USUAL_DEPTH)):
        below = tier(level, 2**level, below, more is True)
        # A tier that is fused into the next is not stored, but its code stands there once for each operand.
        below = lax.optimization_barrier(below) if level in STORED_TIERS else below
    root = value(tiers.roots, tree, below)
    return root if isinstance(more, bool) else jnp.where(more, value(tiers.roots, tree, deep), root)
