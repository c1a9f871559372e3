"""Small networks as terminals, for the benchmarks that price and train them."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxgls
from jaxgls.kernels import Edges

# All but `extra`, which is 0 whenever terminals are computed.
TERMINALS = tuple(name for name in jaxgls.Language().terminal_names if name != "extra")
COUNTS = ("penalty", "age", "failures")  # they grow with the search, so the network sees their logarithms

Layers = list[tuple[np.ndarray, np.ndarray]]


def network(names: Sequence[str], edges: Edges, layers: Layers) -> Array:
    values = jnp.stack([jnp.log1p(edges.feature(name)) if name in COUNTS else edges.feature(name) for name in names])
    for weights, biases in layers[:-1]:
        values = jnp.tanh(weights @ values + biases[:, None])
    return (layers[-1][0] @ values + layers[-1][1])[0]


def with_network(names: Sequence[str], widths: Sequence[int], seed: int = 0) -> jaxgls.Language:
    """The terminal `net`. Its last layer is zero, so it begins as 0 on every edge."""
    rng, sizes = np.random.default_rng(seed), (len(names), *widths, 1)
    layers = [(rng.normal(size=(to, of)) / np.sqrt(of) * (to > 1), np.zeros(to)) for of, to in pairwise(sizes)]
    return jaxgls.Language().with_terminal("net", partial(network, names), parameters=layers)
