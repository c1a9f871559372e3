"""How operators look through candidates: one definition, run as loops or as tiles.

A CPU is fastest when it visits only the admissible candidates, one by one, as `Scanner` does. An accelerator is
fastest when it evaluates all at once and masks the rest, as `Tiles` does. Both give the same move and the same count.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float32, Int32

from jaxgls.search.bits import as_bits, lowest_bit
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import Found, better, latest, nothing
from jaxgls.xla.arrays import (
    ZERO,
    Flag,
    Index,
    Scalar,
    Table,
    Tree,
    Window,
    as_array,
    first_maximum,
    iota,
    put,
    side_by_side,
    take,
)

Evaluate = Callable[..., Found]  # of one candidate, from its entry in each column
Columns = tuple[Any, ...]  # arrays with an entry for each candidate; INDEX stands for their numbers
INDEX = None
# A flag for each candidate, perhaps in parts; or what `among` gives.
Admissible = Bool[Array, " size"] | tuple[Bool[Array, " _part"], ...] | Scalar
Parts = tuple[Int32[Array, " _first"], Int32[Array, " _second"]]
Draw = Callable[[Any], tuple[Found, Flag, Any]]  # from a state to a lead, whether it is promising, and the next state


class Rare(Enum):
    """The parts of operators that are large, and that few candidates reach."""

    SECOND_STEP = auto()  # of Lin-Kernighan
    THIRD_STEP = auto()
    SECOND_CROSS = auto()
    SEGMENTS = auto()  # a pair of them that fits, in a second cross
    OVERFILLING = auto()  # a chain's open first link, and then its ejections
    CLOSING_SECOND = auto()
    OPENING_SECOND = auto()
    CLOSING_THIRD = auto()


def entry_of(parts: Parts, index: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Of the two arrays as one."""
    return jnp.where(index < len(parts[0]), take(parts[0], index), take(parts[1], index - len(parts[0])))


def _as_one_word(admissible: Admissible) -> Scalar:
    """Joining the parts as arrays would branch at every flag."""
    if not isinstance(admissible, tuple) and not admissible.shape:
        return admissible
    word, taken = jnp.int32(0), 0
    for part in admissible if isinstance(admissible, tuple) else [admissible]:
        word, taken = word | as_bits(part) << taken, taken + len(part)
    return word


