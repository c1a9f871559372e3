"""Two neighbouring segments of a route change places, and neither is turned (Kanellakis and Papadimitriou 1980).

    u - [u1 .. v0] - [v .. w0] - w      =>      u - [v .. w0] - [u1 .. v0] - w

Lin-Kernighan cannot make this move. Tours always try it. Other routes do where distances are directed, since reversals
are then often too dear. u is the customer, v one of its `partners`, and w one of v0's. The gain must be positive after
each added edge. The route counts as a ring, and is read in either direction. If directed, it is first tried turned.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import Found
from jaxgls.search.operators.scan import INDEX, Scanner
from jaxgls.search.tour import Move, Segment, Swap, Tour, pack, partners, route_of
from jaxgls.xla.arrays import ZERO, Index, Scalar, choose, count, take

BREADTH, DIRECTED_BREADTH = 5, 11

Candidates = tuple[Bool[Array, " near"], tuple[Int32[Array, " near"], Int32[Array, " near"]]]


def or_segment_exchange(move: Move, costs: Costs, tour: Tour, customer: Scalar, scanner: Scanner) -> Move:
    """In place of a move that gains nothing."""

    def looked_further() -> Move:
        other = segment_exchange(costs, tour, customer, scanner)
        return choose(other.gain > move.gain, other, move)._replace(evaluated=move.evaluated + other.evaluated)

    return scanner.when((move.gain <= 0) | scanner.exhaustive, looked_further, move)


def segment_exchange(costs: Costs, tour: Tour, u: Scalar, scanner: Scanner) -> Move:
    problem, position = costs.problem, take(tour.position, u)
    route, opening, closing = route_of(problem, tour, u)

    def from_side(is_back: Index) -> Found:
        forward, first_gap = is_back == 0, position + 1 - is_back
        u1 = tour.at(first_gap - is_back)

        def ahead(gap: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
            """Edges from u's to this one, round the ring."""
            steps = (gap - first_gap) * (1 - 2 * is_back)
            return jnp.where(steps < 0, steps + closing - opening, steps)

        def candidates(tail: Scalar, gain: Scalar, behind: Scalar) -> Candidates:
            """The gaps whose edges may give their heads to this tail, with the gain once they have."""
            heads = partners(problem, tail, DIRECTED_BREADTH if problem.is_directed else BREADTH)
            gaps = jnp.where(heads > 0, take(tour.position, heads), jnp.where(forward, closing, opening)) + is_back
            gains = gain - costs.edge(tail, heads, forward)
            return (gaps > opening) & (gaps <= closing) & (ahead(gaps) > behind) & (gains > 0), (gaps, gains)

        def cut(gap: Index, gain: Scalar) -> tuple[Scalar, Scalar]:
            return tour.at(gap - 1 + is_back), gain + costs.edge(tour.at(gap - 1), tour.at(gap))

        def with_v(second_gap: Index, gain: Scalar) -> Found:
            def with_w(third_gap: Index, gain: Scalar) -> Found:
                w0, gain = cut(third_gap, gain)
                return Found(gain - costs.edge(w0, u1, forward), jnp.int32(1), (first_gap, second_gap, third_gap))

            admissible, columns = candidates(*cut(second_gap, gain), ahead(second_gap))
            return scanner.best(admissible, with_w, columns, (ZERO,) * 3)

        admissible, columns = candidates(*cut(first_gap, ZERO), ZERO)
        return scanner.first(admissible, with_v, columns, (ZERO,) * 3)

    exchanged = partial(scanner.first, jnp.ones(2, bool), from_side, (INDEX,), (ZERO,) * 3)
    if problem.is_directed:
        # With two gaps alike, the segment between the other two is turned.
        turned = Found(tour.turning_gain(opening, closing + 1), jnp.int32(1), (opening + 1, closing, closing))
        found = scanner.otherwise(turned, exchanged)
    else:
        found = exchanged()
    a, b, c = found.choice
    low, high = jnp.minimum(a, jnp.minimum(b, c)), jnp.maximum(a, jnp.maximum(b, c))
    middle = a + b + c - low - high
    swaps = pack(Swap(Segment(low, middle, count(middle == high), route), Segment(middle, high, ZERO, route)))
    return Move(jnp.maximum(found.gain, 0), found.evaluated, count(found.gain > 0), swaps)
