"""Relocation chain: up to three customers move, each making room for the one before.

    a - u - b      c - d   e - w - f      g - h
    a - b      c - u - d   e - f      g - w - h      u overfills the second route, so w leaves it

A closing link puts its customer where it fits: next to one of its BREADTHS[link] nearest customers, next to
either end of the roomiest route or of u's, into the place that u left, or into an empty route. An open link
overfills the route of one of its OPEN_BREADTHS[link] nearest customers. Whoever then makes room is among the
WINDOWS[link] customers on either side of the newcomer, not counting the two beside it.

Open first links are tried at the best place in each of the ATTEMPTS best routes, if they lose less than the
slack. One that gains is also continued by its single best open second link, if the two still gain. No link
enters a route that the chain has touched, except that the last may enter u's.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found, better, nothing
from jaxgls.search.operators.route_limit import insertion_time, removal_time, spare_time
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.tour import Move, Segment, Swap, Tour, destination, in_tour_order, no_swaps, pack
from jaxgls.xla.arrays import ZERO, Flag, Index, Scalar, choose, count, iota, take

BREADTHS = (12, 8, 8)
OPEN_BREADTHS = (12, 5)  # for a link that overfills its route
WINDOWS = (12, 6)
ATTEMPTS = 3


class Link(NamedTuple):
    customer: Scalar  # 0: no such link
    gap: Index
    route: Index


Rooms = Int32[Array, " routes"]  # spare capacity as a chain sees it; -1 bars a route

NO_LINK = Link(ZERO, ZERO, ZERO)
NO_LINKS = (NO_LINK,) * 3


class Chain(NamedTuple):
    """Links made so far. The last one has overfilled its route."""

    links: tuple[Link, ...]
    gain: Scalar  # on edges alone
    packing_gain: Scalar | int


def relocation_chain(costs: Costs, tour: Tour, customer: Scalar, sweeper: Sweeper) -> Move:
    found = _ChainSearch(costs, tour, customer, sweeper).run()

    def as_swaps() -> tuple[Scalar, Int32[Array, "3 8"]]:
        swaps: list[Swap] = []
        for link in found.choice:
            position, before_gap = take(tour.position, link.customer), link.gap - 1
            for earlier in swaps:
                position, before_gap = destination(earlier, position), destination(earlier, before_gap)
            leaving = Segment(position, position + 1, jnp.int32(0), take(tour.route, link.customer))
            landing = Segment(before_gap + 1, before_gap + 1, jnp.int32(0), link.route)
            swaps.append(in_tour_order(Swap(leaving, landing)))
        return sum((count(link.customer > 0) for link in found.choice), jnp.int32(0)), pack(*swaps)

    swap_count, swaps = sweeper.when(found.gain > 0, as_swaps, (jnp.int32(0), no_swaps()))
    return Move(jnp.maximum(found.gain, 0), found.evaluated, swap_count, swaps)


class _ChainSearch:
    """Every chain that starts by moving one customer, u, out of its route, the origin."""

    def __init__(self, costs: Costs, tour: Tour, u: Scalar, sweeper: Sweeper) -> None:
        self.costs, self.problem, self.tour, self.u, self.sweeper = costs, costs.problem, tour, u, sweeper
        self.origin, self.vacated = take(tour.route, u), take(tour.position, u)
        self.origin_room = take(tour.room, self.origin) + take(self.problem.demands, u)
        self.vacated_ends = tour.beside(u)
        spans = (tour.span(tour.roomiest), tour.span(self.origin))
        self.route_ends = tour.at(jnp.stack([end for opening, closing in spans for end in (opening + 1, closing - 1)]))

    def run(self) -> Found:
        removal_gain = self.costs.detour(self.u, *self.vacated_ends)
        packing_gain = self.costs.packing_gain(take(self.tour.room, self.origin), self.origin_room)
        start = Chain((), removal_gain, packing_gain)

        slack = self.problem.controls.chain_slack + self.costs.charge(take(self.tour.room, self.origin))

        def open_link(untried: Rooms) -> tuple[Found, Flag, Rooms]:
            opened = self._open(start, self.u, untried)
            return opened, opened.gain > -slack, _barred(untried, opened.choice[0].route)

        def make_room(costs: Costs, chain: Chain) -> Found:
            u = chain.links[0].customer  # in a tile that visits share, it may be another visit's
            search = self if costs is self.costs else _ChainSearch(costs, self.tour, u, self.sweeper)
            return search._make_room(chain)

        def follow(opened: Found) -> Found:
            return self.sweeper.seldom(make_room, self.costs, Chain(opened.choice[:1], opened.gain, packing_gain))

        other_routes = _barred(self.tour.room, self.origin)
        closed = self._close(start, self.u, other_routes)
        found = self.sweeper.follow_leads(closed, open_link, follow, other_routes, ATTEMPTS)
        if self.problem.limit is not None:
            # Rounded distances can make a route longer when a customer leaves it.
            found = found._replace(gain=jnp.where(self._origin_time() >= 0, found.gain, NO_GAIN))
        return found

    def _make_room(self, chain: Chain) -> Found:
        def three_links() -> Found:
            opened = self._eject(chain, closing=False)
            first, second, _ = opened.choice
            longer = Chain((first, second), opened.gain, self._packing_after_ejection(chain, second.customer))
            so_far = opened._replace(gain=jnp.int32(NO_GAIN))
            promising = opened.gain > 0
            return self.sweeper.otherwise(so_far, lambda: self._eject(longer, closing=True), promising)

        return self.sweeper.otherwise(self._eject(chain, closing=True), three_links, chain.gain > 0)

    def _eject(self, chain: Chain, closing: bool) -> Found:
        """Move a customer out of the route that the chain has overfilled."""
        tour, last = self.tour, chain.links[-1]
        opening, end = tour.span(last.route)
        reach = WINDOWS[len(chain.links) - 1]
        positions = last.gap + iota(2 * reach) + jnp.where(iota(2 * reach) < reach, -reach - 1, -reach + 1)
        customers = tour.at(positions)
        overload = take(self.problem.demands, last.customer) - take(tour.room, last.route)
        admissible = (positions > opening) & (positions < end) & (take(self.problem.demands, customers) >= overload)

        rooms = jnp.where(iota(len(tour.room)) == self.origin, self.origin_room if closing else -1, tour.room)
        for link in chain.links:
            rooms = _barred(rooms, link.route)

        def eject(w: Scalar) -> Found:
            gain = chain.gain + self.costs.detour(w, *tour.beside(w))
            ejected = Chain(chain.links, gain, self._packing_after_ejection(chain, w))
            found = (self._close if closing else self._open)(ejected, w, rooms)
            if self.problem.limit is None:
                return found
            added = insertion_time(self.problem, last.customer, tour.at(last.gap - 1), tour.at(last.gap))
            in_time = added - removal_time(self.problem, tour, w) <= spare_time(self.problem, tour, last.route)
            return found._replace(gain=jnp.where(in_time, found.gain, NO_GAIN))

        return (self.sweeper.first if closing else self.sweeper.best)(admissible, eject, (customers,), NO_LINKS)

    def _close(self, chain: Chain, w: Scalar, rooms: Rooms) -> Found:
        """The best place in which w, which has left its route, fits."""
        tour, depth, demand = self.tour, len(chain.links), take(self.problem.demands, w)

        def rate(route: Index, gap: Index, left: Scalar, right: Scalar) -> Found:
            room = take(rooms, route)
            gain = chain.gain - self.costs.detour(w, left, right)
            gain += chain.packing_gain + self.costs.packing_gain(room, room - demand)
            fits = self._fits_in_time(w, route, left, right)
            return Found(gain if fits is True else jnp.where(fits, gain, NO_GAIN), jnp.int32(1), (gap, route))

        def if_room(route: Index, *place: Scalar) -> Found:
            return choose((route >= 0) & (take(rooms, route) >= demand), rate(route, *place), nothing((0, 0)))

        anchors = self._anchors(w, BREADTHS[depth])
        found = self._best_beside(anchors, take(rooms, take(tour.route, anchors)) >= demand, rate)
        if depth:
            found = better(found, if_room(self.origin, self.vacated, *self.vacated_ends))
        depot = jnp.int32(0)
        found = better(found, if_room(tour.empty_route, take(tour.start, tour.empty_route) + 1, depot, depot))
        return _linked(chain, w, found)

    def _open(self, chain: Chain, w: Scalar, rooms: Rooms) -> Found:
        """The best place in which w does not fit."""
        demand = take(self.problem.demands, w)

        def rate(route: Index, gap: Index, left: Scalar, right: Scalar) -> Found:
            gain = chain.gain - self.costs.detour(w, left, right)
            if self.problem.limit is not None:
                fits = (take(rooms, route) >= demand) & self._fits_in_time(w, route, left, right)
                gain = jnp.where(fits, NO_GAIN, gain)
            return Found(gain, jnp.int32(1), (gap, route))

        anchors = self.problem.neighbours_of(w, OPEN_BREADTHS[len(chain.links)])
        room = take(rooms, take(self.tour.route, anchors))
        admissible = (room >= 0) & (room < demand) if self.problem.limit is None else room >= 0
        return _linked(chain, w, self._best_beside(anchors, admissible, rate))

    def _anchors(self, w: Scalar, breadth: int) -> Int32[Array, " anchors"]:
        size = breadth + len(self.route_ends)
        ends = jnp.pad(self.route_ends, (breadth, 0))
        return jnp.where(iota(size) < breadth, self.problem.neighbours_of(w, size), ends)

    def _best_beside(
        self, anchors: Int32[Array, " anchors"], admissible: Bool[Array, " anchors"], rate: Callable[..., Found]
    ) -> Found:
        def beside(anchor: Scalar) -> Found:
            route, position = take(self.tour.route, anchor), take(self.tour.position, anchor)
            left, right = self.tour.at(position - 1), self.tour.at(position + 1)
            before, after = rate(route, position, left, anchor), rate(route, position + 1, anchor, right)
            # The gaps beside u are gone.
            before = before._replace(gain=jnp.where(left == self.u, NO_GAIN, before.gain))
            after = after._replace(gain=jnp.where(right == self.u, NO_GAIN, after.gain))
            return better(before, after)

        return self.sweeper.best(admissible & (anchors != self.u), beside, (anchors,), (0, 0))

    def _packing_after_ejection(self, chain: Chain, w: Scalar) -> Scalar | int:
        last, demands = chain.links[-1], self.problem.demands
        room = take(self.tour.room, last.route)
        room_after = room - take(demands, last.customer) + take(demands, w)
        return chain.packing_gain + self.costs.packing_gain(room, room_after)

    def _origin_time(self) -> Scalar:
        return spare_time(self.problem, self.tour, self.origin) + removal_time(self.problem, self.tour, self.u)

    def _fits_in_time(self, w: Scalar, route: Index, left: Scalar, right: Scalar) -> Flag | bool:
        if self.problem.limit is None:
            return True
        spare = jnp.where(route == self.origin, self._origin_time(), spare_time(self.problem, self.tour, route))
        return insertion_time(self.problem, w, left, right) <= spare


def _barred(rooms: Rooms, route: Index) -> Rooms:
    return jnp.where(iota(len(rooms)) == route, -1, rooms)


def _linked(chain: Chain, w: Scalar, place: Found) -> Found:
    return place._replace(choice=(*chain.links, Link(w, *place.choice), *NO_LINKS[len(chain.links) + 1 :]))
