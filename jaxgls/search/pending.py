"""The customers that the descent has yet to visit, one bit each."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.arrays import Scalar, iota, take
from jaxgls.search.operators.sweep import as_bits, lowest_bit

Pending = Int32[Array, " words"]


def from_flags(flags: Bool[Array, " nodes"]) -> Pending:
    return as_bits(jnp.pad(flags, (0, -len(flags) % 32)).reshape(-1, 32))


def to_flags(pending: Pending, nodes: int) -> Bool[Array, " nodes"]:
    return ((pending[:, None] >> iota(32)) & 1).ravel()[:nodes] > 0


def _bit(words: int, node: Scalar) -> Pending:
    return jnp.where((iota(words) == node >> 5) & (node > 0), 1 << (node & 31), 0)


def add(pending: Pending, nodes: Int32[Array, " count"]) -> Pending:
    for node in nodes:
        pending |= _bit(len(pending), node)
    return pending


def pop(pending: Pending, previous: Scalar) -> tuple[Scalar, Pending]:
    """The next customer after `previous`, going round, or 0 when none is left."""
    words = len(pending)
    index = iota(words)
    later = jnp.where(
        index == previous >> 5, pending & (-2 << (previous & 31)), jnp.where(index > previous >> 5, pending, 0)
    )
    rank = jnp.min(jnp.where(later != 0, index, jnp.where(pending != 0, index + words, 2 * words)))
    word = jnp.where(rank < words, rank, rank - words)
    bits = jnp.where(rank < words, take(later, word), take(pending, word))
    customer = jnp.where(rank < 2 * words, 32 * word + lowest_bit(bits), 0)
    return customer, pending & ~_bit(words, customer)
