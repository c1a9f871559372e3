"""Cross-exchange: two routes swap a segment each.

    u0 - [u ... a] - a1          u0 - [v1 ... b] - a1
    v  - [v1 .. b] - b1    =>    v  - [u .... a] - b1
      first     second cross

Neighbourhood: u is the customer and v one of its neighbours in another route, with the edge (u, v) cheaper
than (u0, u). Either route may be read in either direction, which reverses segments. Only a first cross
that gains by itself is extended. u's segment has 1 to LONGEST customers and v's 0 to LONGEST, or either
runs to the end of its route. Where distances are directed, each route keeps its own direction.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found
from jaxgls.search.operators.route_limit import passage_time, spare_time
from jaxgls.search.operators.scan import INDEX, Rare, Scanner
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.tour import Move, Segment, Swap, Tour, no_swaps, pack
from jaxgls.xla.arrays import Flag, Index, Scalar, choose, count, iota, take

LONGEST = 4
OWN_SIZES = LONGEST + 1  # 1 to LONGEST, and the tail
OTHER_SIZES = LONGEST + 2  # empty too


class Cut(NamedTuple):
    """Where a segment begins, and which way it grows."""

    anchor: Index  # position of the node that stays behind: u0 or v
    step: Scalar  # +1 or -1
    route: Index

    @property
    def forward(self) -> Flag:
        """Whether it grows the way that its route is driven."""
        return self.step > 0

    def segment(self, size: Int32[Array, "*shape"], reverse: Scalar | int = 0) -> Segment:
        start = jnp.where(self.step > 0, self.anchor + 1, self.anchor - size)
        return Segment(start, start + size, jnp.int32(reverse), self.route)

    def load(self, tour: Tour, size: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
        gap = self.anchor + count(self.step > 0)
        return self.step * tour.load(gap, gap + self.step * size)

    def tail(self, tour: Tour) -> Scalar:
        opening, closing = tour.span(self.route)
        return jnp.where(self.step > 0, closing - self.anchor, self.anchor - opening) - 1


def cross_exchange(costs: Costs, tour: Tour, customer: Scalar, scanner: Scanner) -> Move:
    route, position = take(tour.route, customer), take(tour.position, customer)
    neighbours = costs.problem.neighbours_of(customer, NEIGHBOURS)
    foreign = take(tour.route, neighbours) != route
    joining_cost = costs.cheaper_way(customer, neighbours)
    relief = costs.charge(take(tour.room, route))  # that a move may bring, and so may lose on edges
    second_cross = partial(scanner.seldom, Rare.SECOND_CROSS, partial(_second_cross, tour, scanner), costs)

    def own_cut(step: Scalar) -> Cut:
        return Cut(position - step, step, route)

    def other_cut(neighbour: Scalar, step: Scalar) -> Cut:
        return Cut(take(tour.position, neighbour), step, take(tour.route, neighbour))

    # Candidates are the neighbours with u0 on the left, and then with u0 on the right.
    left, right = tour.beside(customer)
    left_cost, right_cost = costs.edge(customer, left, False), costs.edge(customer, right)
    is_promising = tuple(foreign & (cost - joining_cost > -relief) for cost in (left_cost, right_cost))

    def with_neighbour(candidate: Index) -> Found:
        side, rank = _divmod(candidate, NEIGHBOURS)
        own, v = own_cut(1 - 2 * side), take(neighbours, rank)
        u0, cut_cost = choose(side > 0, (right, right_cost), (left, left_cost))
        v1, is_forward = tour.at(take(tour.position, v) + 1 - 2 * iota(2)), iota(2) == 0
        joining = costs.edge(v, customer, is_forward) if costs.problem.is_directed else take(joining_cost, rank)
        first_cross_gain = cut_cost - joining + costs.edge(v, v1, is_forward) - costs.edge(u0, v1, own.forward)

        def extend(other_side: Index, first_cross_gain: Scalar) -> Found:
            found = second_cross(own, other_cut(v, 1 - 2 * other_side), first_cross_gain)
            return found._replace(choice=2 * found.choice + other_side)

        found = scanner.first(first_cross_gain > -relief, extend, (INDEX, first_cross_gain), 0)
        return Found(found.gain, found.evaluated + 2, 2 * NEIGHBOURS * found.choice + candidate)

    # Loops pay for each number that they carry, so one tells the sizes, both directions and the neighbour.
    found = scanner.first(is_promising, with_neighbour, (INDEX,), 0)

    def as_swaps() -> Int32[Array, "3 8"]:
        rest, rank = _divmod(found.choice, NEIGHBOURS)
        own, other = own_cut(1 - 2 * (rest & 1)), other_cut(take(neighbours, rank), 1 - (rest & 2))
        own_size, other_size = _sizes(rest >> 2, own.tail(tour), other.tail(tour))
        reverse = count(own.step != other.step)
        return pack(Swap(own.segment(own_size, reverse), other.segment(other_size, reverse)))

    improves = found.gain > 0
    return Move(
        jnp.maximum(found.gain, 0), found.evaluated, count(improves), scanner.when(improves, as_swaps, no_swaps())
    )


def _divmod(number: Scalar, base: int) -> tuple[Scalar, Scalar]:
    """Of a number that is not negative, which spares the corrections of `jnp.divmod`."""
    high, low = (part(number.astype(jnp.uint32), np.uint32(base)).astype(jnp.int32) for part in (lax.div, lax.rem))
    return high, low


def _sizes(pair: Index, own_tail: Scalar, other_tail: Scalar) -> tuple[Scalar, Scalar]:
    own, other = _divmod(pair, OTHER_SIZES)
    return _size(own + 1, own_tail), _size(other, other_tail)


def _size(option: Int32[Array, "*shape"], tail: Scalar) -> Int32[Array, "*shape"]:
    return jnp.where(option > LONGEST, tail, option)


def _second_cross(tour: Tour, scanner: Scanner, costs: Costs, own: Cut, other: Cut, first_cross_gain: Scalar) -> Found:
    own_tail, other_tail = own.tail(tour), other.tail(tour)
    own_room, other_room = take(tour.room, own.route), take(tour.room, other.route)

    def loads(cut: Cut, options: Int32[Array, " options"], tail: Scalar, impossible: int) -> Int32[Array, " options"]:
        return jnp.where(options <= tail, cut.load(tour, _size(options, tail)), impossible)

    # A segment that runs past its route gets a load that fits with nothing.
    own_loads = loads(own, iota(OWN_SIZES) + 1, own_tail, -NO_GAIN + 1)
    other_loads = loads(other, iota(OTHER_SIZES), other_tail, NO_GAIN + 2)
    # Within both intakes, in one comparison: below the lower bound, the unsigned sum is huge.
    lowest, span = -costs.intake(own_room), costs.intake(own_room) + costs.intake(other_room)
    fits = (own_loads[:, None] - lowest - other_loads).astype(jnp.uint32) <= span.astype(jnp.uint32)

    def evaluate(pair: Index) -> Found:
        sizes = _sizes(pair, own_tail, other_tail)
        found = scanner.seldom(Rare.SEGMENTS, partial(_swapped, tour), costs, own, other, *sizes, first_cross_gain)
        return found._replace(choice=pair)

    return scanner.most_improving(fits.ravel(), evaluate, (INDEX,))


def _swapped(
    tour: Tour, costs: Costs, own: Cut, other: Cut, own_size: Scalar, other_size: Scalar, first_cross_gain: Scalar
) -> Found:
    own_room, other_room = take(tour.room, own.route), take(tour.room, other.route)
    shifted = own.load(tour, own_size) - other.load(tour, other_size)
    a_position, b_position = own.anchor + own.step * own_size, other.anchor + other.step * other_size
    a, a1, b1 = tour.at(a_position), tour.at(a_position + own.step), tour.at(b_position + other.step)
    # With nothing to swap in, the first cross's edge (u0, v1) is the one that the second removes.
    b = tour.at(jnp.where(other_size > 0, b_position, own.anchor))
    b_forward = jnp.where(other_size > 0, other.forward, own.forward)
    gain = first_cross_gain + costs.edge(a, a1, own.forward) + costs.edge(b, b1, b_forward)
    gain = gain - costs.edge(a, b1, other.forward) - costs.edge(a1, b, ~own.forward)
    if costs.problem.is_directed:
        turning = tour.turning_gain(*own.segment(own_size)[:2]) + tour.turning_gain(*other.segment(other_size)[:2])
        gain += jnp.where(own.step != other.step, turning, 0)
    gain += costs.packing_gain(own_room, own_room + shifted) + costs.packing_gain(other_room, other_room - shifted)
    if costs.problem.limit is not None:
        in_time = _in_time(costs.problem, tour, own, own_size, other, other_size)
        gain = jnp.where(in_time & _in_time(costs.problem, tour, other, other_size, own, own_size), gain, NO_GAIN)
    return Found(gain, jnp.int32(1), None)


def _in_time(problem: Problem, tour: Tour, host: Cut, removed: Scalar, guest: Cut, inserted: Scalar) -> Flag:
    """Whether the host's route keeps its limit when the guest's segment replaces its own."""
    before, after = tour.at(host.anchor), tour.at(host.anchor + host.step * (removed + 1))

    def passage(cut: Cut, size: Scalar) -> Scalar:
        first, last = cut.anchor + cut.step, cut.anchor + cut.step * size
        if not problem.is_directed:
            return passage_time(problem, tour, before, first, last, size, after)
        as_driven = choose(host.forward, (before, first, last, size, after), (after, last, first, size, before))
        return passage_time(problem, tour, *as_driven)

    return passage(guest, inserted) - passage(host, removed) <= spare_time(problem, tour, host.route)
