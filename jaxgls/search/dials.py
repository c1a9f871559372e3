"""What a rule's further trees decide for one iteration, from the edge that it ranks highest.

Under the dial `chain`, a customer that has the neighbours it had before the perturbation begins a relocation chain only
if removing it saves at least the dial's value, in mean edges.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32

from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.problem import MAX_WEIGHT, Problem
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag, Scalar

LARGEST = 16  # of any dial's value; the smallest is 0


class Dials(NamedTuple):
    """In the units of `Controls`."""

    penalty_weight: Scalar
    threshold: Float32[Array, ""]
    chain_floor: Scalar


def read_dials(problem: Problem, values: Float32[Array, " dials"], scanner: Scanner) -> Dials:
    weight, threshold, chain = jnp.clip(values, 0, LARGEST)
    controls = problem.controls
    return Dials(
        penalty_weight=jnp.minimum(weight * controls.penalty_weight.astype(jnp.float32), MAX_WEIGHT).astype(jnp.int32),
        threshold=threshold * controls.threshold,
        chain_floor=scanner.divide(chain, problem.scales.distance).astype(jnp.int32),
    )


def wants_chain(dials: Dials, problem: Problem, tour: Tour, origin: Tour, customer: Scalar) -> Flag:
    """Chains take half of a search's time, and seldom gain from a customer that is back between its old neighbours."""
    (left, right), (old_left, old_right) = tour.beside(customer), origin.beside(customer)
    is_back = ((left == old_left) & (right == old_right)) | ((left == old_right) & (right == old_left))
    return ~is_back | (dials.chain_floor == 0) | (Costs(problem).detour(customer, left, right) >= dials.chain_floor)
