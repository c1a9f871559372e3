"""Checks on an instance's arrays, which name the customer at fault."""

import numpy as np
from jaxtyping import Bool, Float

from jaxgls.base.errors import InputError

MAX_MAGNITUDE = 10**15  # whole numbers stay exact in 64-bit floats


def who(node: int, labels: tuple[str, ...] | None = None) -> str:
    return "the depot" if not node else f"stop '{labels[node]:.60}'" if labels else f"customer {node}"


def check_values(what: str, values: Float[np.ndarray, "..."], shape: tuple[int, ...], signed: bool = False) -> None:
    if values.shape != shape:
        raise InputError(f"{what} must have shape {shape}, one row a node with the depot first, not {values.shape}")
    lowest = -MAX_MAGNITUDE if signed else 0
    wrong = np.argwhere(~((values >= lowest) & (values <= MAX_MAGNITUDE)))
    if len(wrong):
        value = values[tuple(wrong[0])]
        found = "NaN" if np.isnan(value) else f"{value:g}, outside {lowest:g} to {MAX_MAGNITUDE:g}"
        raise InputError(f"{what}: {who(wrong[0, 0])} has {found}")


def is_single_precision(values: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    """Told by value and not by type, which is lost in lists, files and joined arrays."""
    return values.astype(np.float32) == values
