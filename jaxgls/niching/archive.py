"""Strata of a population, and one compact representative of each."""

import math
from statistics import median
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Real
from numpy.typing import ArrayLike

from jaxgls.base.checks import checked_array, checked_number
from jaxgls.base.errors import InputError

MIN_DEVIATION = 1e-9


def round_half_up(value: float) -> int:
    # The nudge keeps a product such as 0.29 * 50 from falling just short of its half.
    return math.floor(value + 0.5 + 1e-9)


def standardised(descriptors: Float[Any, "population descriptors"]) -> Float[np.ndarray, "population descriptors"]:
    values = checked_rows("descriptors", descriptors, 2)
    deviation = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(deviation < MIN_DEVIATION, 1, deviation)


def behaviour_scores(descriptors: Float[Any, "population descriptors"]) -> Float[np.ndarray, " population"]:
    """`[population]`: the mean of the z-standardised `[population, descriptors]` values, as in equation 4."""
    return standardised(descriptors).mean(axis=1)


def stratum_count(share: float, population: int) -> int:
    """Equation 5."""
    return min(population, max(1, round_half_up(checked_number("share", share, float, 0) * population)))


def strata(scores: Float[Any, " population"], share: float) -> list[Int[np.ndarray, " members"]]:
    """Indices in order of their `[population]` scores, cut into `share` times the population groups of nearly equal
    size.
    """
    values = checked_rows("scores", scores, 1)
    return cut_in_order(values, stratum_count(share, len(values)))


def cut_in_order(scores: Float[np.ndarray, " population"], count: int) -> list[Int[np.ndarray, " members"]]:
    return np.array_split(np.argsort(scores, kind="stable"), count)


def competitive_set(
    members: Int[np.ndarray, " members"], fitness: Float[np.ndarray, " population"]
) -> Int[np.ndarray, " competitive"]:
    """Equation 6."""
    return members[fitness[members] <= median(fitness[members].tolist())]


def representative(
    members: Int[np.ndarray, " members"],
    fitness: Float[np.ndarray, " population"],
    sizes: Real[np.ndarray, " population"],
) -> int:
    """Equation 7: the smallest tree, then the fittest, then the first."""
    return min(members.tolist(), key=lambda i: (sizes[i], fitness[i], i))


def checked_rows(name: str, values: ArrayLike, dimensions: int) -> Float[np.ndarray, "population ..."]:
    array = checked_array(name, values)
    if array.ndim != dimensions or not len(array):
        raise InputError(
            f"{name} needs one {'row' if dimensions > 1 else 'number'} an individual, not shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def aligned(**columns: ArrayLike) -> list[np.ndarray]:
    arrays = [checked_rows(name, values, 2 if name == "descriptors" else 1) for name, values in columns.items()]
    lengths = [len(array) for array in arrays]
    if len(set(lengths)) > 1:
        raise InputError(f"each argument needs one row an individual, but their lengths are {lengths}")
    return arrays
