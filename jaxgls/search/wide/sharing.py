"""Tiles for several visits, which share the large part of each operator.

Of a visit's 64 first crosses, for example, only a few are extended. So the candidates that reach `seldom` queue up
in the order of a sequential search, across all visits, and only the head of that queue is evaluated.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from jaxgls.search.bits import as_words, bits_before, nth_bit
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import Found, nothing
from jaxgls.search.operators.sweep import Columns
from jaxgls.search.operators.tiles import Tiles
from jaxgls.xla.arrays import Flag, Index, Tree, choose, iota, take

FEWEST_SERVED = 8  # and never fewer than one visit can need, so that the first visit is always whole
# What a candidate past the head counts as having evaluated. A count this high thus tells of a visit that is not whole.
UNSERVED = 1 << 20


class _Branch(NamedTuple):
    is_taken: Flag
    axis: str | None = None  # of a tile's `vmap`
    size: int = 1
    place: Index | int = 0


@dataclass(frozen=True)
class SharedTiles(Tiles):
    """The outermost `each` must be over the visits."""

    _path: list[_Branch] = field(default_factory=list)  # to the candidate that is being traced

    def each(self, admissible: Bool[Array, " size"], evaluate: Callable[..., Tree], columns: Columns) -> Tree:
        axis, size = f"tile {len(self._path)}", len(admissible)

        def candidate(is_admissible: Flag, index: Index, entries: Columns) -> Tree:
            with self._down(_Branch(is_admissible, axis, size, index)):
                return evaluate(*entries)

        return jax.vmap(candidate, axis_name=axis)(admissible, iota(size), columns)

    def when(self, condition: Flag, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
        with self._down(_Branch(condition)):
            return super().when(condition, compute, otherwise)

    def seldom(self, look: Callable[..., Found], costs: Costs, *scalars: Any) -> Found:
        tiles = [branch for branch in self._path if branch.axis]
        served = max(FEWEST_SERVED, math.prod(tile.size for tile in tiles[1:]))

        def of_all(value: Any) -> Array:
            return reduce(lambda part, tile: lax.all_gather(part, tile.axis), reversed(tiles), value).ravel()

        queue = as_words(of_all(reduce(jnp.logical_and, (branch.is_taken for branch in self._path))))
        head = nth_bit(queue, iota(served))
        unwritten, scalars = jax.tree.map(lambda value: take(of_all(value), head), (costs.unwritten, scalars))
        found = jax.vmap(lambda unwritten, scalars: look(costs._replace(unwritten=unwritten), *scalars))(
            unwritten, scalars
        )

        turn = bits_before(queue, reduce(lambda place, tile: place * tile.size + tile.place, tiles, jnp.int32(0)))
        own = jax.tree.map(lambda leaf: take(leaf, turn), found)
        return choose(turn < served, own, nothing(None)._replace(evaluated=jnp.int32(UNSERVED), choice=own.choice))

    @contextmanager
    def _down(self, branch: _Branch) -> Iterator[None]:
        self._path.append(branch)
        yield
        self._path.pop()
