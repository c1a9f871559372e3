"""Demands and capacity as whole multiples of one unit."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.values import is_single_precision

MAX_TOTAL = 1 << 29  # for one route's load or duration
SINGLE_ERROR = 2.0**-22  # relative, of a share that was computed in 32-bit floats
MAX_PARTS = 1 << 17  # of the capacity, that such shares are looked for in

Demands = Float[np.ndarray, " nodes"]


class Loads(NamedTuple):
    demands: Int[np.ndarray, " nodes"]
    capacity: int
    share: float  # of the true capacity, a unit; not 1 / capacity, which leaves out room that no demand can use


def has_single_errors(demands: Demands, capacity: float) -> bool:
    """Whether these are 32-bit floats that stand for other numbers, as 0.200000003 does for 0.2."""
    values = np.r_[demands, capacity]
    return bool(np.any(is_single_precision(values) & (values * 256 % 1 != 0)))


def as_meant(demands: Demands, capacity: float) -> tuple[Demands, float]:
    """The smallest whole numbers of which 32-bit floats are the shares. Any other numbers stay as they are."""
    if not capacity or not has_single_errors(demands, capacity):
        return demands, capacity
    parts = np.arange(1.0, MAX_PARTS)
    for share in np.unique(demands) / capacity:
        parts = parts[np.abs(share * parts - np.rint(share * parts)) <= SINGLE_ERROR * share * parts]
        if not len(parts):
            return demands, capacity
    return np.rint(demands / capacity * parts[0]), float(parts[0])


def integer_loads(demands: Demands, capacity: float) -> Loads:
    demands, capacity = as_meant(demands, capacity)
    whole, room = _in_units(demands, min(capacity, 2 * math.fsum(demands)))
    return Loads(whole, room, demands.max() / max(whole.max(), 1) / (capacity or 1))


def _in_units(demands: Demands, capacity: float) -> tuple[Int[np.ndarray, " nodes"], int]:
    if not demands.any():
        return demands.astype(np.int32), 1
    unit = _common_unit(demands)
    if unit is not None and capacity / unit <= MAX_TOTAL:
        whole = unit.is_integer()
        units = int(capacity) // int(unit) if whole else math.floor(capacity / unit * (1 + 1e-12))
        return np.rint(demands / unit).astype(np.int32), units
    return np.ceil(demands / capacity * MAX_TOTAL).astype(np.int32), MAX_TOTAL


def _common_unit(demands: Float[np.ndarray, " nodes"]) -> float | None:
    """The largest quantity of which every demand is a multiple, be it 1000, 0.01 or 1/30."""
    if (demands % 1 == 0).all():
        return float(np.gcd.reduce(demands.astype(np.int64)))
    numerator, denominator = 0, 1
    for demand in np.unique(demands).tolist():
        fraction = Fraction(demand).limit_denominator(10**6)
        numerator = math.gcd(numerator, fraction.numerator)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - demand) > 1e-14 * demand or denominator > MAX_TOTAL:
            return None
    return numerator / denominator
