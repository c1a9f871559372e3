"""Gathers that stay one-dimensional under `vmap`.

JAX pairs each index with its place in the batch, and on a GPU, XLA spends a kernel on storing those pairs. One index
into the flattened table is plain arithmetic, which it fuses.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Shaped, UInt32

are_wanted = ContextVar("flat gathers", default=False)


@contextmanager
def flat_gathers() -> Iterator[None]:
    """For every `arrays.take` that is traced meanwhile. They cannot be differentiated."""
    token = are_wanted.set(True)
    try:
        yield
    finally:
        are_wanted.reset(token)


@jax.custom_batching.custom_vmap
def _rows(table: Shaped[Array, "rows *row"], index: UInt32[Array, "*shape"]) -> Shaped[Array, "..."]:
    dimensions = lax.GatherDimensionNumbers(tuple(range(index.ndim, index.ndim + table.ndim - 1)), (0,), (0,))
    return lax.gather(table, index[..., None], dimensions, (1, *table.shape[1:]), mode="promise_in_bounds")


@_rows.def_vmap
def _batched_rows(size: int, is_batched: list[bool], table: Array, index: Array) -> tuple[Array, bool]:
    if is_batched[0]:
        rows, index = table.shape[1], index if is_batched[1] else lax.broadcast(index, (size,))
        index = lax.broadcasted_iota(jnp.uint32, index.shape, 0) * rows + jnp.minimum(index, rows - 1)
        table = table.reshape(size * rows, *table.shape[2:])
    return rows_of(table, index), True


rows_of = jax.jit(_rows, inline=True)  # traced once for each shape


def own_row(table: Shaped[Array, "rows *row"], place: Array, batch_axes: int = 0) -> Shaped[Array, "*row"]:
    """`table[place]`, where the innermost `vmap` over `place` counts the rows from 0 and is not over the table.

    That `vmap` then only takes the rows for its own axis, and nothing is gathered.
    """

    @jax.custom_batching.custom_vmap
    def row(table: Array, place: Array) -> Array:
        return lax.dynamic_index_in_dim(table, place, batch_axes, keepdims=False)

    @row.def_vmap
    def batched(size: int, is_batched: list[bool], table: Array, place: Array) -> tuple[Array, bool]:
        if is_batched[1]:
            return jnp.moveaxis(table, batch_axes, 0), True
        return own_row(table, place, batch_axes + 1), True

    return row(table, place)
