"""Our kernels inside a user's `shard_map`.

There, a value's type says along which mesh axes it varies. Loops that begin with constants would change that type, and
JAX cannot give one to a gather over a `vmap`. So a kernel is traced without such types, and only its results get them.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

from jaxgls.xla.arrays import Tree


def in_each_shard(kernel: Callable[[Any], Tree], arguments: Any) -> Tree:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return kernel(arguments)
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(arguments)))
    from jax._src.config import _check_vma  # what `check_vma=False` sets; JAX has no public way to it from inside

    with _check_vma(False):
        # An argument keeps its type until an operation makes a new value of it.
        results = jax.jit(lambda typed: kernel(jax.tree.map(lambda x: lax.select(True, x, x), typed)))(arguments)

    def typed(result: Array) -> Array:
        lacking = tuple(sorted(axes - _varying_axes(result), key=str))
        return lax.pcast(result, lacking, to="varying") if lacking else result

    return jax.tree.map(typed, results)


def _varying_axes(leaf: Any) -> frozenset:
    return jax.typeof(leaf).manual_axis_type.varying
