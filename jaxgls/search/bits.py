"""Flags packed into 32-bit words."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.xla.arrays import Index, Scalar, count, iota, take

Words = Int32[Array, " words"]


def as_bits(flags: Bool[Array, "*words bits"]) -> Int32[Array, "*words"]:
    return jnp.sum(count(flags) << jnp.broadcast_to(iota(flags.shape[-1]), flags.shape), axis=-1, dtype=jnp.int32)


def as_words(flags: Bool[Array, " size"]) -> Words:
    return as_bits(jnp.pad(flags, (0, -len(flags) % 32)).reshape(-1, 32))


def as_flags(words: Words, size: int) -> Bool[Array, " size"]:
    return ((words[:, None] >> iota(32)) & 1).ravel()[:size] > 0


def lowest_bit(bits: Scalar) -> Index:
    return lax.population_count(~bits & (bits - 1))


class Queue(NamedTuple):
    """The flags that are set, in order."""

    words: Words
    ends: Words  # how many are set up to the end of each word

    @property
    def length(self) -> Scalar:
        return self.ends[-1]

    def ranks(self) -> Int32[Array, " flags"]:
        """How many are set below each."""
        return (self.ends[:, None] - lax.population_count(self.words[:, None] & (-1 << iota(32)))).ravel()

    def indices(self, ranks: Int32[Array, " ranks"]) -> Int32[Array, " ranks"]:
        """Of the flags that have so many set below them. For a rank that none has, it means nothing."""
        word = jnp.sum(count(self.ends <= ranks[:, None]), axis=1, dtype=jnp.int32)
        bits, place = take(self.words, word), jnp.zeros_like(ranks)
        rank = ranks - take(self.ends, word) + lax.population_count(bits)
        for half in (16, 8, 4, 2, 1):
            place += half * count(lax.population_count(bits & ((1 << (place + half)) - 1)) <= rank)
        return 32 * word + place


def queue_of(words: Words) -> Queue:
    """Its running sum is one kernel."""
    is_before = iota(len(words)) <= iota(len(words))[:, None]
    return Queue(words, jnp.sum(jnp.where(is_before, lax.population_count(words), 0), axis=1, dtype=jnp.int32))
