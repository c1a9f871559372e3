"""A tree of small arrays as one array of words. A call of compiled code pays for each array, whatever its size."""

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.xla.arrays import put


class Layout(NamedTuple):
    """Where each leaf is. Leaves are flags, or numbers of 32 bits."""

    structure: Any
    leaves: tuple[tuple[int, int, tuple[int, ...], np.dtype], ...]  # start, stop, shape and type

    @property
    def size(self) -> int:
        return self.leaves[-1][1]

    def unpack(self, words: Any) -> Any:
        """Of a NumPy array it gives views, and of rows of words it gives stacked leaves."""
        rows = words.shape[:-1]
        parts = ((words[..., start:stop].reshape(rows + shape), kind) for start, stop, shape, kind in self.leaves)
        return self.structure.unflatten([part != 0 if kind == np.bool_ else part.view(kind) for part, kind in parts])


def layout_of(tree: Any) -> Layout:
    leaves, structure = jax.tree.flatten(tree)
    spans = pairwise(accumulate((math.prod(leaf.shape) for leaf in leaves), initial=0))
    places = zip(spans, leaves, strict=True)
    return Layout(structure, tuple((*span, tuple(leaf.shape), np.dtype(leaf.dtype)) for span, leaf in places))


def as_words(leaf: Any) -> Any:
    return (leaf.astype(np.int32) if leaf.dtype == np.bool_ else leaf.view(np.int32)).ravel()


def packed(tree: Any) -> Int32[Array, " words"]:
    """XLA:CPU would make `concatenate` one loop that asks at every word which leaf it is from."""
    layout = layout_of(tree)
    words = jnp.zeros(layout.size, jnp.int32)
    for (start, *_), leaf in zip(layout.leaves, jax.tree.leaves(tree), strict=True):
        words = put(words, lax.optimization_barrier(np.int32(start)), as_words(jnp.asarray(leaf)))
    return words


def packed_on_host(tree: Any) -> Int32[np.ndarray, " words"]:
    return np.concatenate([as_words(np.atleast_1d(leaf)) for leaf in jax.tree.leaves(tree)])
