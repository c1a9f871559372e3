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
from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found, better, nothing
from jaxgls.search.operators.route_limit import insertion_time, removal_time, spare_time
from jaxgls.search.operators.scan import INDEX, Rare, Scanner
from jaxgls.search.problem import NEIGHBOURS
from jaxgls.search.tour import Move, Segment, Swap, Tour, destination, in_tour_order, no_swaps, pack
from jaxgls.xla.arrays import ZERO, Flag, Index, Scalar, choose, count, iota, take, take_run

BREADTHS = (12, 8, 8)
OPEN_BREADTHS = (12, 5)  # for a link that overfills its route
WINDOWS = (12, 6)
ATTEMPTS = 3

# A place is one number, since loops pay for each that they carry: twice an anchor, plus 1 if it is after the anchor.
VACATED, EMPTY_ROUTE = 0, 1  # the depot is no anchor


class Ejection(NamedTuple):
    customer: Scalar  # 0: no such link
    place: Scalar


class Link(NamedTuple):
    customer: Scalar
    gap: Index
    route: Index


Rooms = Callable[[Int32[Array, "*routes"]], Int32[Array, "*routes"]]  # spare capacity as a chain sees it; -1 bars one
Anchors = Int32[Array, " anchors"]
Gains = Int32[Array, " anchors"]
Admissible = Bool[Array, " anchors"]

NO_EJECTION = Ejection(ZERO, ZERO)


class Chain(NamedTuple):
    """Links made so far. The last one has overfilled its route."""

    links: tuple[Link, ...]
    gain: Scalar  # on edges alone
    packing_gain: Scalar | int


def relocation_chain(costs: Costs, tour: Tour, customer: Scalar, scanner: Scanner) -> Move:
    search = _ChainSearch(costs, tour, customer, scanner)
    found = search.run()

    def as_swaps() -> tuple[Scalar, Int32[Array, "3 8"]]:
        place, ejections = found.choice
        links = [search.link(customer, place), *(search.link(*ejection) for ejection in ejections)]
        swaps: list[Swap] = []
        for link in links:
            position, before_gap = take(tour.position, link.customer), link.gap - 1
            for earlier in swaps:
                position, before_gap = destination(earlier, position), destination(earlier, before_gap)
            leaving = Segment(position, position + 1, jnp.int32(0), take(tour.route, link.customer))
            landing = Segment(before_gap + 1, before_gap + 1, jnp.int32(0), link.route)
            swaps.append(in_tour_order(Swap(leaving, landing)))
        return sum((count(link.customer > 0) for link in links), jnp.int32(0)), pack(*swaps)

    swap_count, swaps = scanner.when(found.gain > 0, as_swaps, (jnp.int32(0), no_swaps()))
    return Move(jnp.maximum(found.gain, 0), found.evaluated, swap_count, swaps)


