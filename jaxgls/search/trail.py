"""The order in which things happened in a search. Descriptors read it, and the search does not."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32, Int32

from jaxgls.search.operators.table import OPERATORS
from jaxgls.xla.arrays import Flag, Index, Scalar, count, iota


class Trail(NamedTuple):
    operator: Index  # of the latest move; -1 before the first
    transitions: Int32[Array, " operators*operators"]  # moves, by the operator of the move before and by their own
    bests: Float32[Array, "3"]  # of the iterations that found a new best, counted from 1: how many, their sum, the last


def new_trail() -> Trail:
    return Trail(jnp.int32(-1), jnp.zeros(OPERATORS**2, jnp.int32), jnp.zeros(3, jnp.float32))


def after_operator(trail: Trail, operator: Index) -> Trail:
    is_made = iota(OPERATORS**2) == OPERATORS * trail.operator + operator
    return Trail(operator, trail.transitions + count(is_made), trail.bests)


def after_iteration(trail: Trail, iteration: Scalar, is_best: Flag) -> Trail:
    number = (iteration + 1).astype(jnp.float32)
    bests = jnp.where(iota(3) == 2, number, trail.bests + jnp.where(iota(3) == 0, 1, number))
    return trail._replace(bests=jnp.where(is_best, bests, trail.bests))
