"""Our kernels inside a user's `shard_map`.

There, a value's type says along which mesh axes it varies. Loops that begin with constants would change that type, and
JAX cannot give one to a gather over a `vmap`. So a kernel runs in a `shard_map` of its own that keeps no such types.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxgls.xla.arrays import Tree


def in_each_shard(kernel: Callable[[Any], Tree], arguments: Any) -> Tree:
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return kernel(arguments)
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(arguments)))

    def typed(result: Array) -> Array:
        lacking = tuple(sorted(axes - _varying_axes(result), key=str))
        return lax.pcast(result, lacking, to="varying") if lacking else result

    def untyped(arguments: Any) -> Tree:
        # An argument keeps its type until an operation makes a new value of it.
        return kernel(jax.tree.map(lambda leaf: lax.select(True, leaf, leaf), arguments))

    whole = PartitionSpec()
    return jax.tree.map(typed, jax.shard_map(untyped, in_specs=whole, out_specs=whole, check_vma=False)(arguments))


def _varying_axes(leaf: Any) -> frozenset:
    return jax.typeof(leaf).manual_axis_type.varying
