"""What the search remembers of each customer, for the terminals that look back."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.xla.arrays import Flag, Scalar


class History(NamedTuple):
    """An iteration touches the ends of the edges that it removes, whether or not its result is kept."""

    touched_at: Int32[Array, " nodes"]  # the iteration after the last that touched it
    failures: Int32[Array, " nodes"]  # iterations that touched it since one did and lowered the cost


def new_history(nodes: int) -> History:
    return History(jnp.zeros(nodes, jnp.int32), jnp.zeros(nodes, jnp.int32))


def remember(history: History, touched: Bool[Array, " nodes"], iteration: Scalar, improved: Flag) -> History:
    return History(
        touched_at=jnp.where(touched, iteration + 1, history.touched_at),
        failures=jnp.where(touched, jnp.where(improved, 0, history.failures + 1), history.failures),
    )
