"""Whether coordinates can be the latitudes and longitudes that they are said to be."""

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError, warn
from jaxgls.problem.values import who

DECIMAL = "for decimal degrees, use EDGE_WEIGHT_TYPE : LATLON (metric='latlon' in Python)"


def check_on_globe(name: str, points: Float[np.ndarray, "nodes 2"], metric: str) -> None:
    if metric == "geo":
        _check_minutes(name, points)
    elif len(outside := np.argwhere(np.abs(points) > (90, 360))):
        node, column = outside[0]
        raise InputError(
            f"{who(node)} has the {('latitude', 'longitude')[column]} {points[node, column]:.10g}, which is not on "
            "the globe; give decimal degrees, the latitude first"
        )


def _check_minutes(name: str, points: Float[np.ndarray, "nodes 2"]) -> None:
    """Only a warning: TSPLIB defines a distance for any numbers, and stored runs may rest on it."""
    minutes = np.round(100 * (np.abs(points) % 1), 6)
    if len(impossible := np.argwhere(minutes >= 60)):
        node, column = impossible[0]
        found = f"{points[node, column]:.10g} of {who(node)} has {minutes[node, column]:g} minutes"
        warn(f"{name}: GEO means degrees and minutes, but {found}, so its distances are wrong; {DECIMAL}")
    elif np.mean(minutes % 1 > 0) > 0.5:
        warn(f"{name}: GEO means degrees and minutes, DDD.MM, but these coordinates have more places; {DECIMAL}")
