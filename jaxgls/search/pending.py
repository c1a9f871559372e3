"""The customers that the descent has yet to visit, one bit each."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.search.bits import Words, lowest_bit, queue_of
from jaxgls.xla.arrays import ZERO, Scalar, count, iota, put, take

Pending = Words


def _bit(words: int, node: Scalar) -> Pending:
    return jnp.where((iota(words) == node >> 5) & (node > 0), 1 << (node & 31), 0)


def add(pending: Pending, nodes: Int32[Array, " count"]) -> Pending:
    for node in nodes:
        pending = put(pending, node >> 5, take(pending, node >> 5) | (count(node > 0) << (node & 31)))
    return pending


def only(words: int, nodes: Int32[Array, " count"]) -> Pending:
    """`add` to nobody, as one reduction."""
    return lax.reduce(jax.vmap(lambda node: _bit(words, node))(nodes), ZERO, lax.bitwise_or, (0,))


def pop(pending: Pending, previous: Scalar) -> tuple[Scalar, Pending]:
    """The next customer after `previous`, going round, or 0 when none is left."""
    words, first = len(pending), previous >> 5

    def wrapped(word: Scalar) -> Scalar:
        return jnp.where(word < words, word, word - words)

    word, bits = lax.while_loop(
        lambda state: (state[1] == 0) & (state[0] < first + words),
        lambda state: (state[0] + 1, take(pending, wrapped(state[0] + 1))),
        (first, take(pending, first) & (-2 << (previous & 31))),
    )
    word = wrapped(word)
    customer = jnp.where(bits == 0, 0, 32 * word + lowest_bit(bits))
    return customer, put(pending, word, take(pending, word) ^ (bits & -bits))


def upcoming(pending: Pending, previous: Scalar, pops: int) -> Int32[Array, " pops"]:
    """Whom so many calls of `pop` would give."""
    queue, word = queue_of(pending), previous >> 5
    ranks = take(queue.ends, word) - lax.population_count(take(pending, word) & (-2 << (previous & 31))) + iota(pops)
    ranks = jnp.where(ranks < queue.length, ranks, ranks - queue.length)
    return jnp.where(iota(pops) < queue.length, queue.indices(ranks), 0)
