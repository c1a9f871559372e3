"""Whether a change keeps a route within its limit on length plus service. Used only when there is one."""

import jax.numpy as jnp

from jaxgls.search.operators.costs import Costs
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Index, Scalar, take


def spare_time(problem: Problem, tour: Tour, route: Index) -> Scalar:
    """How much longer a route may get."""
    assert problem.limit is not None and tour.arrival is not None
    opening, closing = tour.span(route)
    return problem.limit.longest - (take(tour.arrival, closing) - take(tour.arrival, opening))


def insertion_time(problem: Problem, customer: Scalar, left: Scalar, right: Scalar) -> Scalar:
    assert problem.limit is not None
    return Costs(problem).detour(customer, left, right) + take(problem.limit.service_times, customer)


def removal_time(problem: Problem, tour: Tour, customer: Scalar) -> Scalar:
    return insertion_time(problem, customer, *tour.beside(customer))


def passage_time(
    problem: Problem, tour: Tour, before: Scalar, first: Index, last: Index, size: Scalar, after: Scalar
) -> Scalar:
    """From one node to another by way of the `size` customers from position `first` to position `last`."""
    assert problem.limit is not None and tour.arrival is not None
    low, high = jnp.minimum(first, last), jnp.maximum(first, last)
    inside = take(tour.arrival, high) - take(tour.arrival, low) + take(problem.limit.service_times, tour.at(high))
    if problem.is_directed:
        inside -= jnp.where(first > last, tour.turning_gain(low, high + 1), 0)
    by_way_of = problem.distance(before, tour.at(first)) + inside + problem.distance(tour.at(last), after)
    return jnp.where(size > 0, by_way_of, problem.distance(before, after))
