"""How operators look through candidates: one definition, run as a loop or as a tile.

A CPU is fastest when it visits only the admissible candidates, one by one. An accelerator is fastest
when it evaluates all of them at once and masks the rest. Both give the same move and the same count.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.arrays import Flag, Index, Scalar, Tree, choose, count, iota, take

NO_GAIN = -(1 << 30)


class Found(NamedTuple):
    gain: Scalar
    evaluated: Scalar
    choice: Any  # a pytree of integers that says which candidate it was


def nothing(choice: Any) -> Found:
    return Found(jnp.int32(NO_GAIN), jnp.int32(0), jax.tree.map(jnp.int32, choice))


def better(first: Found, second: Found) -> Found:
    """The higher gain, the first on a tie, with the work of both."""
    best = choose(second.gain > first.gain, second, first)
    return best._replace(evaluated=first.evaluated + second.evaluated)


def as_bits(flags: Bool[Array, "*words 32"]) -> Int32[Array, "*words"]:
    return jnp.sum(count(flags) << jnp.broadcast_to(iota(flags.shape[-1]), flags.shape), axis=-1, dtype=jnp.int32)


def lowest_bit(bits: Scalar) -> Index:
    return lax.population_count(~bits & (bits - 1))


class Sweeper(NamedTuple):
    tiled: bool = False
    lane_axis: str | None = None  # the name of the `vmap` over lanes, if there is one
    exhaustive: bool = False  # `first` and `otherwise` look on past an improving candidate

    def best(self, admissible: Bool[Array, " size"], evaluate: Callable[[Index], Found], blank: Any) -> Found:
        """The highest gain among up to 32 candidates. `blank` is the choice when none is admissible."""
        return (_tile if self.tiled else _loop)(admissible, evaluate, nothing(blank), stop_early=False)

    def first(self, admissible: Bool[Array, " size"], evaluate: Callable[[Index], Found], blank: Any) -> Found:
        """As `best`, but no further than the first candidate that improves."""
        return (_tile if self.tiled else _loop)(admissible, evaluate, nothing(blank), stop_early=not self.exhaustive)

    def when(self, condition: Flag, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
        """`cond`, but never on a per-lane condition: `vmap` would then copy each table to each lane."""
        if self.tiled:
            return choose(condition, compute(), otherwise)
        if self.lane_axis is None:
            return lax.cond(condition, compute, lambda: otherwise)
        any_lane = lax.pmax(count(condition), self.lane_axis) > 0
        return lax.cond(any_lane, lambda: choose(condition, compute(), otherwise), lambda: otherwise)

    def wants_more(self, found: Found) -> Flag:
        return (found.gain <= 0) | self.exhaustive

    def otherwise(self, found: Found, look: Callable[[], Found], possible: Flag | bool = True) -> Found:
        """Look further if `found` does not improve."""
        return self.when(self.wants_more(found) & possible, lambda: better(found, look()), found)

    def running_sum(self, values: Int32[Array, " size"]) -> Int32[Array, " size"]:
        if self.tiled:
            return jnp.cumsum(values, dtype=jnp.int32)
        return lax.scan(lambda total, value: (total + value,) * 2, jnp.int32(0), values)[1]


def _loop(admissible: Array, evaluate: Callable[[Index], Found], initial: Found, stop_early: bool) -> Found:
    def goes_on(state: tuple[Scalar, Found]) -> Flag:
        remaining, found = state
        return (remaining != 0) & (found.gain <= 0) if stop_early else remaining != 0

    def visit(state: tuple[Scalar, Found]) -> tuple[Scalar, Found]:
        remaining, found = state
        return remaining & (remaining - 1), better(found, evaluate(lowest_bit(remaining)))

    return lax.while_loop(goes_on, visit, (as_bits(admissible), initial))[1]


def _tile(admissible: Array, evaluate: Callable[[Index], Found], initial: Found, stop_early: bool) -> Found:
    index = iota(len(admissible))
    every = jax.vmap(evaluate)(index)
    if stop_early:
        admissible &= index <= jnp.min(jnp.where(admissible & (every.gain > 0), index, len(index)))
    gains = jnp.where(admissible, every.gain, NO_GAIN)
    winner = lax.argmax(gains, 0, jnp.int32)
    evaluated = jnp.sum(jnp.where(admissible, every.evaluated, 0), dtype=jnp.int32)
    return better(initial, Found(jnp.max(gains), evaluated, jax.tree.map(lambda x: take(x, winner), every.choice)))
