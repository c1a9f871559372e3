"""Run postfix programs over edge features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.base.checks import checked_choice
from jaxgls.base.functions import blaming
from jaxgls.rules.language import PROTECTED_BELOW, STANDARD, Function, Language
from jaxgls.rules.postfix import STACK_SLOTS, Program
from jaxgls.rules.tree import DIALS, EDGE, TREES
from jaxgls.xla.arrays import Index, iota, take

Binary = Callable[[Float32[Array, " edges"], Float32[Array, " edges"]], Float32[Array, " edges"]]


def _built_in(divide: Binary) -> dict[str, Binary]:
    def protected_divide(a: Float32[Array, " edges"], b: Float32[Array, " edges"]) -> Float32[Array, " edges"]:
        is_safe = jnp.abs(b) > PROTECTED_BELOW
        return jnp.where(is_safe, divide(a, jnp.where(is_safe, b, 1)), 1)  # a slope that is dropped must be finite too

    return {"+": lax.add, "-": lax.sub, "*": lax.mul, "/": protected_divide, "min": lax.min, "max": lax.max}


def interpret(
    program: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, " edges"]:
    """`[edges]`: a program's value for each edge. `jax.grad` works through it, for the constants and the features.

    Args:
        program: From `compile_rule`.
        features: `[terminals, edges]`, as from `edge_features`.
        language: Default: the program's. It is static under `jit`.
        tree: "edge", or the dial "weight", "threshold" or "chain". It is static too.
    """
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


def applied(
    function: Function, left: Float32[Array, " edges"], right: Float32[Array, " edges"], divide: Binary = jnp.divide
) -> Float32[Array, " edges"]:
    apply: Callable[..., Array] = function.apply or _built_in(divide)[function.name]
    with blaming(f"the function '{function.name}'", function.apply):
        return jnp.broadcast_to(apply(*(left, right)[: function.arity]), left.shape).astype(jnp.float32)


Stack = Float32[Array, "slots edges"]


def _run(
    program: Program, features: Float32[Array, "terminals edges"], language: Language, first: Index, stop: Index
) -> Float32[Array, " edges"]:
    arrays = tuple(map(jnp.asarray, program[:4]))
    return _run_steps(language, arrays, jnp.asarray(features, jnp.float32), first, stop)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run_steps(
    language: Language, code: tuple[Array, ...], features: Float32[Array, "terminals edges"], first: Index, stop: Index
) -> Float32[Array, " edges"]:
    return lax.fori_loop(first, stop, partial(_step, lax.switch, language, code, features), _empty(features))[0]


@_run_steps.defjvp
def _with_derivative(language: Language, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """JAX can only reverse a loop whose length it knows, so here all of a program's places take a turn."""
    (opcodes, constants, slots, swapped), features, first, stop = primals
    # Those that are not due put a constant where nothing reads it.
    is_due = (iota(len(opcodes)) >= first) & (iota(len(opcodes)) < stop)
    opcodes, slots = jnp.where(is_due, opcodes, len(language.functions)), jnp.where(is_due, slots, STACK_SLOTS)

    def run(constants: Array, features: Array) -> Array:
        step = partial(_step, _every_branch, language, (opcodes, constants, slots, swapped), features)
        return lax.scan(lambda stack, index: (step(index, stack), None), _empty(features), iota(len(opcodes)))[0][0]

    return jax.jvp(run, (constants, features), (tangents[0][1], tangents[1]))


def _every_branch(index: Index, branches: Sequence[Callable[[Stack], Array]], stack: Stack) -> Array:
    """As `lax.switch`, whose derivative JAX cannot reverse under `vmap`.

    A branch whose result is dropped must not see the stack: an infinite slope would make NaN of all.
    """
    index = jnp.minimum(index, len(branches) - 1)
    return lax.select_n(index, *(branch(jnp.where(index == k, stack, 1)) for k, branch in enumerate(branches)))


def _empty(features: Float32[Array, "terminals edges"]) -> Stack:
    return jnp.zeros((STACK_SLOTS + 1, features.shape[1]), jnp.float32)


def _step(
    switch: Callable[..., Array],
    language: Language,
    code: tuple[Array, ...],
    features: Float32[Array, "terminals edges"],
    index: Index,
    stack: Stack,
) -> Stack:
    (opcodes, constants, slots, swapped), constant_code = code, len(language.functions)
    opcode, slot = take(opcodes, index), take(slots, index)

    def of_operands(function: Function, stack: Stack) -> Float32[Array, " edges"]:
        swap = take(swapped, index).astype(jnp.int32)
        return applied(function, take(stack, slot + swap), take(stack, slot + 1 - swap))

    leaves = (
        lambda _: jnp.full(features.shape[1], take(constants, index), jnp.float32),
        lambda _: take(features, opcode - constant_code - 1),
    )
    values = switch(opcode, [*(partial(of_operands, function) for function in language.functions), *leaves], stack)
    return lax.dynamic_update_index_in_dim(stack, values, slot, 0)


def interpret_population(
    programs: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, "rules edges"]:
    """`[rules, edges]`: `interpret` for a stack of programs, from `compile_rules`."""
    return jax.vmap(lambda program: interpret(program, features, language, tree))(programs)
