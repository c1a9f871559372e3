"""Run postfix programs over edge features."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import blaming
from jaxgls.rules.language import PROTECTED_BELOW, STANDARD, Language
from jaxgls.rules.postfix import STACK_SLOTS, Program
from jaxgls.rules.tree import DIALS, EDGE, TREES
from jaxgls.xla.arrays import Index, iota, take

Binary = Callable[[Float32[Array, " edges"], Float32[Array, " edges"]], Float32[Array, " edges"]]


def _built_in(divide: Binary) -> dict[str, Binary]:
    def protected_divide(a: Float32[Array, " edges"], b: Float32[Array, " edges"]) -> Float32[Array, " edges"]:
        return jnp.where(jnp.abs(b) > PROTECTED_BELOW, divide(a, b), 1)

    return {"+": lax.add, "-": lax.sub, "*": lax.mul, "/": protected_divide, "min": lax.min, "max": lax.max}


def interpret(
    program: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, " edges"]:
    """One program's utility for every edge, or the value that its tree for a dial has there."""
    index = TREES.index(checked_choice("tree", tree, TREES))
    if index:
        return interpret_dial(program, features, language, jnp.int32(index - 1))
    return _run(program, features, language, jnp.int32(0), jnp.asarray(program.length))


def interpret_dial(
    program: Program, features: Float32[Array, "terminals edges"], language: Language, dial: Index
) -> Float32[Array, " edges"]:
    lengths = jnp.asarray(program.dial_lengths)
    first = jnp.asarray(program.length) + jnp.sum(jnp.where(iota(len(DIALS)) < dial, lengths, 0), dtype=jnp.int32)
    values = _run(program, features, language, first, first + take(lengths, dial))
    return or_neutral(program, dial, values)


def or_neutral(program: Program, dial: Index, values: Float32[Array, " edges"]) -> Float32[Array, " edges"]:
    """A dial that has no tree, or whose tree gives NaN, changes nothing."""
    neutral = take(jnp.asarray(np.array(list(DIALS.values()), np.float32)), dial)
    return jnp.where((take(jnp.asarray(program.dial_lengths), dial) == 0) | jnp.isnan(values), neutral, values)


def apply_function(
    language: Language,
    opcode: Index,
    operands: tuple[Array, Array],
    otherwise: Float32[Array, " edges"],
    divide: Binary = jnp.divide,
) -> Float32[Array, " edges"]:
    for code, function in enumerate(language.functions):
        apply: Callable[..., Array] = function.apply or _built_in(divide)[function.name]
        with blaming(f"the function '{function.name}'"):
            values = jnp.broadcast_to(apply(*operands[: function.arity]), otherwise.shape).astype(jnp.float32)
        otherwise = jnp.where(opcode == code, values, otherwise)
    return otherwise


def _run(
    program: Program, features: Float32[Array, "terminals edges"], language: Language, first: Index, stop: Index
) -> Float32[Array, " edges"]:
    opcodes, constants, slots, swapped = map(jnp.asarray, program[:4])
    features = jnp.asarray(features, jnp.float32)
    constant_code = len(language.functions)

    def step(index: Array, stack: Float32[Array, "slots edges"]) -> Float32[Array, "slots edges"]:
        opcode, slot = take(opcodes, index), take(slots, index)
        swap = take(swapped, index).astype(jnp.int32)
        left, right = take(stack, slot + swap), take(stack, slot + 1 - swap)
        leaf = jnp.where(
            opcode == constant_code, take(constants, index), take(features, jnp.maximum(opcode - constant_code - 1, 0))
        )
        return lax.dynamic_update_index_in_dim(stack, apply_function(language, opcode, (left, right), leaf), slot, 0)

    stack = jnp.zeros((STACK_SLOTS + 1, features.shape[1]), jnp.float32)
    return lax.fori_loop(first, stop, step, stack)[0]


def interpret_population(
    programs: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, "rules edges"]:
    """`interpret` for a stack of programs."""
    return jax.vmap(lambda program: interpret(program, features, language, tree))(programs)
