"""Arguments of public functions: each is made plain, or refused with what it should have been."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from types import UnionType
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError, unknown


def wrong_type(name: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{name} must be {wanted}, not {'None' if value is None else type(value).__name__}")


def checked_type(name: str, value: Any, kind: type | UnionType, wanted: str = "") -> Any:
    if not isinstance(value, kind):
        raise wrong_type(name, wanted or f"a {getattr(kind, '__name__', kind)}", value)
    return value


def checked_optional(name: str, value: Any, kind: type) -> Any:
    """None stands for the defaults."""
    return kind() if value is None else checked_type(name, value, kind)


def checked_callable(name: str, value: Any) -> Any:
    if not callable(value):
        raise wrong_type(name, "a function", value)
    return value


def plain(value: Any) -> Any:
    """The Python value in an array of one element, which is how NumPy, JAX and .npz files give scalars."""
    shape = getattr(value, "shape", None)
    return value.item() if isinstance(shape, tuple) and math.prod(shape) == 1 and hasattr(value, "item") else value


def checked_number(name: str, value: Any, kind: type, low: float, high: float = math.inf) -> Any:
    """`value` as a plain int or float, or a refusal that says what `name` takes."""
    number: Any = float(value) if isinstance(value, Decimal) else plain(value)
    is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not is_number or not low <= number <= high or abs(number) == math.inf or (kind is int and number != int(number)):
        noun = "a whole number" if kind is int else "a number"
        span = f" of at least {low}" if high == math.inf else f" from {low} to {high}"
        raise InputError(f"{name} must be {noun}{span if low > -math.inf else ''}, not {value!r:.60}")
    return kind(number)


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(plain(value), bool):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def checked_choice(kind: str, value: Any, known: Collection[str]) -> str:
    name = plain(value)
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def checked_list(name: str, values: Any, wanted: str = "a list") -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        raise wrong_type(name, wanted, values)
    return list(values)


def checked_array(name: str, values: Any) -> Float[np.ndarray, "..."]:
    """A new array of 64-bit floats. Masked entries become NaN."""
    try:
        # NumPy would turn these into floats without a word.
        if values is not None and np.asarray(values).dtype.kind not in "cmM":
            array = np.array(values, dtype=np.float64, order="C")
            return np.where(np.ma.getmaskarray(values), np.nan, array) if np.ma.isMaskedArray(values) else array
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be an array of numbers")


def checked_routes(routes: Any) -> list[list[int]]:
    wanted = "a list of routes, each a list of customers such as [3, 1, 2]"
    walks = [
        checked_list("a route", route, f"a list: give {wanted}") for route in checked_list("routes", routes, wanted)
    ]
    return [[checked_number("a customer", _from_text(node), int, -math.inf) for node in walk] for walk in walks]


def _from_text(node: Any) -> Any:
    return int(node) if isinstance(node, str) and node.strip().isdecimal() else node
