"""Distances between points, and their roundings, as TSPLIB (Reinelt 1995) defines them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Coordinate = Float[np.ndarray, "*#edges"]
Length = Float[np.ndarray, "*edges"]

EARTH_RADIUS = 6378.388  # km
TSPLIB_PI = 3.141592


class Metric(NamedTuple):
    description: str
    length: Callable[[Coordinate, Coordinate, Coordinate, Coordinate], Length]  # from (x, y) to (x, y)


class Rounding(NamedTuple):
    description: str
    apply: Callable[[Length], Length]


def radians(coordinate: Coordinate) -> Coordinate:
    """From degrees and minutes, written DDD.MM."""
    degrees = np.trunc(coordinate)
    return TSPLIB_PI * (degrees + 5 * (coordinate - degrees) / 3) / 180


def _on_the_globe(*ends: Coordinate) -> Length:
    latitude, longitude, other_latitude, other_longitude = map(radians, ends)
    across = np.cos(longitude - other_longitude)
    cosine = (1 + across) * np.cos(latitude - other_latitude) - (1 - across) * np.cos(latitude + other_latitude)
    return EARTH_RADIUS * np.arccos(np.clip(cosine / 2, -1, 1))


METRICS = {
    "euclidean": Metric("Euclidean", lambda x, y, u, v: np.sqrt((x - u) ** 2 + (y - v) ** 2)),
    "manhattan": Metric("Manhattan", lambda x, y, u, v: np.abs(x - u) + np.abs(y - v)),
    "att": Metric("pseudo-Euclidean (ATT)", lambda x, y, u, v: np.sqrt(((x - u) ** 2 + (y - v) ** 2) / 10)),
    "geo": Metric("km on the globe (GEO)", _on_the_globe),
}
ROUNDINGS = {
    "nearest": Rounding("rounded to the nearest integer", lambda real: np.floor(real + 0.5)),
    "none": Rounding("real, not rounded", lambda real: real),
    "ceil": Rounding("rounded up", np.ceil),
    "floor": Rounding("rounded down", np.floor),
    "next": Rounding("raised to the next integer", lambda real: np.floor(real + 1)),
}
