"""What each function computes. A slope that is dropped must be finite too, so operands are made safe beforehand."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgls.base.functions import blaming
from jaxgls.rules.language import PROTECTED_BELOW, Function
from jaxgls.rules.postfix import ELSE, THEN

Values = Float32[Array, " edges"]
Binary = Callable[[Values, Values], Values]

TINY = np.finfo(np.float32).tiny
NOT_TAKEN = np.int32(0x7FD5A5A5)  # the bits of a NaN that no arithmetic gives. THEN hands it to ELSE


def _protected(divide: Binary, a: Values, b: Values) -> Values:
    is_safe = jnp.abs(b) > PROTECTED_BELOW
    return jnp.where(is_safe, divide(a, jnp.where(is_safe, b, 1)), 1)


def _of_size(function: Callable[[Values], Values], at_zero: float, a: Values) -> Values:
    is_zero = jnp.abs(a) < TINY
    return jnp.where(is_zero, np.float32(at_zero), function(jnp.where(is_zero, 1, jnp.abs(a))))


def _power(a: Values, b: Values) -> Values:
    is_zero, is_odd = jnp.abs(a) < TINY, b - 2 * lax.floor(b / 2) == 1
    size = lax.pow(jnp.where(is_zero, 1, jnp.abs(a)), b)
    return jnp.where(is_zero & (b > 0), jnp.where(b == 1, a, 0), jnp.where(is_odd & (a < 0), -size, size))


_BUILT_IN: dict[str, Callable[..., Array]] = {
    **{"+": lax.add, "-": lax.sub, "*": lax.mul, "min": lax.min, "max": lax.max},
    **{"<": lax.lt, "<=": lax.le, ">": lax.gt, ">=": lax.ge, "==": lax.eq, "!=": lax.ne},
    **{"abs": lax.abs, "floor": lax.floor, "exp": lax.exp, "tanh": lax.tanh, "sin": lax.sin, "cos": lax.cos},
    "sqrt": partial(_of_size, lax.sqrt, 0),
    "log": partial(_of_size, lax.log, np.log(TINY)),
    "**": _power,
    THEN: lambda condition, a: jnp.where(condition != 0, a, lax.bitcast_convert_type(NOT_TAKEN, jnp.float32)),
    ELSE: lambda a, b: jnp.where(lax.bitcast_convert_type(a, jnp.int32) == NOT_TAKEN, b, a),
}


def applied(function: Function, left: Values, right: Values, divide: Binary = jnp.divide) -> Values:
    apply = function.apply or (partial(_protected, divide) if function.name == "/" else _BUILT_IN[function.name])
    with blaming(f"the function '{function.name}'", function.apply):
        return jnp.broadcast_to(apply(*(left, right)[: function.arity]), left.shape).astype(jnp.float32)
