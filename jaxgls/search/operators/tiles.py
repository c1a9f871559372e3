"""A scanner without loops or conditionals: it evaluates every candidate, and masks those that a loop would skip."""

import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float32, Int32

from jaxgls.search.bits import as_flags
from jaxgls.search.operators.found import NO_GAIN, Found, better, nothing
from jaxgls.search.operators.scan import INDEX, Admissible, Columns, Draw, Evaluate, Parts, Scanner, entry_of
from jaxgls.xla import exact
from jaxgls.xla.arrays import ZERO, Flag, Index, Scalar, Table, Tree, choose, iota, stacked, take

LOWEST: Any = np.int32(np.iinfo(np.int32).min)
MOST_FOLDED = 3  # candidates that are compared one by one, which takes no kernel of its own


def numbers(candidates: int) -> Int32[Array, " candidates"]:
    """XLA computes what follows from these alone while it compiles. From `iota`, a GPU would spend kernels on it."""
    return jnp.asarray(np.arange(candidates, dtype=np.int32))


@dataclass(frozen=True)
class Tiles(Scanner):
    def most_improving_of(self, parts: Parts, test: Callable[[Array], Array], evaluate: Evaluate) -> Found:
        entries = entry_of(parts, iota(sum(map(len, parts))))
        return self.most_improving(test(entries), evaluate, (entries,))

    def each(self, admissible: Bool[Array, " size"], evaluate: Callable[..., Tree], columns: Columns) -> Tree:
        return jax.vmap(evaluate)(*columns)

    def among(self, bits: Scalar, flags: Bool[Array, " size"]) -> Admissible:
        return flags & as_flags(bits[None], len(flags))

    def when(self, condition: Flag, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
        return choose(condition, compute(), otherwise)

    def follow_leads(self, found: Found, draw: Draw, follow: Callable[[Found], Found], state: Any, most: int) -> Found:
        drawn, is_reached = [], jnp.bool_(True)
        for _ in range(most):
            lead, promising, state = draw(state)
            drawn.append((is_reached, lead, promising))
            is_reached &= promising
        reached, *leads = jax.tree.map(lambda *leaves: stacked(leaves), *drawn)

        def attempt(lead: Found, promising: Flag) -> Found:
            followed = self.when(promising, lambda: follow(lead), nothing(found.choice))
            return followed._replace(evaluated=lead.evaluated + followed.evaluated)

        return self.otherwise(found, lambda: self.first(reached, attempt, tuple(leads), found.choice))

    def maximum(self, values: Int32[Array, " size"]) -> tuple[Scalar, Index]:
        def higher(a: tuple[Scalar, Index], b: tuple[Scalar, Index]) -> tuple[Scalar, Index]:
            return choose((a[0] > b[0]) | ((a[0] == b[0]) & (a[1] < b[1])), a, b)

        return lax.reduce((values, iota(len(values))), (LOWEST, np.int32(len(values))), higher, (0,))

    def put(self, values: Int32[Array, " size"], index: Index, value: Scalar) -> Int32[Array, " size"]:
        return jnp.where(iota(len(values)) == index, value, values)

    def mapped(self, function: Callable[[Array, Array], Array], table: Any) -> Callable[[Array], Array]:
        return lambda index: function(index, take(table, index))

    def stored(self, arrays: Sequence[Int32[Array, " size"]]) -> Sequence[Table]:
        return arrays

    def running_sum(self, values: Int32[Array, " size"]) -> Int32[Array, " size"]:
        return jnp.cumsum(values, dtype=jnp.int32)

    def divide(self, a: Float32[Array, "*shape"], b: Float32[Array, "*shape"]) -> Float32[Array, "*shape"]:
        return exact.divide(a, b)

    def whole_root(self, squares: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
        return exact.whole_root(squares)

    def full_precision(self) -> AbstractContextManager:
        return jax.default_matmul_precision("highest")  # a GPU's default keeps 11 bits

    def _scan(
        self, admissible: Admissible, evaluate: Evaluate, columns: Columns, initial: Found, stop_early: bool
    ) -> Found:
        admissible = jnp.concatenate(admissible) if isinstance(admissible, tuple) else admissible
        index = numbers(len(admissible))
        every = self.each(admissible, evaluate, tuple(index if column is INDEX else column for column in columns))
        evaluated = jnp.where(admissible, every.evaluated, 0)

        if len(index) <= MOST_FOLDED:
            found = initial
            for place in range(len(index)):
                own = jax.tree.map(operator.itemgetter(place), every)
                is_reached = admissible[place] & (found.gain <= 0) if stop_early else admissible[place]
                found = choose(is_reached, better(found, own), found)
            return found

        def preferred(a: tuple[Found, Index], b: tuple[Found, Index]) -> tuple[Found, Index]:
            gain_a, gain_b = (jnp.minimum(found.gain, 1) if stop_early else found.gain for found, _ in (a, b))
            found, place = choose((gain_a > gain_b) | ((gain_a == gain_b) & (a[1] < b[1])), a, b)
            return found._replace(evaluated=a[0].evaluated + b[0].evaluated), place

        # One reduction carries the choice along, so that no array of the tile's size is ever stored.
        neutral = Found(LOWEST, ZERO, jax.tree.map(lambda _: ZERO, every.choice)), np.int32(len(index))
        candidates = Found(jnp.where(admissible, every.gain, NO_GAIN), evaluated, every.choice), index
        found, winner = lax.reduce(candidates, neutral, preferred, (0,))
        if stop_early:
            is_reached = (index <= winner) | (found.gain <= 0)
            found = found._replace(evaluated=jnp.sum(jnp.where(is_reached, evaluated, 0), dtype=jnp.int32))
        return better(initial, found)
