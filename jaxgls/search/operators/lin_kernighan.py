"""Lin-Kernighan: sequential exchanges of two to four edges inside a route.

    t1 - t2 ... t4 - t3      remove (t1, t2) and (t4, t3), add (t2, t3)
    t1 ~ t4 ... t2 - t3      close with (t1, t4), or remove that too and go on with t4 as the next t2

Neighbourhood: the customer is the first t2, and t1 lies on either side of it. Each t3 is one of t2's
`partners`, of BREADTHS[step]. The gain must be positive after every added edge (the
partial-gain rule), and only edges of the original route go. Each step reverses a segment; the tour is not
touched while searching, and positions are mapped through the reversals so far instead.

Where distances are directed, a reversed segment changes its own length. That counts towards the gain, and an edge to be
added is tried if its shorter way keeps the gain positive. If nothing improves, `segment_exchange` follows.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found, better
from jaxgls.search.operators.scan import INDEX, Rare, Scanner
from jaxgls.search.operators.segment_exchange import or_segment_exchange
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Move, Segment, Swap, Tour, no_swaps, pack, partners, route_of
from jaxgls.xla.arrays import ZERO, Index, Scalar, count, take

BREADTHS = (7, 5, 5)


class Reversal(NamedTuple):
    start: Index
    stop: Index


class Shift(NamedTuple):
    """What a reversal adds to the tour's skew: at the positions that it mirrors, and at those after them."""

    inside: Scalar
    after: Scalar


class Exchange(NamedTuple):
    """A sequence of steps that is still open between t1 and t2."""

    t1: Scalar
    t2: Scalar
    gap: Index  # where the open edge is now
    t2_is_after: Scalar  # 1 if t2 follows that gap, 0 if it precedes it
    gain: Scalar  # removed minus added length, the closing edge not yet counted
    reversals: tuple[Reversal, ...]
    shifts: tuple[Shift, ...] = ()  # one for each, if distances are directed


def lin_kernighan(costs: Costs, tour: Tour, customer: Scalar, scanner: Scanner) -> Move:
    (route, *_), position = route_of(costs.problem, tour, customer), take(tour.position, customer)

    def open_edge(t1_is_after: Index) -> Found:
        t1 = tour.at(position - 1 + 2 * t1_is_after)
        removed = costs.edge(customer, t1, t1_is_after > 0)
        return _step(
            tour, scanner, costs, route, Exchange(t1, customer, position + t1_is_after, 1 - t1_is_after, removed, ())
        )

    found = scanner.first(jnp.ones(2, bool), open_edge, (INDEX,), _none_from(0))

    def as_swaps() -> tuple[Scalar, Int32[Array, "3 8"]]:
        swaps = [Swap(Segment(a, b, jnp.int32(1), route), Segment(b, b, jnp.int32(0), route)) for a, b in found.choice]
        return sum((count(b > 0) for _, b in found.choice), jnp.int32(0)), pack(*swaps)

    move = Move(
        jnp.maximum(found.gain, 0), found.evaluated, *scanner.when(found.gain > 0, as_swaps, (jnp.int32(0), no_swaps()))
    )
    if costs.problem.is_directed and not costs.problem.is_tour:  # where it is an operator of its own
        return or_segment_exchange(move, costs, tour, customer, scanner)
    return move


def _none_from(depth: int) -> tuple[Reversal, ...]:
    return (Reversal(ZERO, ZERO),) * (len(BREADTHS) - depth)


def _through(reversals: Iterable[Reversal], position: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    for start, stop in reversals:
        position = jnp.where((position >= start) & (position < stop), start + stop - 1 - position, position)
    return position


def _step(tour: Tour, scanner: Scanner, costs: Costs, route: Index, exchange: Exchange) -> Found:
    depth, problem = len(exchange.reversals), costs.problem
    opening, closing = (ZERO, problem.customers + 1) if problem.is_tour else tour.span(route)
    depot_position = jnp.where(exchange.t2_is_after > 0, closing, opening)

    t3 = partners(problem, exchange.t2, BREADTHS[depth])
    t3_original = jnp.where(t3 > 0, take(tour.position, t3), depot_position)
    is_in_route = (t3 != exchange.t2) & (problem.is_tour or (t3_original >= opening) & (t3_original <= closing))

    def add_edge(t3: Scalar, t3_original: Index) -> Found:
        t3_position = _through(exchange.reversals, t3_original)
        # Only the t4 that lies towards t3 as t1 lies towards t2 lets the route close.
        t4_original = _through(reversed(exchange.reversals), t3_position + 1 - 2 * exchange.t2_is_after)
        gap = t3_position + 1 - exchange.t2_is_after
        admissible = (jnp.abs(gap - exchange.gap) > 1) & (jnp.abs(t4_original - t3_original) == 1)
        t4 = tour.at(t4_original)
        is_later, is_after = gap > exchange.gap, exchange.t2_is_after > 0
        gain = exchange.gain - costs.edge(exchange.t2, t3, is_later) + costs.edge(t3, t4, ~is_after)
        reversal, shifts = Reversal(jnp.minimum(gap, exchange.gap), jnp.maximum(gap, exchange.gap)), exchange.shifts
        if costs.problem.is_directed:
            turning_gain, shift = _turning(costs.problem, tour, exchange, reversal)
            gain, shifts = gain + turning_gain, (*shifts, shift)
        closed_gain = jnp.where(admissible, gain - costs.edge(exchange.t1, t4, is_later), NO_GAIN)
        closed = Found(closed_gain, count(admissible), _none_from(depth + 1))

        def closed_or_deeper() -> Found:
            open_gap = jnp.where(exchange.t2_is_after > 0, reversal.start, reversal.stop)
            reversals, go_on = (*exchange.reversals, reversal), partial(_step, tour, scanner)
            deeper = Exchange(exchange.t1, t4, open_gap, count(is_later), gain, reversals, shifts)
            part = Rare.THIRD_STEP if depth else Rare.SECOND_STEP
            return better(closed, scanner.seldom(part, go_on, costs, route, deeper))

        found = scanner.when(admissible, closed_or_deeper, closed) if depth + 1 < len(BREADTHS) else closed
        return found._replace(choice=(reversal, *found.choice))

    gains = exchange.gain > costs.cheaper_way(exchange.t2, t3)
    return scanner.first(is_in_route & gains, add_edge, (t3, t3_original), _none_from(depth))


def _turning(problem: Problem, tour: Tour, exchange: Exchange, reversal: Reversal) -> tuple[Scalar, Shift]:
    """What one more reversal gains on the edges inside it, which earlier ones may have turned or added."""

    def skew_and_node(position: Index) -> tuple[Scalar, Scalar]:
        assert tour.skew is not None
        shifted = jnp.int32(0)
        for earlier, shift in zip(reversed(exchange.reversals), reversed(exchange.shifts), strict=True):
            shifted += jnp.where(position < earlier.start, 0, jnp.where(position < earlier.stop, *shift))
            position = _through([earlier], position)
        return take(tour.skew, position) + shifted, tour.at(position)

    (before, a), (first, b), (last, c), (after, d) = (skew_and_node(gap - side) for gap in reversal for side in (1, 0))
    inside = before + problem.skew(a, c) - last
    return last - first, Shift(inside, inside + first + problem.skew(b, d) - after)
