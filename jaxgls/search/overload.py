"""Routes that carry too much, at a price. It rises while a lane's solution is overloaded, and falls while it is not.

Under tight capacities, that lets a search pass between solutions that no feasible move joins.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32, Int32

from jaxgls.search.problem import Problem
from jaxgls.xla.arrays import Flag, Scalar

MOST_OVERLOAD = 4  # one part in so many of the capacity
HIGHEST_TRIED = 2.5  # charge, in typical edges, that a move may bring on a route
MAX_CHARGE = 2.0**24  # for one route
RISE, FALL = 1.25, 1 / 1.1  # after each iteration
FACTOR_RANGE = (2.0**-6, 2.0**12)


class OverloadPenalty(NamedTuple):
    price: Float32[Array, ""]  # of a unit of demand
    allowed: Scalar  # overload of a route that a move may bring about

    def charge(self, room: Int32[Array, "*routes"]) -> Int32[Array, "*routes"]:
        return jnp.minimum(jnp.maximum(-room, 0).astype(jnp.float32) * self.price, MAX_CHARGE).astype(jnp.int32)


def overload_penalty_of(problem: Problem, overload_factor: Float32[Array, ""]) -> OverloadPenalty | None:
    if problem.overload_price is None:
        return None
    price = problem.overload_price * overload_factor
    affordable = HIGHEST_TRIED / (problem.scales.distance * price)
    most = problem.capacity // MOST_OVERLOAD
    return OverloadPenalty(price, jnp.minimum(jnp.minimum(affordable, 2.0**30).astype(jnp.int32), most))


def next_overload_factor(overload_factor: Float32[Array, ""], is_overloaded: Flag) -> Float32[Array, ""]:
    return jnp.clip(jnp.where(is_overloaded, overload_factor * RISE, overload_factor * FALL), *FACTOR_RANGE)
