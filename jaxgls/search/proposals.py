"""A caller's own solution, checked and put into a search on the device."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search.bits import as_words
from jaxgls.search.problem import Problem
from jaxgls.search.state import State
from jaxgls.search.tour import Tour, length_of, measured
from jaxgls.xla.arrays import Flag, choose, count, iota, take

# Two ways and a service time are each rounded up, so a customer that is just within reach can seem so far out of it.
LONE_ROUTE_SLACK = 3


def proposed(problem: Problem, state: State, nodes: Int32[Array, " entries"]) -> tuple[State, Flag]:
    """Return the state with this solution as its tour, and whether that is feasible. If not, the state is unchanged."""
    tour, is_solution = _tour_along(problem, state.tour, nodes)
    has_moved = _has_other_neighbours(problem, state.tour, tour)
    # Lengths are rounded up here, so a route that the search was given may seem too long, and is not.
    is_feasible = is_solution & (_keeps_limits(problem, tour) | ~_on_routes_with(has_moved, tour)).all()
    is_best = _is_cheaper(problem, tour, state.best)
    entered = state._replace(
        tour=tour,
        best=choose(is_best, tour, state.best),
        accepted=choose(_is_cheaper(problem, tour, state.accepted), tour, state.accepted),
        idle=jnp.where(is_best, 0, state.idle),
        pending=state.pending | as_words(has_moved),
    )
    return choose(is_feasible & has_moved.any(), entered, state), is_feasible


def _tour_along(problem: Problem, like: Tour, nodes: Int32[Array, " entries"]) -> tuple[Tour, Flag]:
    """Return the tour that has these routes, and whether it has room for them and visits each customer once."""
    positions = len(like.nodes)
    is_customer = nodes > 0
    follows_customer = jnp.pad(is_customer[:-1], (1, 0))
    places = jnp.cumsum(count(is_customer | follows_customer), dtype=jnp.int32)  # one depot stays after each route
    giant = jnp.zeros(positions, jnp.int32).at[jnp.where(is_customer, places, positions)].set(nodes, mode="drop")

    is_depot = giant == 0
    route_at = jnp.cumsum(count(is_depot), dtype=jnp.int32) - 1
    position = (
        jnp.full(problem.nodes, -1, jnp.int32).at[giant].set(jnp.where(is_depot, -1, iota(positions)), mode="drop")
    )
    route = jnp.where(position > 0, take(route_at, position), 0)
    start = jnp.zeros_like(like.start).at[jnp.where(is_depot, route_at, positions)].set(iota(positions), mode="drop")
    tour = measured(problem, like._replace(nodes=giant, position=position, route=route, start=start))

    are_known = ((nodes >= 0) & (nodes <= problem.customers)).all()
    is_each_once = (is_customer.sum() == problem.customers) & ((position > 0).sum() == problem.customers)
    return tour, are_known & is_each_once & (route < len(like.room)).all()


def _keeps_limits(problem: Problem, tour: Tour) -> Bool[Array, " nodes"]:
    """Test the routes at each customer, since their sums may wrap around once they are far past a limit."""
    first_depot = take(tour.start, tour.route)
    load = tour.load(first_depot, tour.position + 1)
    is_within = (load >= 0) & (load <= problem.capacity)
    if problem.limit is not None:
        assert tour.arrival is not None
        duration = take(tour.arrival, tour.position + 1) - take(tour.arrival, first_depot)
        is_alone = take(tour.start, tour.route + 1) == first_depot + 2
        is_within &= (duration >= 0) & (duration <= problem.limit.longest + LONE_ROUTE_SLACK * count(is_alone))
    return is_within


def _on_routes_with(flags: Bool[Array, " nodes"], tour: Tour) -> Bool[Array, " nodes"]:
    """Return whether each node is a customer of a route that has a flagged one."""
    flagged_routes = jnp.zeros(len(tour.room), bool).at[tour.route].max(flags, mode="drop")
    return take(flagged_routes, tour.route) & (tour.position > 0)


def _has_other_neighbours(problem: Problem, old: Tour, new: Tour) -> Bool[Array, " nodes"]:
    before, after = (new.at(new.position + side) for side in (-1, 1))
    old_before, old_after = (old.at(old.position + side) for side in (-1, 1))
    is_same = (before == old_before) & (after == old_after)
    if not problem.is_directed:
        is_same |= (before == old_after) & (after == old_before)
    return (new.position > 0) & ~is_same


def _is_cheaper(problem: Problem, tour: Tour, other: Tour) -> Flag:
    """Exact costs wrap around, so they tell only where the rounded ones are close."""
    roughly = length_of(problem, tour.nodes) - length_of(problem, other.nodes)
    return jnp.where(jnp.abs(roughly) < 2.0**30, tour.cost - other.cost < 0, roughly < 0)
