"""Many small arrays as one. Each array that enters or leaves a compiled function costs the host some microseconds."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.xla.arrays import side_by_side


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    words: Int32[Array, " words"]
    layout: tuple[Any, tuple[tuple[tuple[int, ...], np.dtype], ...]] = field(metadata={"static": True})

    def unpacked(self) -> Any:
        structure, shapes = self.layout
        parts = jnp.split(self.words, np.cumsum([math.prod(shape) for shape, _ in shapes[:-1]]))
        leaves = (
            (part > 0 if kind == bool else lax.bitcast_convert_type(part, kind)).reshape(shape)  # noqa: E721
            for part, (shape, kind) in zip(parts, shapes, strict=True)
        )
        return jax.tree.unflatten(structure, leaves)


def packed(tree: Any) -> Packed:
    """Of flags and numbers of 32 bits."""
    leaves, structure = jax.tree.flatten(tree)
    words = [leaf.astype(jnp.int32) if leaf.dtype == bool else leaf.view(jnp.int32) for leaf in leaves]
    joined = side_by_side([part.ravel() for part in words])[0].values
    return Packed(joined, (structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)))
