"""Run postfix programs over edge features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.base.checks import checked_choice
from jaxgls.rules.arithmetic import applied
from jaxgls.rules.language import STANDARD, Function, Language
from jaxgls.rules.postfix import MORE_STEPS, STACK_SLOTS, Program, with_other_data
from jaxgls.rules.tree import DIALS, EDGE, TREES
from jaxgls.xla.arrays import Flag, Index, anywhere, iota, take


def interpret(
    program: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, " edges"]:
    """`[edges]`: a program's value for each edge. `jax.grad` works through it, for the constants and the features.

    Where a division is protected, or the true slope would be infinite, the slope is 0.

    Args:
        program: From `compile_rule`.
        features: `[terminals, edges]`, as from `edge_features`.
        language: Default: the program's. It is static under `jit`.
        tree: "edge", or the dial "weight", "threshold" or "chain". It is static too.
    """
    return _interpreted(program, features, language, tree, _has_more(program))


def _has_more(programs: Program) -> Flag:
    """Under `vmap` every step computes every function, so the further ones are left out unless some rule has one."""
    opcodes: Any = programs.opcodes
    return anywhere((opcodes < 0).any()) if isinstance(opcodes, jax.core.Tracer) else (np.asarray(opcodes) < 0).any()  # type: ignore[return-value]


def _interpreted(
    program: Program, features: Float32[Array, "terminals edges"], language: Language, tree: str, more: Flag
) -> Float32[Array, " edges"]:
    if index := TREES.index(checked_choice("tree", tree, TREES)):
        return dial_values(program, features, language, jnp.int32(index - 1), more)
    return edge_values(program, features, language, more)


def edge_values(
    program: Program, features: Float32[Array, "terminals edges"], language: Language, more: Flag | None = None
) -> Float32[Array, " edges"]:
    return _run(program, features, language, jnp.int32(0), jnp.asarray(program.length), more)


def dial_values(
    program: Program,
    features: Float32[Array, "terminals edges"],
    language: Language,
    dial: Index,
    more: Flag | None = None,
) -> Float32[Array, " edges"]:
    lengths = jnp.asarray(program.dial_lengths)
    first = jnp.asarray(program.length) + jnp.sum(jnp.where(iota(len(DIALS)) < dial, lengths, 0), dtype=jnp.int32)
    values = _run(program, features, language, first, first + take(lengths, dial), more)
    return or_neutral(program, dial, values)


def or_neutral(program: Program, dial: Index, values: Float32[Array, " edges"]) -> Float32[Array, " edges"]:
    """A dial that has no tree, or whose tree gives NaN, changes nothing."""
    neutral = take(jnp.asarray(np.array(list(DIALS.values()), np.float32)), dial)
    return jnp.where((take(jnp.asarray(program.dial_lengths), dial) == 0) | jnp.isnan(values), neutral, values)


Stack = Float32[Array, "slots edges"]


class _Functions(NamedTuple):
    """In the order of their opcodes."""

    more: tuple[Function, ...]
    own: tuple[Function, ...]


def _run(
    program: Program,
    features: Float32[Array, "terminals edges"],
    language: Language,
    first: Index,
    stop: Index,
    more: Flag | None,
) -> Float32[Array, " edges"]:
    arguments = tuple(map(jnp.asarray, program[:4])), jnp.asarray(features, jnp.float32), first, stop
    with_more, without = (partial(_run_steps, _Functions(steps, language.functions)) for steps in (MORE_STEPS, ()))
    if more is None:
        return with_more(*arguments)
    if not isinstance(more, jax.core.Tracer):
        return (with_more if more else without)(*arguments)
    # Without the checkpoint, a gradient would write what either branch saves, whichever is taken.
    return lax.cond(more, jax.checkpoint(with_more), without, *arguments)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run_steps(
    functions: _Functions,
    code: tuple[Array, ...],
    features: Float32[Array, "terminals edges"],
    first: Index,
    stop: Index,
) -> Float32[Array, " edges"]:
    return lax.fori_loop(first, stop, partial(_step, lax.switch, functions, code, features), _empty(features))[0]


@_run_steps.defjvp
def _with_derivative(functions: _Functions, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """JAX can only reverse a loop whose length it knows, so here all of a program's places take a turn."""
    (opcodes, constants, slots, swapped), features, first, stop = primals
    # Those that are not due put a constant where nothing reads it.
    is_due = (iota(len(opcodes)) >= first) & (iota(len(opcodes)) < stop)
    opcodes, slots = jnp.where(is_due, opcodes, len(functions.own)), jnp.where(is_due, slots, STACK_SLOTS)

    def run(constants: Array, features: Array) -> Array:
        step = partial(_step, _every_branch, functions, (opcodes, constants, slots, swapped), features)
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
    functions: _Functions,
    code: tuple[Array, ...],
    features: Float32[Array, "terminals edges"],
    index: Index,
    stack: Stack,
) -> Stack:
    (opcodes, constants, slots, swapped), constant_code = code, len(functions.own)
    opcode, slot = take(opcodes, index), take(slots, index)

    def of_operands(function: Function, stack: Stack) -> Float32[Array, " edges"]:
        swap = take(swapped, index).astype(jnp.int32)
        return applied(function, take(stack, slot + swap), take(stack, slot + 1 - swap))

    leaves = (
        lambda _: jnp.full(features.shape[1], take(constants, index), jnp.float32),
        lambda _: take(features, opcode - constant_code - 1),
    )
    branches = [*(partial(of_operands, function) for function in (*functions.more, *functions.own)), *leaves]
    values = switch(opcode + len(functions.more), branches, stack)
    return lax.dynamic_update_index_in_dim(stack, values, slot, 0)


def interpret_population(
    programs: Program, features: Float32[Array, "terminals edges"], language: Language = STANDARD, tree: str = EDGE
) -> Float32[Array, "rules edges"]:
    """`[rules, edges]`: `interpret` for a stack of programs, from `compile_rules`."""
    each = partial(_interpreted, features=features, language=language, tree=tree, more=_has_more(programs))
    return jax.vmap(each)(with_other_data(programs, ()))
