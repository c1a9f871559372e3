"""Indexing and control flow that stay cheap inside a compiled loop, and under `vmap`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int32, Shaped

from jaxgls.xla import flat_gathers

Tree = TypeVar("Tree")
Index = Int32[Array, ""]
Scalar = Int32[Array, ""]
Flag = Bool[Array, ""]

ZERO = cast(Scalar, np.int32(0))  # a plain 0 would widen in 64-bit mode, and jnp would start the backend on import


class View(NamedTuple):
    """Part of a flat array, such as one lane's of what many share. It is read in place, not copied out."""

    values: Shaped[Array, " everything"]
    offset: Index


@dataclass(frozen=True, eq=False)
class Window:
    """Part of a copy from `windows.copied`. Its indices are masked, and so need no clamping."""

    values: Shaped[Array, " everything"]
    offset: int
    size: int

    def __len__(self) -> int:
        return self.size

    @property
    def mask(self) -> int:
        return (1 << (self.size - 1).bit_length()) - 1


Table = Shaped[Array, " entries"] | View | Window


def _unsigned(index: Any) -> Array:
    """XLA clamps every index; an unsigned one takes two instructions for that instead of five."""
    return lax.convert_element_type(index, jnp.uint32)


def _located(table: Table, index: Any) -> tuple[Array, Array]:
    if isinstance(table, View):
        return table.values, _unsigned(table.offset + index)
    if isinstance(table, Window):
        return table.values, np.uint32(table.offset) + (_unsigned(index) & np.uint32(table.mask))
    return table, _unsigned(index)


def take(table: Table, index: Any) -> Array:
    """`table[index]`. An index out of range reads some other entry, so its result must be masked."""
    table, index = _located(table, index)
    if flat_gathers.are_wanted.get():
        return flat_gathers.rows_of(table, index)
    if index.ndim == 0:
        return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
    dimensions = lax.GatherDimensionNumbers((), (0,), (0,))
    return lax.gather(table, index[..., None], dimensions, (1,), mode="promise_in_bounds")


def take_run(table: Table, start: Index, size: int) -> Shaped[Array, " size"]:
    """`table[start : start + size]`, which must lie within the table."""
    if flat_gathers.are_wanted.get():
        return take(table, start + iota(size))
    return lax.dynamic_slice_in_dim(*_located(table, start), size, allow_negative_indices=False)


def as_array(table: Table, size: int) -> Shaped[Array, " size"]:
    if isinstance(table, View | Window):
        return lax.dynamic_slice_in_dim(table.values, _unsigned(table.offset), size, allow_negative_indices=False)
    return table


def put(array: Shaped[Array, "entries *row"], start: Index, values: Any) -> Shaped[Array, "entries *row"]:
    """Write a value, or a run of them. Unlike `.at[].set`, this is no scatter, which would split the kernel."""
    update = jnp.asarray(values, array.dtype).reshape(-1, *array.shape[1:])
    return lax.dynamic_update_slice_in_dim(array, update, _unsigned(start), 0, allow_negative_indices=False)


def iota(size: int) -> Int32[Array, " size"]:
    return lax.iota(jnp.int32, size)


def side_by_side(arrays: Sequence[Int32[Array, " _size"]], margin: int = 0) -> list[View]:
    """Copies in one array, with so many zeros at either end.

    XLA:CPU would make `concatenate` a loop with a branch at every element, or compute an entry anew for each reader.
    """
    offsets = np.cumsum([margin, *map(len, arrays)], dtype=np.int32)
    joined = jnp.zeros(offsets[-1] + margin, jnp.int32)
    for offset, values in zip(offsets, arrays, strict=False):
        joined = put(joined, lax.optimization_barrier(offset), values)
    return [View(joined, offset) for offset in offsets[:-1]]


def count(flags: Bool[Array, "*shape"]) -> Int32[Array, "*shape"]:
    return flags.astype(jnp.int32)


def stacked(scalars: Sequence[Shaped[Array, ""]]) -> Shaped[Array, " size"]:
    """`stack`, in a form that a GPU computes where it is read."""
    place = iota(len(scalars))
    return reduce(lambda rest, k: jnp.where(place == k, scalars[k], rest), range(1, len(scalars)), scalars[0])


def choose(condition: Flag, if_true: Tree, if_false: Tree) -> Tree:
    """`where` over pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


@jax.custom_batching.custom_vmap
def highest(value: Scalar) -> Scalar:
    """Return the value or, under `vmap`, the highest of any lane. A loop of so many trips needs no mask."""
    return value


highest.def_vmap(lambda size, batched, values: (highest(values.max()), False))


def first_maximum(values: Int32[Array, " size"]) -> Index:
    """`argmax` as two plain reductions, which vectorise."""
    return jnp.min(jnp.where(values == jnp.max(values), iota(len(values)), len(values)))


def random_bits(*keys: Any) -> Int32[Array, "*shape"]:
    """16 random bits as a hash of integers, so that no generator state depends on the order of steps."""
    state = jnp.uint32(0x9E3779B9)
    for key in keys:
        state = (state + jnp.asarray(key).astype(jnp.uint32)) * jnp.uint32(0x85EBCA6B)
        state = (state ^ (state >> 15)) * jnp.uint32(0xC2B2AE35)
        state ^= state >> 13
    return (state >> 16).astype(jnp.int32)