@dataclass(frozen=True)
class Scanner:
    exhaustive: bool = False  # `first` and `otherwise` look on past an improving candidate

    def best(self, admissible: Admissible, evaluate: Evaluate, columns: Columns, blank: Any) -> Found:
        """The highest gain among up to 32 candidates. `blank` is the choice when none is admissible."""
        return self._scan(admissible, evaluate, columns, nothing(blank), stop_early=False)

    def most_improving(self, admissible: Admissible, evaluate: Evaluate, columns: Columns) -> Found:
        """As `best`, with a gain of 0 if none improves. That is the rule, so a CPU predicts the comparisons."""
        return self._scan(admissible, evaluate, columns, Found(ZERO, ZERO, ZERO), stop_early=False)

    def most_improving_of(self, parts: Parts, test: Callable[[Array], Array], evaluate: Evaluate) -> Found:
        """Among the entries of both arrays that pass the test."""
        return self.most_improving(tuple(map(test, parts)), lambda index: evaluate(entry_of(parts, index)), (INDEX,))

    def first(self, admissible: Admissible, evaluate: Evaluate, columns: Columns, blank: Any) -> Found:
        """As `best`, but only up to the first candidate that improves. If none does, its choice means nothing."""
        return self._scan(admissible, evaluate, columns, nothing(blank), stop_early=not self.exhaustive)

    def each(self, admissible: Bool[Array, " size"], evaluate: Callable[..., Tree], columns: Columns) -> Tree:
        """Stacked, of up to 32 candidates. What it gives for one that is not admissible means nothing."""
        evaluate = jax.jit(evaluate)  # traced once, for its shapes and for the loop
        shapes = jax.eval_shape(evaluate, *(column[0] for column in columns))

        def visit(state: tuple[Scalar, Tree]) -> tuple[Scalar, Tree]:
            remaining, stacked = state
            index = lowest_bit(remaining)
            row = evaluate(*(take(column, index) for column in columns))
            return remaining & (remaining - 1), jax.tree.map(lambda rows, new: put(rows, index, new), stacked, row)

        blank = jax.tree.map(lambda leaf: jnp.zeros((len(admissible), *leaf.shape), leaf.dtype), shapes)
        return lax.while_loop(lambda state: state[0] != 0, visit, (as_bits(admissible), blank))[1]

    def among(self, bits: Scalar, flags: Bool[Array, " size"]) -> Admissible:
        """The candidates that have both their bit and their flag."""
        return bits & as_bits(flags)

    def when(self, condition: Flag, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
        return lax.cond(condition, compute, lambda: otherwise)

    def otherwise(self, found: Found, look: Callable[[], Found], possible: Flag | bool = True) -> Found:
        """Look further if `found` does not improve."""
        keep = better if self.exhaustive else latest
        return self.when(self._wants_more(found) & possible, lambda: keep(found, look()), found)

    def follow_leads(self, found: Found, draw: Draw, follow: Callable[[Found], Found], state: Any, most: int) -> Found:
        """While nothing improves, draw up to `most` leads and follow each. One that is not promising is the last."""

        def attempt(so_far: tuple[Found, Any, Scalar]) -> tuple[Found, Any, Scalar]:
            found, state, drawn = so_far
            lead, promising, state = draw(state)
            found = found._replace(evaluated=found.evaluated + lead.evaluated)
            return self.otherwise(found, lambda: follow(lead), promising), state, jnp.where(promising, drawn + 1, most)

        start = found, state, jnp.int32(0)
        return lax.while_loop(lambda so_far: self._wants_more(so_far[0]) & (so_far[2] < most), attempt, start)[0]

    def seldom(self, part: Rare, look: Callable[..., Found], costs: Costs, *scalars: Any) -> Found:
        """`look(costs, *scalars)`, which closes over the lane alone."""
        return look(costs, *scalars)

    def maximum(self, values: Int32[Array, " size"]) -> tuple[Scalar, Index]:
        """The highest, and where it first stands."""
        return jnp.max(values), first_maximum(values)

    def put(self, values: Int32[Array, " size"], index: Index, value: Scalar) -> Int32[Array, " size"]:
        return put(values, index, value)

    def mapped(self, function: Callable[[Array, Array], Array], table: Any) -> Callable[[Array], Array]:
        """From an index to `function(index, table[index])`, which is asked for many times."""
        if not isinstance(table, Window):
            return partial(take, function(iota(len(table)), table))
        size = table.mask + 1
        return partial(take, Window(function(iota(size), as_array(table, size)), 0, size))

    def stored(self, arrays: Sequence[Int32[Array, " size"]]) -> Sequence[Table]:
        """For arrays that are dear to compute, and are read many times."""
        return side_by_side(arrays)

    def running_sum(self, values: Int32[Array, " size"]) -> Int32[Array, " size"]:
        return lax.scan(lambda total, value: (total + value,) * 2, jnp.int32(0), values)[1]

    def divide(self, a: Float32[Array, "*shape"], b: Float32[Array, "*shape"]) -> Float32[Array, "*shape"]:
        return a / b

    def whole_root(self, squares: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
        return jnp.sqrt(squares.astype(jnp.float32)).astype(jnp.int32)

    def full_precision(self) -> AbstractContextManager:
        """Return a context in which matrix products keep all 24 bits, as a CPU's do anyway."""
        return nullcontext()

    def _wants_more(self, found: Found) -> Flag:
        return (found.gain <= 0) | self.exhaustive

    def _scan(
        self, admissible: Admissible, evaluate: Evaluate, columns: Columns, initial: Found, stop_early: bool
    ) -> Found:
        def goes_on(state: tuple[Scalar, Found]) -> Flag:
            remaining, found = state
            return (remaining != 0) & (found.gain <= 0) if stop_early else remaining != 0

        def visit(state: tuple[Scalar, Found]) -> tuple[Scalar, Found]:
            remaining, found = state
            index = lowest_bit(remaining)
            entries = (index if column is INDEX else take(column, index) for column in columns)
            return remaining & (remaining - 1), (latest if stop_early else better)(found, evaluate(*entries))

        return lax.while_loop(goes_on, visit, (_as_one_word(admissible), initial))[1]
