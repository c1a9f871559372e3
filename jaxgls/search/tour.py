"""A solution as one giant tour, and the one primitive that changes it.

    position   0  1  2  3  4  5  6  7
    nodes      0  4  1  0  2  3  0  0      two routes, then an empty one

Gap g is the edge between positions g - 1 and g. A segment is the positions between two gaps.

Under directed distances a tour also has its skew: the length so far, less that of the same way back. The difference of
two entries is what turning a segment gains.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgls.search.problem import Problem
from jaxgls.xla.arrays import (
    ZERO,
    Flag,
    Index,
    Scalar,
    Table,
    choose,
    count,
    first_maximum,
    iota,
    put,
    side_by_side,
    take,
    take_run,
)

MAX_SWAPS = 3
BLOCK = 32  # positions that are rewritten at once


class Tour(NamedTuple):
    """A solution as one padded array of nodes, in which the depot's 0 parts the routes. `routes_of` reads it.

    Attributes:
        nodes: `[positions]`.
        position: `[nodes]`: where each customer is; negative for the depot and for padding.
        route: `[nodes]`: each customer's.
        start: `[routes + 1]`: the position of the depot that opens each route.
        load_before: `[positions]`: the running sum of demands. It may wrap around, so use differences.
        room: `[routes]`: spare capacity.
        roomiest: The route in use that has most of it.
        empty_route: One that may be opened, or -1.
        arrival: `[positions]`: distance plus service so far, or None without a route limit.
        cost: In the problem's units, modulo 2**32; `tour_cost` gives the instance's.
        skew: `[positions]`: the length so far less that of the same way back, or None unless the problem is directed.
    """

    nodes: Int32[Array, " positions"]
    position: Int32[Array, " nodes"]
    route: Int32[Array, " nodes"]
    start: Int32[Array, " routes+1"]
    load_before: Int32[Array, " positions"]
    room: Int32[Array, " routes"]
    roomiest: Index
    empty_route: Index
    arrival: Int32[Array, " positions"] | None
    cost: Scalar
    skew: Int32[Array, " positions"] | None = None

    @property
    def fits(self) -> Flag:
        """Whether no route is overloaded, which always holds unless overload has a price."""
        return (self.room >= 0).all()

    def at(self, position: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
        """The nodes at these positions."""
        return take(self.nodes, position)

    def beside(self, customer: Scalar) -> tuple[Scalar, Scalar]:
        """The nodes before and after a customer."""
        position = take(self.position, customer)
        return self.at(position - 1), self.at(position + 1)

    def span(self, route: Index) -> tuple[Index, Index]:
        """Positions of the depots at either end of a route."""
        # Not one run of two: jax 0.12.1 has compiled two such runs of different routes as the same one.
        return take(self.start, route), take(self.start, route + 1)

    def load(self, start: Int32[Array, "*#shape"], stop: Int32[Array, "*#shape"]) -> Int32[Array, "*shape"]:
        """The demand of the positions from `start` up to `stop`."""
        return take(self.load_before, stop) - take(self.load_before, start)

    def turning_gain(self, start: Index, stop: Index) -> Scalar:
        """How much shorter the edges inside a segment get when it is turned around."""
        assert self.skew is not None
        return take(self.skew, jnp.maximum(stop - 1, start)) - take(self.skew, start)


class Segment(NamedTuple):
    start: Index
    stop: Index
    reverse: Scalar  # 1 if it is turned around on its way
    route: Index


class Swap(NamedTuple):
    """Two segments change places. An empty one makes this a relocation or, if they touch, a reversal."""

    first: Segment
    second: Segment


class Move(NamedTuple):
    """A change to a tour, for `apply_move`.

    Attributes:
        gain: How much shorter it makes the tour, in `problem.scales.unit`; 0 if no move improves.
        evaluated: How many moves' gains were computed to find it.
        swap_count: How many of the swaps are used.
        swaps: `[3, 8]`: pairs of segments that change places, each in the positions that the one before leaves.
    """

    gain: Scalar
    evaluated: Scalar
    swap_count: Scalar
    swaps: Int32[Array, "3 8"]

    def swap(self, index: Index) -> Swap:
        """The swap of this index, as its two segments."""
        row = take(self.swaps, index)
        return Swap(Segment(*row[:4]), Segment(*row[4:]))


def pack(*swaps: Swap) -> Int32[Array, "3 8"]:
    fields = [jnp.asarray(field, jnp.int32) for swap in swaps for segment in swap for field in segment]
    return jnp.pad(jnp.stack(fields).reshape(-1, 8), ((0, MAX_SWAPS - len(swaps)), (0, 0)))


def no_swaps() -> Int32[Array, "3 8"]:
    return jnp.zeros((MAX_SWAPS, 8), jnp.int32)


def no_move() -> Move:
    return Move(jnp.int32(0), jnp.int32(0), jnp.int32(0), no_swaps())


def route_of(problem: Problem, tour: Tour, customer: Scalar) -> tuple[Index, Index, Index]:
    """Its number, and the positions of the depots at its ends."""
    if problem.is_tour:
        return ZERO, ZERO, problem.customers + 1
    route = take(tour.route, customer)
    return route, *tour.span(route)


def partners(problem: Problem, node: Scalar, breadth: int) -> Int32[Array, " near"]:
    """For a move inside its route: so many neighbours and then the depot, which in a tour is a node like any other."""
    if problem.is_tour:
        return problem.neighbours_of(node, breadth)
    return jnp.where(iota(breadth + 1) < breadth, problem.neighbours_of(node, breadth + 1), 0)


def in_tour_order(swap: Swap) -> Swap:
    a, b = swap
    return choose(a.start + a.stop > b.start + b.stop, Swap(b, a), swap)


def cut_gaps(swap: Swap) -> Int32[Array, "4"]:
    """Where an ordered swap removes edges."""
    a, b = swap
    return jnp.stack([a.start, a.stop, b.start, b.stop])


def mirrored(swap: Swap) -> Swap:
    """The ordered swap that undoes an ordered swap: its segments are where this one's land."""
    a, b = swap
    return Swap(
        Segment(a.start, a.start + b.stop - b.start, b.reverse, a.route),
        Segment(b.stop - (a.stop - a.start), b.stop, a.reverse, b.route),
    )


