"""What a terminal may read besides the solution: parameters, or a guide. To compiled code, both are only arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Float32

from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError

MAX_PARAMETERS = 1 << 20  # of a terminal; every lane has its own copy

Shapes = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Parameters:
    """A pytree of arrays, as bytes so that it is immutable and can be compared. No content stands for zeros."""

    structure: Any = ()  # empty if not known, as in a study's report, which has none of the user's code
    shapes: Shapes = ()
    content: bytes = field(default=b"", repr=False)

    @classmethod
    def of(cls, tree: Any) -> Parameters:
        import jax  # late, since the commands' help imports rules

        leaves, structure = jax.tree.flatten(tree)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            raise InputError("a rule cannot hold traced parameters: write program._replace(data={name: parameters})")
        return cls(structure).with_leaves(leaves)

    def with_leaves(self, leaves: Any) -> Parameters:
        arrays = [checked_array("each of the parameters", leaf) for leaf in leaves]
        shapes = tuple(array.shape for array in arrays)
        if self.shapes and shapes != self.shapes:
            raise InputError(f"the parameters must be like the terminal's first ones, of shapes {list(self.shapes)}")
        if not 0 < sum(array.size for array in arrays) <= MAX_PARAMETERS:
            raise InputError(f"a terminal takes from 1 to {MAX_PARAMETERS:,} parameters")
        return Parameters(self.structure, shapes).with_vector(np.concatenate([array.ravel() for array in arrays]))

    def with_tree(self, tree: Any) -> Parameters:
        if (given := Parameters.of(tree)).structure != self.structure:
            raise InputError(f"the parameters must be like the terminal's first ones, a {self.structure}")
        return self.with_leaves(given.leaves)

    def with_vector(self, vector: Float[np.ndarray, " parameters"]) -> Parameters:
        if not (np.abs(vector) <= np.finfo(np.float32).max).all():
            raise InputError("parameters must be finite in 32 bits")
        return replace(self, content=(vector.astype(np.float32) + 0).tobytes())

    @property
    def vector(self) -> Float32[np.ndarray, " parameters"]:
        return np.frombuffer(self.content or bytes(4 * sum(map(math.prod, self.shapes))), np.float32)

    @property
    def leaves(self) -> list[Float32[np.ndarray, "..."]]:
        vector, spans = self.vector, pairwise(accumulate(map(math.prod, self.shapes), initial=0))
        return [vector[slice(*span)].reshape(shape) for span, shape in zip(spans, self.shapes, strict=True)]

    @property
    def blank(self) -> Parameters:
        return Parameters(self.structure, self.shapes)

    def arrays(self, nodes: int = 0) -> Any:
        return self.structure.unflatten(self.leaves)

    @cached_property
    def text(self) -> str:
        """JSON: a list of the arrays, in the shortest digits that give the same 32 bits."""
        return str([leaf.astype(str).astype(float).tolist() for leaf in self.leaves])


@dataclass(frozen=True, eq=False)
class Guide:
    """A host function that gives a number for each pair of nodes; or, for one instance, what it gave."""

    function: Callable[..., Any] | None = None
    content: bytes = field(default=b"", repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Guide) and self.function is other.function and self.content == other.content

    def __hash__(self) -> int:
        return hash((id(self.function), self.content))  # a callable object need not be hashable

    @property
    def blank(self) -> Guide:
        return Guide()

    def arrays(self, nodes: int = 0) -> Float32[np.ndarray, "nodes nodes"]:
        """Padded to so many nodes."""
        size, matrix = math.isqrt(len(self.content) // 4), np.zeros((nodes, nodes), np.float32)
        matrix[:size, :size] = np.frombuffer(self.content, np.float32).reshape(size, size)
        return matrix


Data = Parameters | Guide
