"""Against NumPy, with guesses that are as wrong as a GPU's may be."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgls.xla import exact

TINY = np.finfo(np.float32).tiny


def off_by(units, function):
    return lambda *values: (function(*values).view(jnp.int32) + units).view(jnp.float32)


@pytest.mark.parametrize("units", [-3, 0, 3])
def test_division_is_correctly_rounded(units):
    rng = np.random.default_rng(0)
    special = np.array([0, 1, -1, 3, 0.1, 2 - 2**-23, TINY, 3.4e38, np.inf, -np.inf, np.nan], np.float32)
    anything = rng.integers(2**32, size=(2, 300_000), dtype=np.uint32).view(np.float32)
    whole = rng.integers(1, 300, (2, 50_000)).astype(np.float32)
    a, b = np.c_[anything, whole, np.reshape(np.meshgrid(special, special), (2, -1))]
    a, b = (np.where(np.abs(values) < TINY, 0, values) for values in (a, b))
    with np.errstate(all="ignore"):
        expected = np.where(np.abs(a.astype(float) / b) < TINY, 0, a / b)
    np.testing.assert_array_equal(
        jax.jit(lambda a, b: exact.corrected_quotient(a, b, off_by(units, jnp.divide)))(a, b), expected
    )


@pytest.mark.parametrize("units", [-3, 0, 3])
def test_whole_roots_are_those_of_correctly_rounded_roots(units):
    squares = np.maximum(np.arange(1, 2**15, dtype=np.int32)[:, None] ** 2 + np.arange(-130, 40, 3, dtype=np.int32), 1)
    roots = jax.jit(lambda squares: exact.whole_root(squares, off_by(units, jnp.sqrt)))(squares)
    np.testing.assert_array_equal(roots, np.sqrt(squares.astype(np.float32)).astype(np.int32))
