"""Single precision as a CPU computes it, on any device.

XLA lets a GPU divide and take roots to within two units in the last place, and keep subnormal numbers, which it has a
CPU flush. That would rank edges differently. So here the device's result is only a guess, which integers put right.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgls.xla.arrays import count

FRACTION_BITS, BIAS, INFINITE = 23, 127, 255
LEEWAY = 8  # units in the last place by which a guess may be wrong

Floats = Float32[Array, "*shape"]


def flushed(values: Floats) -> Floats:
    return jnp.where(jnp.abs(values) < np.finfo(np.float32).tiny, 0, values)


@jax.jit
def divide(a: Floats, b: Floats) -> Floats:
    """Of numbers that are not subnormal."""
    return lax.platform_dependent(a, b, cpu=lax.div, default=corrected_quotient)


def corrected_quotient(a: Floats, b: Floats, guess: Callable[[Floats, Floats], Floats] = lax.div) -> Floats:
    bits_a, bits_b = (lax.bitcast_convert_type(value, jnp.int32) for value in (a, b))
    exponent_a, exponent_b = ((bits >> FRACTION_BITS) & INFINITE for bits in (bits_a, bits_b))
    one = 1 << FRACTION_BITS
    top, bottom = (one | (bits & (one - 1)) for bits in (bits_a, bits_b))
    exponent = exponent_a - exponent_b + BIAS - count(top < bottom)
    top <<= count(top < bottom)
    quotient = (guess(top.astype(jnp.float32), bottom.astype(jnp.float32)) * one).astype(jnp.int32)
    remainder = top * one - quotient * bottom  # both products wrap around, and their difference is small
    quotient += lax.div(2 * remainder + (2 * LEEWAY + 1) * bottom, 2 * bottom) - LEEWAY
    magnitude = jnp.where(
        exponent >= INFINITE, INFINITE * one, jnp.where(exponent > 0, (exponent - 1) * one + quotient, 0)
    )
    rounded = lax.bitcast_convert_type(magnitude | ((bits_a ^ bits_b) & np.int32(-(1 << 31))), jnp.float32)
    is_ordinary = (jnp.minimum(exponent_a, exponent_b) > 0) & (jnp.maximum(exponent_a, exponent_b) < INFINITE)
    return jnp.where(is_ordinary, rounded, a / b)


def whole_root(squares: Int32[Array, "*shape"], guess: Callable[[Floats], Floats] = jnp.sqrt) -> Int32[Array, "*shape"]:
    """The whole part of the single-precision root of each, from 1 to 2**30."""
    squares = squares.astype(jnp.float32)
    nearest = (guess(squares) + 0.5).astype(jnp.int32)
    # A root is rounded up to `nearest` from within half a unit in the last place.
    shortfall = (nearest * nearest - squares.astype(jnp.int32)) << (lax.clz(nearest - 1) - (31 - FRACTION_BITS))
    return nearest - count(shortfall >= nearest)
