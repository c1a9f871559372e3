"""A move's swaps, composed and made at once."""

from collections.abc import Sequence
from functools import partial, reduce

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.search.problem import Problem
from jaxgls.search.tour import (
    MAX_SWAPS,
    Move,
    Swap,
    Tour,
    cut_gaps,
    destination,
    in_tour_order,
    measured,
    mirrored,
    with_places_swapped,
)
from jaxgls.xla.arrays import iota


def moved(problem: Problem, tour: Tour, move: Move) -> tuple[Tour, Int32[Array, " ends"]]:
    """The tour after the move, and the ends of the edges that it removes, padded with the depot."""
    is_used = iota(MAX_SWAPS) < move.swap_count
    move = move._replace(swaps=jnp.where(is_used[:, None], move.swaps, 0))  # zeros swap nothing
    swaps = [in_tour_order(move.swap(jnp.int32(index))) for index in range(MAX_SWAPS)]
    cuts = [_origin(swaps[:index], cut_gaps(swap) - iota(2)[:, None]) for index, swap in enumerate(swaps)]
    ends = jnp.where(is_used[:, None, None], tour.at(jnp.stack(cuts)), 0).ravel()

    nodes = tour.at(_origin(swaps, iota(len(tour.nodes))))
    tour = reduce(partial(with_places_swapped, problem), swaps, tour)._replace(nodes=nodes)
    return measured(problem, tour), ends


def _origin(swaps: Sequence[Swap], position: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    for swap in reversed(swaps):
        position = destination(mirrored(swap), position)
    return position
