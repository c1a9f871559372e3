"""The reply of OSRM's table service, which has no labels: its rows are in the order of the request."""

import json
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_array, checked_choice
from jaxgls.base.errors import InputError
from jaxgls.problem.matrix import Matrix
from jaxgls.problem.metrics import METRICS

MEASURES = ("distances", "durations")
MISPLACED = 100  # metres, beyond the way to the road that OSRM reports

Places = Float[np.ndarray, "stops 2"]  # latitudes and longitudes


def from_osrm(text: str, stops: int, places: Places | None, measure: str | None) -> tuple[Matrix, Places | None]:
    try:
        reply = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is no JSON: {error}") from None
    if reply.get("code", "Ok") != "Ok":
        raise InputError(f"the routing engine answered {reply['code']!s:.40}: {reply.get('message', '')!s:.100}")
    present = [name for name in MEASURES if reply.get(name) is not None]
    if not present:
        raise InputError("an OSRM table reply is expected, with 'durations' or 'distances'")
    if measure is None and len(present) > 1:
        raise InputError("it has both distances and durations; choose one with --measure (measure= in Python)")
    measure = checked_choice("measure", measure or present[0], present)
    matrix = checked_array(measure, reply[measure])
    sources, destinations = (_waypoints(reply.get(name), stops) for name in ("sources", "destinations"))
    expected = places if places is not None or sources is None else sources[:, :2]
    for name, found in {"row": sources, "column": destinations}.items():
        if found is not None and expected is not None:
            _check_order(name, found, expected)
    return np.where(np.isnan(matrix), np.inf, matrix), None if sources is None else sources[:, :2]  # null: no road


def _waypoints(entries: Any, stops: int) -> Float[np.ndarray, "stops 3"] | None:
    """Each one's latitude, its longitude, and how far it was moved to be on a road."""
    try:
        rows = [
            [*entry["location"][::-1], entry.get("distance", entry.get("snapped_distance", 0))] for entry in entries
        ]
        return np.array(rows, float).reshape(stops, 3)
    except (TypeError, ValueError, LookupError):
        return None


def _check_order(name: str, waypoints: Float[np.ndarray, "stops 3"], places: Places) -> None:
    away = METRICS["latlon"].length(*waypoints[:, :2].T, *places.T)
    for index in np.flatnonzero(away > 2 * waypoints[:, 2] + MISPLACED):
        others = METRICS["latlon"].length(*waypoints[index, :2], *places.T)
        if others.min() < away[index] / 2 or away[index] > 100 * MISPLACED:
            raise InputError(
                f"its {name} {index + 1} is for a place {away[index]:,.0f} m from stop {index + 1} of the table; "
                "ask for all stops in the table's order, with the longitude first"
            )
