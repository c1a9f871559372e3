"""Distances between points, and their roundings: those of TSPLIB (Reinelt 1995), and on the globe in metres."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Coordinate = Float[np.ndarray, "*#edges"]
Length = Float[np.ndarray, "*edges"]

TSPLIB_RADIUS, MEAN_RADIUS = 6378.388, 6371.0088  # of the earth, in km
TSPLIB_PI = 3.141592


class Metric(NamedTuple):
    description: str
    length: Callable[[Coordinate, Coordinate, Coordinate, Coordinate], Length]  # from (x, y) to (x, y)
    radians: Callable[[Coordinate], Coordinate] | None = None  # if x and y are a latitude and a longitude


class Rounding(NamedTuple):
    description: str
    apply: Callable[[Length], Length]


def _from_minutes(coordinate: Coordinate) -> Coordinate:
    """From degrees and minutes, written DDD.MM."""
    degrees = np.trunc(coordinate)
    return TSPLIB_PI * (degrees + 5 * (coordinate - degrees) / 3) / 180


def _on_the_globe(*ends: Coordinate) -> Length:
    latitude, longitude, other_latitude, other_longitude = map(_from_minutes, ends)
    across = np.cos(longitude - other_longitude)
    cosine = (1 + across) * np.cos(latitude - other_latitude) - (1 - across) * np.cos(latitude + other_latitude)
    return TSPLIB_RADIUS * np.arccos(np.clip(cosine / 2, -1, 1))


def _great_circle(radius: float, *ends: Coordinate) -> Length:
    """In metres, by the haversine, which keeps its precision within a town."""
    latitude, longitude, other_latitude, other_longitude = map(np.radians, ends)
    north, east = np.sin((latitude - other_latitude) / 2), np.sin((longitude - other_longitude) / 2)
    haversine = north**2 + np.cos(latitude) * np.cos(other_latitude) * east**2
    return 2000 * radius * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))


METRICS = {
    "euclidean": Metric("Euclidean", lambda x, y, u, v: np.sqrt((x - u) ** 2 + (y - v) ** 2)),
    "manhattan": Metric("Manhattan", lambda x, y, u, v: np.abs(x - u) + np.abs(y - v)),
    "att": Metric("pseudo-Euclidean (ATT)", lambda x, y, u, v: np.sqrt(((x - u) ** 2 + (y - v) ** 2) / 10)),
    "geo": Metric("km on the globe (GEO)", _on_the_globe, _from_minutes),
    "geom": Metric("metres on the globe (GEOM)", partial(_great_circle, TSPLIB_RADIUS), np.radians),
    "latlon": Metric("great-circle metres", partial(_great_circle, MEAN_RADIUS), np.radians),
}
ROUNDINGS = {
    "nearest": Rounding("rounded to the nearest integer", lambda real: np.floor(real + 0.5)),
    "none": Rounding("real, not rounded", lambda real: real),
    "ceil": Rounding("rounded up", np.ceil),
    "floor": Rounding("rounded down", np.floor),
    "next": Rounding("raised to the next integer", lambda real: np.floor(real + 1)),
}
