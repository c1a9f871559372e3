"""Copies of arrays that a CPU reads sooner.

XLA clamps every index, which takes two dependent instructions, unless LLVM can see that it is in range. It sees that
of an index that is masked to a power of two, if the array goes on for that long.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.xla.arrays import Window, put

ALIGNMENT = 16  # entries: a cache line

Joined = Int32[Array, " entries"]


def windows(joined: Joined, arrays: Sequence[Int32[Array, " _size"]]) -> list[Window]:
    """Where `copied` has put them."""
    offsets = np.cumsum([0, *(-(-len(array) // ALIGNMENT) * ALIGNMENT for array in arrays)]).tolist()
    return [Window(joined, offset, len(array)) for offset, array in zip(offsets, arrays, strict=False)]


def copied(arrays: Sequence[Int32[Array, " _size"]], into: Joined | None = None) -> Joined:
    """In one array, which is new or is an earlier copy of arrays of these sizes."""
    places = windows(arrays[0], arrays)
    size = max(place.offset + place.mask + 2 * ALIGNMENT for place in places)  # room for a run at any index
    joined = jnp.zeros(size, jnp.int32) if into is None else into
    for place, array in zip(places, arrays, strict=True):
        joined = put(joined, lax.optimization_barrier(np.int32(place.offset)), array)
    return joined
