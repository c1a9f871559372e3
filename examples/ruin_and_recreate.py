"""A ruin and recreate of your own on the search's descent, against the plain search at equal time."""

import time

import jax
import jax.numpy as jnp

from jaxgls import generate_instances, kernels


def ruin_and_recreate(problem, state):
    def insert(nodes, customer):  # where it fits and costs least
        tails, heads, routes = nodes[:-1], nodes[1:], jnp.cumsum(nodes[:-1] == 0)
        loads = jnp.bincount(routes, problem.demands[tails], length=len(nodes))[routes] + problem.demands[customer]
        detours = problem.distance(tails, customer) + problem.distance(customer, heads) - problem.distance(tails, heads)
        return jnp.insert(nodes, 1 + jnp.where(loads <= problem.capacity, detours, 2**30).argmin(), customer)[:-1], None

    key, nodes = jax.random.key(state.iteration), state.tour.nodes
    removed = problem.neighbours_of(jax.random.randint(key, (), 1, problem.customers + 1), 8)
    nodes = jnp.compress(~jnp.isin(nodes, removed), nodes, size=len(nodes))
    nodes, _ = jax.lax.scan(insert, nodes, jax.random.permutation(key, removed))
    return kernels.step(problem, kernels.with_solution(problem, state, nodes)[0], None)[0]  # None only descends


def costs_after(seconds, iterate, instances):
    twenty = jax.jit(lambda problem, state: jax.lax.fori_loop(0, 20, lambda _, state: iterate(problem, state), state))
    for problem, tour in instances:
        state = jax.block_until_ready(twenty(problem, kernels.init(problem, tour)))  # the first call compiles
        state, deadline = kernels.init(problem, tour), time.perf_counter() + seconds
        while time.perf_counter() < deadline:
            state = jax.block_until_ready(twenty(problem, state))
        yield kernels.tour_cost(problem, state.best)


instances, kgls = [kernels.prepare(one) for one in generate_instances(100, 3)[::3]], kernels.compile_rule("kgls")
own = jnp.array([*costs_after(0.1, ruin_and_recreate, instances)])
plain = jnp.array([*costs_after(0.1, lambda problem, state: kernels.step(problem, state, kgls)[0], instances)])
change = 100 * (own / plain - 1)
print(f"Its cost against the plain search's: {change.mean():+.2f}% +- {2 * change.std() / len(change) ** 0.5:.2f}")