def destination(swap: Swap, position: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Where an ordered swap sends a position."""
    a, b = swap
    from_a = jnp.where(a.reverse > 0, b.stop - 1 + a.start - position, position + b.stop - a.stop)
    from_b = jnp.where(b.reverse > 0, a.start + b.stop - 1 - position, position + a.start - b.start)
    between = position + (b.stop - b.start) - (a.stop - a.start)
    inside = jnp.where(position < a.stop, from_a, jnp.where(position < b.start, between, from_b))
    return jnp.where((position < a.start) | (position >= b.stop), position, inside)


def apply_swap(problem: Problem, tour: Tour, swap: Swap) -> Tour:
    a, b = swap = in_tour_order(swap)
    # With every read going to a copy, XLA can write the tour's own arrays in place.
    names = ("nodes",) if problem.is_tour else ("nodes", "load_before")
    copies: Any = dict(zip(names, side_by_side([getattr(tour, name) for name in names], margin=BLOCK), strict=True))
    old = tour._replace(**copies)
    nodes, load_before = _rearranged(tour, old, swap, has_loads=not problem.is_tour)
    swapped = with_places_swapped(problem, tour, swap)._replace(
        nodes=nodes,
        cost=tour.cost - _cut_length(problem, old.nodes, swap) + _cut_length(problem, nodes, mirrored(swap)),
    )
    if load_before is not None:
        shifted_load, routes = old.load(a.start, a.stop) - old.load(b.start, b.stop), iota(len(tour.room))
        room = tour.room + shifted_load * (count(routes == a.route) - count(routes == b.route))
        swapped = swapped._replace(load_before=load_before, room=room)
    if tour.skew is not None:
        turning = a.reverse * tour.turning_gain(a.start, a.stop) + b.reverse * tour.turning_gain(b.start, b.stop)
        swapped = swapped._replace(
            cost=swapped.cost - turning, skew=_mended(problem, tour.skew, nodes, a.start, b.stop)
        )
    return completed(problem, swapped)


def _mended(
    problem: Problem, skew: Int32[Array, " positions"], nodes: Int32[Array, " positions"], first: Index, last: Index
) -> Int32[Array, " positions"]:
    """After a change to the edges from one gap to another."""

    def add(gap: Index, state: tuple[Int32[Array, " positions"], Scalar]) -> tuple[Int32[Array, " positions"], Scalar]:
        total = state[1] + problem.skew(take(nodes, gap - 1), take(nodes, gap))
        return put(state[0], gap, total), total

    mended, total = lax.fori_loop(first, last + 1, add, (skew, take(skew, first - 1)))
    return jnp.where(iota(len(skew)) > last, mended + (total - take(skew, last)), mended)


def with_places_swapped(problem: Problem, tour: Tour, swap: Swap) -> Tour:
    """Only `position`, `route` and `start` follow the ordered swap."""
    if problem.is_tour:
        return tour._replace(position=_stored_whole(tour, destination(swap, tour.position)))
    a, b = swap
    route = jnp.where(_within(a, tour.position), b.route, jnp.where(_within(b, tour.position), a.route, tour.route))
    places = {"position": destination(swap, tour.position), "route": route, "start": destination(swap, tour.start)}
    return tour._replace(**{name: _stored_whole(tour, values) for name, values in places.items()})


def _stored_whole(tour: Tour, values: Int32[Array, " size"]) -> Int32[Array, " size"]:
    """LLVM would store only the entries that change, under a mask, which is slow on AMD's processors.

    A tour begins with the depot's 0, and the compiler cannot know that.
    """
    return values + tour.nodes[0]


def measured(problem: Problem, tour: Tour) -> Tour:
    """Return the tour with all that follows from its `nodes` and `start` computed anew."""
    nodes = tour.nodes
    if not problem.is_tour:
        tour = tour._replace(load_before=_sums_before(take(problem.demands, nodes[:-1])))
        tour = tour._replace(room=problem.capacity - tour.load(tour.start[:-1], tour.start[1:]))
    if problem.is_directed:
        tour = tour._replace(skew=_sums_before(problem.skew(nodes[:-1], nodes[1:])))
    return completed(problem, tour._replace(cost=jnp.sum(problem.distance(nodes[:-1], nodes[1:]), dtype=jnp.int32)))


def _sums_before(values: Int32[Array, " edges"]) -> Int32[Array, " edges+1"]:
    return jnp.cumsum(jnp.pad(values, (1, 0)), dtype=jnp.int32)


def length_of(problem: Problem, nodes: Int32[Array, " positions"]) -> Float32[Array, ""]:
    """Return the length of a tour's nodes in the problem's units. Unlike `cost` it is rounded, and does not wrap."""
    lengths = problem.distance(nodes[:-1], nodes[1:])
    # Sums of integers are the same in any order, and so on any device.
    high = jnp.sum(lengths >> 12, dtype=jnp.int32)
    low = jnp.sum(lengths & 0xFFF, dtype=jnp.int32)
    return (high + (low >> 12)).astype(jnp.float32) * 2**12 + (low & 0xFFF).astype(jnp.float32)


def completed(problem: Problem, tour: Tour) -> Tour:
    """With `roomiest`, `empty_route` and `arrival` derived from the rest."""
    if problem.is_tour:
        return tour
    is_empty = tour.start[1:] == tour.start[:-1] + 1
    empty_route = jnp.min(jnp.where(is_empty, iota(len(is_empty)), len(is_empty)))
    return tour._replace(
        roomiest=first_maximum(jnp.where(is_empty, -(1 << 30), tour.room)),
        empty_route=jnp.where(empty_route < problem.route_slots, empty_route, -1),
        arrival=arrival_times(problem, tour.nodes),
    )


def _within(segment: Segment, position: Int32[Array, " size"]) -> Array:
    return (position >= segment.start) & (position < segment.stop)


class _Rewriting(NamedTuple):
    done: Index  # the first position that is still to be written
    nodes: Int32[Array, " positions"]
    load_before: Int32[Array, " positions"] | None


def _rearranged(
    tour: Tour, old: Tour, swap: Swap, has_loads: bool
) -> tuple[Int32[Array, " positions"], Int32[Array, " positions"] | None]:
    """The new nodes and prefix loads.

    Only the positions from the first segment to the second change. Each of the three pieces that land there is a run
    of the old tour, forwards or backwards, and is copied in blocks, which cost a fraction of a gather.
    """
    a, b = swap
    landed, between = mirrored(swap), Segment(a.stop, b.start, jnp.int32(0), a.route)
    size = len(tour.nodes)
    block = min(BLOCK, size)

    def copy_block(state: _Rewriting) -> _Rewriting:
        is_first, is_last = state.done < landed.first.stop, state.done >= landed.second.start
        piece = choose(is_first, b, choose(is_last, a, between))
        stop = jnp.where(is_first, landed.first.stop, jnp.where(is_last, b.stop, landed.second.start))
        start = jnp.minimum(state.done, size - block)
        is_here = (start + iota(block) >= state.done) & (start + iota(block) < stop)
        is_reversed, to_go = piece.reverse > 0, stop - start
        source = jnp.where(is_reversed, piece.start + to_go - block, piece.stop - to_go)

        def written(old: Int32[Array, " positions"], new: Int32[Array, " block"]) -> Int32[Array, " positions"]:
            return put(old, start, _stored_whole(tour, jnp.where(is_here, new, take_run(old, start, block))))

        nodes, done = take_run(old.nodes, source, block), jnp.minimum(stop, start + block)
        nodes = written(state.nodes, jnp.where(is_reversed, nodes[::-1], nodes))
        if state.load_before is None:
            return _Rewriting(done, nodes, None)
        loads = take_run(
            old.load_before, source + piece.reverse, block
        )  # backwards, that before a node is that after it
        still_to_land = jnp.where(is_last, 0, old.load(a.start, jnp.where(is_first, b.start, a.stop)))
        far_end = take(old.load_before, jnp.where(is_reversed, piece.start, piece.stop))
        load_at_stop = take(old.load_before, b.stop) - still_to_land
        loads = load_at_stop - jnp.where(is_reversed, loads[::-1] - far_end, far_end - loads)
        return _Rewriting(done, nodes, written(state.load_before, loads))

    untouched = _Rewriting(a.start, tour.nodes, tour.load_before if has_loads else None)
    return lax.while_loop(lambda state: state.done < b.stop, copy_block, untouched)[1:]


def _cut_length(problem: Problem, nodes: Table, swap: Swap) -> Scalar:
    gaps = cut_gaps(swap)
    lengths = problem.distance(take(nodes, gaps - 1), take(nodes, gaps))
    return lengths[0] + jnp.sum(jnp.where(gaps[1:] != gaps[:-1], lengths[1:], 0), dtype=jnp.int32)


def arrival_times(problem: Problem, nodes: Int32[Array, " positions"]) -> Int32[Array, " positions"] | None:
    if problem.limit is None:
        return None
    previous = take(nodes, jnp.maximum(iota(len(nodes)) - 1, 0))
    legs = problem.distance(previous, nodes) + take(problem.limit.service_times, previous)
    return jnp.cumsum(legs, dtype=jnp.int32)
