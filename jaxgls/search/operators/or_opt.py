"""Or-opt (Or 1976): a segment of up to three customers moves elsewhere in a tour, turned or not.

    p - [u .. e] - n     v - w      =>      p - n     v - [u .. e] - w

The customer u is one end of the segment, and lands on either side of one of its first BREADTH neighbours, v. Taking the
segment out must gain more than the edge from u to v costs.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.found import NO_GAIN, Found
from jaxgls.search.operators.scan import INDEX, Scanner
from jaxgls.search.tour import Move, Segment, Swap, Tour, pack
from jaxgls.xla.arrays import ZERO, Index, Scalar, count, iota, take

LONGEST, BREADTH = 3, 5


def or_opt(costs: Costs, tour: Tour, u: Scalar, scanner: Scanner) -> Move:
    position, closing = take(tour.position, u), costs.problem.customers + 1
    near = costs.problem.neighbours_of(u, BREADTH)
    leads = costs.cheaper_way(u, near)

    def segment(index: Int32[Array, "*shape"]) -> tuple[Int32[Array, "*shape"], Int32[Array, "*shape"]]:
        """The customer alone, and then ever longer ones behind it and ahead of it."""
        size = (index + 3) >> 1
        start = position - (index & 1) * (size - 1)
        return start, start + size

    def with_segment(index: Index) -> Found:
        start, stop = segment(index)
        before, first, last, after = (tour.at(place) for place in (start - 1, start, stop - 1, stop))
        freed = costs.edge(before, first) + costs.edge(last, after) - costs.edge(before, after)

        def beside(candidate: Index) -> Found:
            follows = candidate >= BREADTH
            v = take(near, candidate - BREADTH * count(follows))
            gap = jnp.where(v > 0, take(tour.position, v), jnp.where(follows, 0, closing)) + count(follows)
            is_turned, left, right = follows == (u != first), tour.at(gap - 1), tour.at(gap)
            head, tail = jnp.where(is_turned, last, first), jnp.where(is_turned, first, last)
            gain = freed + costs.edge(left, right) - costs.edge(left, head) - costs.edge(tail, right)
            if costs.problem.is_directed:
                gain += jnp.where(is_turned, tour.turning_gain(start, stop), 0)
            is_elsewhere = (gap < start) | (gap > stop)
            return Found(jnp.where(is_elsewhere, gain, NO_GAIN), count(is_elsewhere), (index, gap, count(is_turned)))

        return scanner.best((freed > leads,) * 2, beside, (INDEX,), (ZERO,) * 3)

    starts, stops = segment(iota(2 * LONGEST - 1))
    found = scanner.first((starts > 0) & (stops <= closing), with_segment, (INDEX,), (ZERO,) * 3)
    index, gap, is_turned = found.choice
    swaps = pack(Swap(Segment(*segment(index), is_turned, ZERO), Segment(gap, gap, ZERO, ZERO)))
    return Move(jnp.maximum(found.gain, 0), found.evaluated, count(found.gain > 0), swaps)
