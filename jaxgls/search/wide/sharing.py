"""Tiles for several visits, which share the large parts of each operator.

Of a visit's 64 first crosses, for example, only a few are extended. So the candidates that reach `seldom` queue up
in the order of a sequential search, across all visits, and only the head of that queue is evaluated. What is evaluated
may have queues of its own, whose heads must hold all that one of its candidates can need. A visit that the heads
cut short is taken up by the next round, behind the candidates that have failed.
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
from jaxtyping import Bool, Int32

from jaxgls.search.bits import as_words, queue_of
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found
from jaxgls.search.operators.scan import Columns, Rare
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.operators.tiles import Tiles, numbers
from jaxgls.search.wide.width import Width
from jaxgls.xla.arrays import ZERO, Flag, Index, Tree, count, iota, take
from jaxgls.xla.flat_gathers import own_row

# What a candidate past the head counts as having evaluated. A count this high thus tells of a visit that is not whole.
UNSERVED = 1 << 16

# In each operator's first queue: how many candidates of the next visit have failed, and their count.
Bookmark = Int32[Array, "operators 2"]


def no_bookmark() -> Bookmark:
    return jnp.zeros((OPERATORS, 2), jnp.int32)


class _Branch(NamedTuple):
    is_taken: Flag
    axis: str | None = None  # of a tile's `vmap`
    size: int = 1
    place: Index = ZERO


class _Head(NamedTuple):
    visits: Int32[Array, " served"]  # whose each candidate is; -1 past the end of the queue
    gains: Int32[Array, " served"]
    evaluated: Int32[Array, " served"]


@dataclass(frozen=True, kw_only=True)
class SharedTiles(Tiles):
    """The outermost `each` must be over the visits."""

    width: Width
    queues: tuple[Rare | None, ...]  # each operator's first
    bookmark: Bookmark
    _paths: list[list[_Branch]] = field(default_factory=lambda: [[]])  # to the candidate being traced, from each head
    _heads: dict[Rare, _Head] = field(default_factory=dict)

    def each(self, admissible: Bool[Array, " size"], evaluate: Callable[..., Tree], columns: Columns) -> Tree:
        axis, size = f"tile {sum(map(len, self._paths))}", len(admissible)

        def candidate(is_admissible: Flag, index: Index, entries: Columns) -> Tree:
            with _pushed(self._paths[-1], _Branch(is_admissible, axis, size, index)):
                return evaluate(*entries)

        return jax.vmap(candidate, axis_name=axis)(admissible, numbers(size), columns)

    def when(self, condition: Flag, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
        with _pushed(self._paths[-1], _Branch(condition)):
            return super().when(condition, compute, otherwise)

    def seldom(self, part: Rare, look: Callable[..., Found], costs: Costs, *scalars: Any) -> Found:
        if (served := dict(self.width.served).get(part)) is None:
            return look(costs, *scalars)
        tiles = [branch for branch in self._paths[-1] if branch.axis]
        failed, evaluated = self.bookmark[self.queues.index(part)] if part in self.queues else (0, 0)

        def of_all(value: Any) -> Array:
            return reduce(lambda inner, tile: lax.all_gather(inner, tile.axis), reversed(tiles), value).ravel()

        queue = queue_of(as_words(of_all(reduce(jnp.logical_and, (branch.is_taken for branch in self._paths[-1])))))
        head, is_real = queue.indices(failed + iota(served)), failed + iota(served) < queue.length
        columns = jax.tree.map(lambda value: take(of_all(value), head), (costs.unwritten, scalars))
        with _pushed(self._paths, []):
            found = self.each(is_real, lambda unwritten, own: look(costs._replace(unwritten=unwritten), *own), columns)
        if part in self.queues:
            visits = lax.div(head, jnp.int32(math.prod(tile.size for tile in tiles[1:])))
            self._heads[part] = _Head(jnp.where(is_real, visits, -1), found.gain, found.evaluated)

        ranks = queue.ranks()[: math.prod(tile.size for tile in tiles)].reshape([tile.size for tile in tiles])
        rank = reduce(lambda ranks, tile: own_row(ranks, tile.place), tiles, ranks)
        own, is_served = jax.tree.map(lambda leaf: take(leaf, rank - failed), found), rank < failed + served
        counted = jnp.where(rank < failed, evaluated * count(rank == 0), jnp.minimum(own.evaluated, UNSERVED))
        gain = jnp.where(is_served & (rank >= failed), own.gain, NO_GAIN)
        return Found(gain, jnp.where(is_served, counted, UNSERVED), own.choice)

    def failed_in(self, visit: Index) -> Bookmark:
        """What the heads of this round add to a visit's bookmark."""
        heads = [self._heads[part] if part else _Head(*[jnp.full(1, -1, jnp.int32)] * 3) for part in self.queues]
        most = max(len(head.visits) for head in heads)
        visits, gains, evaluated = (
            jnp.stack([jnp.pad(values, (0, most - len(values)), constant_values=-1) for values in column])
            for column in zip(*heads, strict=True)
        )
        is_open = (visits == visit) & ((gains > 0) | (evaluated >= UNSERVED))
        has_failed = (visits == visit) & (iota(most) < jnp.min(jnp.where(is_open, iota(most), most), axis=1)[:, None])
        sums = jnp.stack([jnp.ones_like(evaluated), evaluated], axis=1)
        return jnp.sum(jnp.where(has_failed[:, None], sums, 0), axis=2, dtype=jnp.int32)


@contextmanager
def _pushed(stack: list[Any], item: Any) -> Iterator[None]:
    stack.append(item)
    yield
    stack.pop()
