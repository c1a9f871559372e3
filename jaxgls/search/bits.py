"""Flags packed into 32-bit words."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.xla.arrays import Index, Scalar, count, iota, take

Words = Int32[Array, " words"]


def as_bits(flags: Bool[Array, "*words 32"]) -> Int32[Array, "*words"]:
    return jnp.sum(count(flags) << jnp.broadcast_to(iota(flags.shape[-1]), flags.shape), axis=-1, dtype=jnp.int32)


def as_words(flags: Bool[Array, " size"]) -> Words:
    return as_bits(jnp.pad(flags, (0, -len(flags) % 32)).reshape(-1, 32))


def as_flags(words: Words, size: int) -> Bool[Array, " size"]:
    return ((words[:, None] >> iota(32)) & 1).ravel()[:size] > 0


def lowest_bit(bits: Scalar) -> Index:
    return lax.population_count(~bits & (bits - 1))


def bits_before(words: Words, index: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """How many flags are set below an index: a running sum in one kernel."""
    below = index[..., None] - 32 * iota(len(words))
    mask = jnp.where(below >= 32, -1, (1 << jnp.clip(below, 0, 31)) - 1)
    return jnp.sum(lax.population_count(words & mask), axis=-1, dtype=jnp.int32)


def nth_bit(words: Words, ranks: Int32[Array, " ranks"]) -> Int32[Array, " ranks"]:
    """The indices of the flags that have so many set below them. For a rank that none has, it means nothing."""
    before = bits_before(words, 32 * iota(len(words)))
    word = jnp.sum(count(before <= ranks[:, None]), axis=1, dtype=jnp.int32) - 1
    bits, rank, place = take(words, word), ranks - take(before, word), jnp.zeros_like(ranks)
    for half in (16, 8, 4, 2, 1):
        place += half * count(lax.population_count(bits & ((1 << (place + half)) - 1)) <= rank)
    return 32 * word + place
