"""The costs that an operator tries to lower: true ones in the descent, guided ones in the perturbation.

Guided costs include a packing bonus: the sum over routes of (spare capacity / capacity)², times a weight, times the
mean round trip to a customer.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32, Int32

from jaxgls.search.overload import OverloadPenalty
from jaxgls.search.problem import Ends, Forward, Problem
from jaxgls.xla.arrays import Scalar, Table, count, take

MAX_PENALTY = 255

Unwritten = tuple[Scalar, ...]  # entries whose penalty is one higher than the table says; -1 for none


class Guidance(NamedTuple):
    penalties: Table  # [nodes * nodes] of uint8, lower triangle only
    penalty_weight: Scalar
    packing: Float32[Array, ""]


class Costs(NamedTuple):
    problem: Problem
    guidance: Guidance | None = None
    overload_penalty: OverloadPenalty | None = None  # it takes the place of the packing bonus
    unwritten: Unwritten = ()

    def edge(self, a: Ends, b: Ends, forward: Forward = True) -> Int32[Array, "*edges"]:
        """c + weight * p, from a to b or, where not `forward`, from b to a. A penalty holds for both ways."""
        if self.guidance is None:
            return self.problem.distance(a, b, forward)
        entry = penalty_entry(self.problem, a, b)
        penalty = penalty_at(self.guidance.penalties, entry, self.unwritten)
        length = (
            self.problem.distance(a, b, forward) if self.problem.is_directed else take(self.problem.distances, entry)
        )
        return length + self.guidance.penalty_weight * penalty

    def cheaper_way(self, a: Ends, b: Ends) -> Int32[Array, "*edges"]:
        return jnp.minimum(self.edge(a, b), self.edge(a, b, False)) if self.problem.is_directed else self.edge(a, b)

    def detour(self, customer: Scalar, left: Scalar, right: Scalar) -> Scalar:
        """What it costs to go from left to right by way of the customer."""
        return self.edge(customer, left, False) + self.edge(customer, right) - self.edge(left, right)

    def packing_gain(self, room_before: Scalar, room_after: Scalar) -> Scalar | int:
        if self.overload_penalty is not None:
            return self.overload_penalty.charge(room_before) - self.overload_penalty.charge(room_after)
        if self.guidance is None:
            return 0
        return packing_bonus(self.guidance.packing, room_after) - packing_bonus(self.guidance.packing, room_before)

    def charge(self, room: Scalar) -> Scalar | int:
        return 0 if self.overload_penalty is None else self.overload_penalty.charge(room)

    def intake(self, room: Scalar) -> Scalar:
        """The most that a move may add to a route's load."""
        return room if self.overload_penalty is None else jnp.maximum(room + self.overload_penalty.allowed, 0)


def penalty_entry(problem: Problem, a: Ends, b: Ends) -> Int32[Array, "*edges"]:
    return jnp.maximum(a, b) * problem.nodes + jnp.minimum(a, b)


def penalty_at(penalties: Table, entry: Int32[Array, "*edges"], unwritten: Unwritten) -> Int32[Array, "*edges"]:
    stored = take(penalties, entry).astype(jnp.int32)
    raised = sum((count(entry == other) for other in unwritten), stored)
    return jnp.minimum(raised, MAX_PENALTY) if unwritten else stored


def packing_bonus(weight: Float32[Array, ""], room: Int32[Array, "*routes"]) -> Int32[Array, "*routes"]:
    """Convex in a route's spare capacity, so it rewards gathering that capacity in few routes."""
    spare = room.astype(jnp.float32)
    return (spare * spare * weight).astype(jnp.int32)
