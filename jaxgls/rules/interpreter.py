"""Run postfix programs over edge features."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.arrays import take
from jaxgls.rules.language import PROTECTED_BELOW, STANDARD, Language
from jaxgls.rules.postfix import STACK_SLOTS, Program


def protected_divide(a: Float32[Array, " edges"], b: Float32[Array, " edges"]) -> Float32[Array, " edges"]:
    return jnp.where(jnp.abs(b) > PROTECTED_BELOW, a / b, 1)


_BUILT_IN = {"+": lax.add, "-": lax.sub, "*": lax.mul, "/": protected_divide, "min": lax.min, "max": lax.max}


def interpret(
    program: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD
) -> Float32[Array, " edges"]:
    """One program's utility for every edge."""
    opcodes, constants, slots, swapped = map(jnp.asarray, program[:4])
    features = jnp.asarray(features, jnp.float32)
    constant_code = len(language.functions)

    def step(index: Array, stack: Float32[Array, "slots edges"]) -> Float32[Array, "slots edges"]:
        opcode, slot = take(opcodes, index), take(slots, index)
        swap = take(swapped, index).astype(jnp.int32)
        left, right = take(stack, slot + swap), take(stack, slot + 1 - swap)
        result = jnp.where(
            opcode == constant_code, take(constants, index), take(features, jnp.maximum(opcode - constant_code - 1, 0))
        )
        for code, function in enumerate(language.functions):
            apply = function.apply or _BUILT_IN[function.name]
            result = jnp.where(opcode == code, apply(*(left, right)[: function.arity]).astype(jnp.float32), result)
        return lax.dynamic_update_index_in_dim(stack, result, slot, 0)

    stack = jnp.zeros((STACK_SLOTS + 1, features.shape[1]), jnp.float32)
    return lax.fori_loop(jnp.int32(0), jnp.asarray(program.length), step, stack)[0]


def interpret_population(
    programs: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD
) -> Float32[Array, "rules edges"]:
    """Every program's utility for every edge."""
    return jax.vmap(lambda program: interpret(program, features, language))(programs)