class _ChainSearch:
    """Every chain that starts by moving one customer, u, out of its route, the origin."""

    def __init__(self, costs: Costs, tour: Tour, u: Scalar, scanner: Scanner) -> None:
        self.costs, self.problem, self.tour, self.u, self.scanner = costs, costs.problem, tour, u, scanner
        self.origin, self.vacated = take(tour.route, u), take(tour.position, u)
        self.origin_room = take(tour.room, self.origin) + take(self.problem.demands, u)
        self.vacated_ends = tour.beside(u)
        spans = (tour.span(tour.roomiest), tour.span(self.origin))
        self.route_ends = tour.at(jnp.stack([end for opening, closing in spans for end in (opening + 1, closing - 1)]))

    def link(self, customer: Scalar, place: Scalar) -> Link:
        tour = self.tour
        special = choose(
            place == VACATED, (self.vacated, self.origin), (take(tour.start, tour.empty_route) + 1, tour.empty_route)
        )
        return choose(place > EMPTY_ROUTE, self._beside_anchor(customer, place), Link(customer, *special))

    def run(self) -> Found:
        """Its choice is u's place, and the two ejections that follow."""
        tour, u, demand = self.tour, self.u, take(self.problem.demands, self.u)
        packing_gain = self.costs.packing_gain(take(tour.room, self.origin), self.origin_room)
        start = Chain((), self.costs.detour(u, *self.vacated_ends), packing_gain)

        # Closing and open first links choose from the same places, so each is rated once. None is beside u.
        anchors = self._anchor(u, BREADTHS[0], iota(BREADTHS[0] + len(self.route_ends)))
        routes = take(tour.route, anchors)
        rooms = jnp.where(routes == self.origin, -1, take(tour.room, routes))
        may_close, may_open = rooms >= demand, self._may_open(rooms, demand) & (iota(len(anchors)) < OPEN_BREADTHS[0])

        def rate(anchor: Scalar) -> tuple[tuple[Scalar, ...], ...]:
            route, sides = take(tour.route, anchor), self._sides(anchor)
            return tuple(
                tuple(rated(start, u, take(tour.room, route), route, *side) for side in sides)
                for rated in (self._closing_gain, self._opening_gain)
            )

        closing_gains, opening_gains = self.scanner.each(may_close | may_open, rate, (anchors,))
        closed = better(self._best_place(anchors, may_close, *closing_gains), self._into_empty_route(start, u))
        slack = self.problem.controls.chain_slack + self.costs.charge(take(tour.room, self.origin))

        def open_link(untried: Admissible) -> tuple[Found, Flag, Admissible]:
            opened = self._best_place(anchors, untried, *opening_gains)
            return opened, opened.gain > -slack, untried & (routes != take(tour.route, opened.choice >> 1))

        def follow(opened: Found) -> Found:
            chain = Chain((self._beside_anchor(u, opened.choice),), opened.gain, packing_gain)
            found = self._seldom(Rare.OVERFILLING, _ChainSearch._make_room, chain)
            return found._replace(choice=(opened.choice, found.choice))

        closed = closed._replace(choice=(closed.choice, (NO_EJECTION, NO_EJECTION)))
        found = self.scanner.follow_leads(closed, open_link, follow, may_open, ATTEMPTS)
        if self.problem.limit is not None:
            # Rounded distances can make a route longer when a customer leaves it.
            found = found._replace(gain=jnp.where(self._origin_time() >= 0, found.gain, NO_GAIN))
        return found

    def _seldom(self, part: Rare, method: Callable[..., Found], chain: Chain, *scalars: Scalar) -> Found:
        def look(costs: Costs, chain: Chain, *scalars: Scalar) -> Found:
            u = chain.links[0].customer  # in a tile that visits share, it may be another visit's
            search = self if costs is self.costs else _ChainSearch(costs, self.tour, u, self.scanner)
            return method(search, chain, *scalars)

        return self.scanner.seldom(part, look, self.costs, chain, *scalars)

    def _make_room(self, chain: Chain) -> Found:
        def three_links() -> Found:
            opened = self._eject(chain, Rare.OPENING_SECOND)
            second = self._beside_anchor(*opened.choice)
            longer = Chain((*chain.links, second), opened.gain, self._packing_after_ejection(chain, second.customer))
            so_far = nothing(NO_EJECTION)._replace(evaluated=opened.evaluated)
            found = self.scanner.otherwise(so_far, lambda: self._eject(longer, Rare.CLOSING_THIRD), opened.gain > 0)
            return found._replace(choice=(opened.choice, found.choice))

        two_links = self._eject(chain, Rare.CLOSING_SECOND)
        two_links = two_links._replace(choice=(two_links.choice, NO_EJECTION))
        return self.scanner.otherwise(two_links, three_links, chain.gain > 0)

    def _eject(self, chain: Chain, link: Rare) -> Found:
        """Move a customer out of the route that the chain has overfilled."""
        tour, last = self.tour, chain.links[-1]
        opening, end = tour.span(last.route)
        reach = WINDOWS[len(chain.links) - 1]
        # The candidates are in one run of positions, whose demands are differences of loads, so nothing is gathered.
        size = 2 * reach + 2
        first = jnp.clip(last.gap - reach - 1, 0, len(tour.nodes) - size - 1)
        demands = take_run(tour.load_before, first + 1, size) - take_run(tour.load_before, first, size)
        low, high = jnp.maximum(opening + 1, last.gap - reach - 1), jnp.minimum(end, last.gap + reach + 1)
        in_window = ((1 << high - first) - (1 << low - first)) & ~(3 << last.gap - 1 - first)
        overload = take(self.problem.demands, last.customer) - take(tour.room, last.route)
        admissible = self.scanner.among(in_window, demands >= overload)

        closing = link is not Rare.OPENING_SECOND
        rooms = self._rooms(chain, closing)  # once, for all the trips of a loop

        def ejected(search: _ChainSearch, chain: Chain, position: Index) -> Found:
            return search._ejected(chain, position, rooms if search is self else search._rooms(chain, closing), closing)

        def eject(index: Index) -> Found:
            return self._seldom(link, ejected, chain, first + index)

        return (self.scanner.first if closing else self.scanner.best)(admissible, eject, (INDEX,), NO_EJECTION)

    def _rooms(self, chain: Chain, closing: bool) -> Rooms:
        def as_seen(routes: Int32[Array, "*shape"], rooms: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
            rooms = jnp.where(routes == self.origin, self.origin_room if closing else -1, rooms)
            return reduce(lambda rooms, link: jnp.where(routes == link.route, -1, rooms), chain.links, rooms)

        return self.scanner.mapped(as_seen, self.tour.room)

    def _ejected(self, chain: Chain, position: Index, rooms: Rooms, closing: bool) -> Found:
        tour, last = self.tour, chain.links[-1]
        left, w, right = (tour.at(position + side) for side in (-1, 0, 1))
        gain = chain.gain + self.costs.detour(w, left, right)
        ejected = Chain(chain.links, gain, self._packing_after_ejection(chain, w))
        found = (self._close if closing else self._open)(ejected, w, rooms)
        found = found._replace(choice=Ejection(w, found.choice))
        if self.problem.limit is None:
            return found
        added = insertion_time(self.problem, last.customer, tour.at(last.gap - 1), tour.at(last.gap))
        in_time = added - removal_time(self.problem, tour, w) <= spare_time(self.problem, tour, last.route)
        return found._replace(gain=jnp.where(in_time, found.gain, NO_GAIN))

    def _close(self, chain: Chain, w: Scalar, rooms: Rooms) -> Found:
        """The best place in which w, which has been ejected, fits."""
        tour, breadth, demand = self.tour, BREADTHS[len(chain.links)], take(self.problem.demands, w)

        def have_room(anchors: Anchors) -> Admissible:
            return (rooms(take(tour.route, anchors)) >= demand) & (anchors != self.u)

        beside = partial(self._better_side, self._closing_gain, chain, w, rooms)
        anchors = self.problem.neighbours_of(w, breadth), self.route_ends
        found = self.scanner.most_improving_of(anchors, have_room, beside)
        gain = self._closing_gain(chain, w, self.origin_room, self.origin, *self.vacated_ends)
        found = better(found, _if(self.origin_room >= demand, gain, VACATED))
        return better(found, self._into_empty_route(chain, w))

    def _open(self, chain: Chain, w: Scalar, rooms: Rooms) -> Found:
        """The best place in which w, which has been ejected, does not fit."""
        anchors = self.problem.neighbours_of(w, OPEN_BREADTHS[len(chain.links)])
        admissible = self._may_open(rooms(take(self.tour.route, anchors)), take(self.problem.demands, w))
        beside = partial(self._better_side, self._opening_gain, chain, w, rooms)
        return self.scanner.best(admissible, beside, (anchors,), 0)

    def _may_open(self, rooms: Int32[Array, " anchors"], demand: Scalar) -> Admissible:
        return (rooms >= 0) & (rooms < demand) if self.problem.limit is None else rooms >= 0

    def _into_empty_route(self, chain: Chain, w: Scalar) -> Found:
        route, depot = self.tour.empty_route, jnp.int32(0)
        gain = self._closing_gain(chain, w, self.problem.capacity, route, depot, depot)
        return _if(route >= 0, gain, EMPTY_ROUTE)

    def _closing_gain(self, chain: Chain, w: Scalar, room: Scalar, route: Index, left: Scalar, right: Scalar) -> Scalar:
        gain = chain.gain - self.costs.detour(w, left, right)
        gain += chain.packing_gain + self.costs.packing_gain(room, room - take(self.problem.demands, w))
        fits = self._fits_in_time(w, route, left, right)
        return gain if fits is True else jnp.where(fits, gain, NO_GAIN)

    def _opening_gain(self, chain: Chain, w: Scalar, room: Scalar, route: Index, left: Scalar, right: Scalar) -> Scalar:
        gain = chain.gain - self.costs.detour(w, left, right)
        if self.problem.limit is None:
            return gain
        fits = (room >= take(self.problem.demands, w)) & self._fits_in_time(w, route, left, right)
        return jnp.where(fits, NO_GAIN, gain)

    def _better_side(self, rate: Callable[..., Scalar], chain: Chain, w: Scalar, rooms: Rooms, anchor: Scalar) -> Found:
        route = take(self.tour.route, anchor)

        def gain_between(left: Scalar, right: Scalar) -> Scalar:
            is_gone = (left == self.u) | (right == self.u)
            return jnp.where(is_gone, NO_GAIN, rate(chain, w, rooms(route), route, left, right))

        before, after = (gain_between(*side) for side in self._sides(anchor))
        return Found(jnp.maximum(before, after), jnp.int32(2), 2 * anchor + count(after > before))

    def _anchor(self, w: Scalar, breadth: int, index: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
        """So many of w's neighbours, and then the ends of routes."""
        neighbour = take(self.problem.neighbours, w * NEIGHBOURS + index)
        return jnp.where(index < breadth, neighbour, take(self.route_ends, index - breadth))

    def _sides(self, anchor: Scalar) -> tuple[tuple[Scalar, Scalar], tuple[Scalar, Scalar]]:
        left, right = self.tour.beside(anchor)
        return (left, anchor), (anchor, right)

    def _beside_anchor(self, customer: Scalar, place: Scalar) -> Link:
        return Link(customer, take(self.tour.position, place >> 1) + (place & 1), take(self.tour.route, place >> 1))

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

    def _best_place(self, anchors: Anchors, admissible: Admissible, before: Gains, after: Gains) -> Found:
        """From the gains on either side of each anchor."""
        gain, best = self.scanner.maximum(jnp.where(admissible, jnp.maximum(before, after), NO_GAIN))
        place = 2 * take(anchors, best) + count(take(after, best) > take(before, best))
        return Found(gain, 2 * jnp.sum(admissible, dtype=jnp.int32), place)


def _if(is_admissible: Flag, gain: Scalar, place: int) -> Found:
    return Found(jnp.where(is_admissible, gain, NO_GAIN), count(is_admissible), jnp.int32(place))
