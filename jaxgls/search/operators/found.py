"""The best candidate so far, and how many were evaluated to find it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxgls.xla.arrays import Scalar, choose

NO_GAIN = -(1 << 30)


class Found(NamedTuple):
    gain: Scalar
    evaluated: Scalar
    choice: Any  # a pytree of integers that says which candidate it was


def nothing(choice: Any) -> Found:
    return Found(jnp.int32(NO_GAIN), jnp.int32(0), jax.tree.map(jnp.int32, choice))


def latest(first: Found, second: Found) -> Found:
    """As `better` where the first does not improve, for those who ask only what does. It selects nothing."""
    return second._replace(evaluated=first.evaluated + second.evaluated)


def better(first: Found, second: Found) -> Found:
    """The higher gain, the first on a tie, with the work of both."""
    best = choose(second.gain > first.gain, second, first)
    return best._replace(evaluated=first.evaluated + second.evaluated)
