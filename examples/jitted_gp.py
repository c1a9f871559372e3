"""Genetic programming wholly under `jit`: rules are bred as opcodes and constants, and never leave the device."""

import jax
import jax.numpy as jnp
from jax import random

from jaxgls import generate_instances, kernels

CODE, STEPS, SIZE = kernels.opcodes(), 31, 32
FUNCTIONS = jnp.array([CODE[name] for name in ("+", "-", "*", "/", "min", "max")])
LEAVES = jnp.array([CODE[name] for name in ("CONSTANT", "length", "width", "depth", "penalty", "saving", "load")])
batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(kernels.prepare, generate_instances(100)[2::30]))


def mutated(key, rule):
    """Put a function of two random leaves in the place of a random subtree, unless the rule would get too long."""
    keys, step, height = random.split(key, 4), jnp.arange(STEPS), jnp.cumsum(1 - rule.arities)
    root = random.randint(keys[0], (), 0, rule.length)
    first = jnp.where((step < root) & (height < height[root]), step + 1, 0).max()  # where the stack was last lower
    opcodes = jnp.append(random.choice(keys[1], LEAVES, (2,)), random.choice(keys[2], FUNCTIONS))
    graft = kernels.Program(opcodes, random.uniform(keys[3], (3,)))
    rest = jnp.minimum(step + root - first - 2, STEPS - 1)  # the last step is always END
    source = jnp.select([step < first, step < first + 3], [step, STEPS + step - first], rest)
    child = jax.tree.map(lambda old, new: jnp.append(old, new)[source], rule, graft)
    return jax.tree.map(lambda old, new: jnp.where(child.length < STEPS, new, old), rule, child)


def generation(rules, key):
    costs = kernels.run_population(*batch, rules, 10).cost.mean(axis=1)
    winners = costs.argsort()[random.randint(key, (SIZE, 3), 0, SIZE).min(axis=1)]  # of tournaments of three
    children = jax.vmap(mutated)(random.split(key, SIZE), jax.tree.map(lambda leaf: leaf[winners], rules))
    return children, (costs.mean(), costs.min(), jax.tree.map(lambda leaf: leaf[costs.argmin()], rules))


constant = jnp.full((SIZE, STEPS), CODE["END"]).at[:, 0].set(CODE["CONSTANT"])
evolve = jax.jit(lambda rules, key: jax.lax.scan(generation, rules, random.split(key, 15))[1])
means, lowest, bests = evolve(kernels.Program(constant, jnp.ones((SIZE, STEPS))), random.key(0))
best = kernels.rule_of(jax.tree.map(lambda leaf: leaf[lowest.argmin()], bests))
print(f"The mean cost fell from {means[0]:.0f} to {means[-1]:.0f}, and the best rule is {best}")
