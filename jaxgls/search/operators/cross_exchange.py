"""Cross-exchange: two routes swap a segment each.

    u0 - [u ... a] - a1          u0 - [v1 ... b] - a1
    v  - [v1 .. b] - b1    =>    v  - [u .... a] - b1
      first     second cross

Neighbourhood: u is the customer and v one of its neighbours in another route, with the edge (u, v) cheaper
than (u0, u). Either route may be read in either direction, which reverses segments. Only a first cross
that gains by itself is extended. u's segment has 1 to LONGEST customers and v's 0 to LONGEST, or either
runs to the end of its route.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found
from jaxgls.search.operators.route_limit import passage_time, spare_time
from jaxgls.search.operators.sweep import INDEX, Sweeper
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.tour import Move, Segment, Swap, Tour, no_swaps, pack
from jaxgls.xla.arrays import ZERO, Flag, Index, Scalar, count, iota, take

LONGEST = 4
OWN_SIZES = LONGEST + 1  # 1 to LONGEST, and the tail
OTHER_SIZES = LONGEST + 2  # empty too


class Cut(NamedTuple):
    """Where a segment begins, and which way it grows."""

    anchor: Index  # position of the node that stays behind: u0 or v
    step: Scalar  # +1 or -1
    route: Index

    def segment(self, size: Int32[Array, "*shape"], reverse: Scalar | int = 0) -> Segment:
        start = jnp.where(self.step > 0, self.anchor + 1, self.anchor - size)
        return Segment(start, start + size, jnp.int32(reverse), self.route)

    def tail(self, tour: Tour) -> Scalar:
        opening, closing = tour.span(self.route)
        return jnp.where(self.step > 0, closing - self.anchor, self.anchor - opening) - 1


class Crossing(NamedTuple):
    own_step: Scalar
    neighbour: Scalar
    other_step: Scalar
    sizes: Index  # which pair of segment sizes


def cross_exchange(costs: Costs, tour: Tour, customer: Scalar, sweeper: Sweeper) -> Move:
    route, position = take(tour.route, customer), take(tour.position, customer)
    neighbours = costs.problem.neighbours_of(customer, NEIGHBOURS)
    foreign = take(tour.route, neighbours) != route
    joining_cost = costs.edge(customer, neighbours)
    relief = costs.charge(take(tour.room, route))  # that a move may bring, and so may lose on edges
    blank, second_cross = Crossing(ZERO, ZERO, ZERO, ZERO), partial(_second_cross, tour, sweeper)

    def own_cut(step: Scalar) -> Cut:
        return Cut(position - step, step, route)

    def other_cut(neighbour: Scalar, step: Scalar) -> Cut:
        return Cut(take(tour.position, neighbour), step, take(tour.route, neighbour))

    def from_side(side: Index) -> Found:
        own = own_cut(1 - 2 * side)
        u0 = tour.at(own.anchor)
        partial_gain = costs.edge(customer, u0) - joining_cost

        def with_neighbour(v: Scalar, partial_gain: Scalar) -> Found:
            v1 = tour.at(take(tour.position, v) + 1 - 2 * iota(2))
            first_cross_gain = partial_gain + costs.edge(v, v1) - costs.edge(u0, v1)

            def extend(other_side: Index, first_cross_gain: Scalar) -> Found:
                other = other_cut(v, 1 - 2 * other_side)
                found = sweeper.seldom(second_cross, costs, own, other, first_cross_gain)
                return found._replace(choice=Crossing(own.step, v, other.step, found.choice))

            found = sweeper.first(first_cross_gain > -relief, extend, (INDEX, first_cross_gain), blank)
            return found._replace(evaluated=found.evaluated + 2)

        return sweeper.first(foreign & (partial_gain > -relief), with_neighbour, (neighbours, partial_gain), blank)

    found = sweeper.first(jnp.ones(2, bool), from_side, (INDEX,), blank)

    def as_swaps() -> Int32[Array, "3 8"]:
        own, other = (own_cut(found.choice.own_step), other_cut(found.choice.neighbour, found.choice.other_step))
        own_size, other_size = _sizes(found.choice.sizes, own.tail(tour), other.tail(tour))
        reverse = count(own.step != other.step)
        return pack(Swap(own.segment(own_size, reverse), other.segment(other_size, reverse)))

    improves = found.gain > 0
    return Move(
        jnp.maximum(found.gain, 0), found.evaluated, count(improves), sweeper.when(improves, as_swaps, no_swaps())
    )


def _sizes(pair: Index, own_tail: Scalar, other_tail: Scalar) -> tuple[Scalar, Scalar]:
    own, other = jnp.divmod(pair.astype(jnp.uint32), np.uint32(OTHER_SIZES))
    return _size(own.astype(jnp.int32) + 1, own_tail), _size(other.astype(jnp.int32), other_tail)


def _size(option: Int32[Array, "*shape"], tail: Scalar) -> Int32[Array, "*shape"]:
    return jnp.where(option > LONGEST, tail, option)


def _second_cross(tour: Tour, sweeper: Sweeper, costs: Costs, own: Cut, other: Cut, first_cross_gain: Scalar) -> Found:
    own_tail, other_tail = own.tail(tour), other.tail(tour)
    own_room, other_room = take(tour.room, own.route), take(tour.room, other.route)

    def loads(cut: Cut, options: Int32[Array, " options"], tail: Scalar, impossible: int) -> Int32[Array, " options"]:
        return jnp.where(options <= tail, tour.load(*cut.segment(_size(options, tail))[:2]), impossible)

    # A segment that runs past its route gets a load that fits with nothing.
    own_loads = loads(own, iota(OWN_SIZES) + 1, own_tail, -NO_GAIN + 1)
    other_loads = loads(other, iota(OTHER_SIZES), other_tail, NO_GAIN + 2)
    shifted_load = (own_loads[:, None] - other_loads).ravel()
    fits: Bool[Array, " pairs"] = (shifted_load <= costs.intake(other_room)) & (-shifted_load <= costs.intake(own_room))

    def evaluate(pair: Index, shifted: Scalar) -> Found:
        own_size, other_size = _sizes(pair, own_tail, other_tail)
        a_position, b_position = own.anchor + own.step * own_size, other.anchor + other.step * other_size
        a, a1, b1 = tour.at(a_position), tour.at(a_position + own.step), tour.at(b_position + other.step)
        # With nothing to swap in, the first cross's edge (u0, v1) is the one that the second removes.
        b = tour.at(jnp.where(other_size > 0, b_position, own.anchor))
        gain = first_cross_gain + costs.edge(a, a1) + costs.edge(b, b1) - costs.edge(a, b1) - costs.edge(a1, b)
        gain += costs.packing_gain(own_room, own_room + shifted) + costs.packing_gain(other_room, other_room - shifted)
        if costs.problem.limit is not None:
            in_time = _in_time(costs.problem, tour, own, own_size, other, other_size)
            gain = jnp.where(in_time & _in_time(costs.problem, tour, other, other_size, own, own_size), gain, NO_GAIN)
        return Found(gain, jnp.int32(1), pair)

    return sweeper.best(fits, evaluate, (INDEX, shifted_load), 0)


def _in_time(problem: Problem, tour: Tour, host: Cut, removed: Scalar, guest: Cut, inserted: Scalar) -> Flag:
    """Whether the host's route keeps its limit when the guest's segment replaces its own."""
    before, after = tour.at(host.anchor), tour.at(host.anchor + host.step * (removed + 1))

    def passage(cut: Cut, size: Scalar) -> Scalar:
        return passage_time(problem, tour, before, cut.anchor + cut.step, cut.anchor + cut.step * size, size, after)

    return passage(guest, inserted) - passage(host, removed) <= spare_time(problem, tour, host.route)
