"""Work: what a search's steps cost, counted rather than timed.

Prices are in ticks, which were fitted to nanoseconds of the `fused` driver; experiments/work.py checks them.
Those of the operators stand in their table.
They depend on the customers and not on the padding. Stored runs resume through them, so they must not change.
"""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.rules.language import Language, Terminal, guides_of
from jaxgls.search.lane import Context, Lane
from jaxgls.search.pricing import ADDED_TERMINAL_PRICE, OTHER_TERMINAL_PRICE, TERMINAL_PRICES, counted_price
from jaxgls.search.problem import Problem
from jaxgls.xla.arrays import Scalar

Count = TypeVar("Count", int, Scalar)

NODE_PRICE = 20  # when a tree is computed for one edge


def ticks_a_unit(customers: Count) -> Count:
    """A unit of work is a typical iteration of `kgls` on an instance of this size."""
    return 190_000 + 470 * customers


def _terminal_price(language: Language, terminal: Terminal) -> int:
    if terminal.name in language.priced:
        return counted_price(language, terminal)
    if terminal.name in guides_of(language):
        return TERMINAL_PRICES["penalty"]  # which is looked up in a matrix too
    return ADDED_TERMINAL_PRICE if terminal.compute else TERMINAL_PRICES.get(terminal.name, OTHER_TERMINAL_PRICE)


def ranking_price(context: Context) -> Scalar:
    prices = [_terminal_price(context.setup.language, terminal) for terminal in context.setup.language.terminals]
    terminals = jnp.sum(jnp.where(context.ranker.uses, np.array(prices, np.int32), 0), dtype=jnp.int32)
    dials = NODE_PRICE * jnp.sum(context.ranker.lengths[1:], dtype=jnp.int32)
    return 7000 + dials + context.problem.customers * (25 + terminals + (context.ranker.lengths[0] >> 1))


def penalty_price(context: Context) -> Scalar:
    return 170 + NODE_PRICE * context.ranker.lengths[0]


def visit_price(problem: Problem) -> Scalar:
    return (39 * problem.customers) >> 4


def move_price(problem: Problem, swaps: Scalar) -> Scalar:
    return swaps * (250 + (problem.customers >> 2))


def charge(lane: Lane, price: Int32[Array, "*turns"]) -> Lane:
    return lane._replace(ticks=lane.ticks + price)


def settle(problem: Problem, lane: Lane) -> Lane:
    """Turn ticks into whole units. The first descent, in which no rule has a say, is free."""
    ticks, unit = jnp.where(lane.iteration < 0, 0, lane.ticks), ticks_a_unit(problem.customers)
    return lane._replace(work=lane.work + lax.div(ticks, unit), ticks=lax.rem(ticks, unit))


def is_spent(lane: Lane) -> Bool[Array, "*turns"]:
    """Like a time limit, work ends a search in mid-iteration, or rules with long iterations would get more of it."""
    return (lane.iteration >= 0) & (lane.work >= lane.options.work)
