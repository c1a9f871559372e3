"""A matrix in JSON: the reply of OSRM's table service, or a list of rows. Neither has labels."""

import json
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_array, checked_choice
from jaxgls.base.errors import InputError, warn
from jaxgls.problem.formats.matrix_table import TWO_MEASURES, Found
from jaxgls.problem.metrics import METRICS

UNITS = {"distances": "m", "durations": "s"}
MESSAGES = ("title", "message", "error_message", "error", "errors", "errorDetails", "cause", "detail")
MISPLACED = 100  # metres, beyond the way to the road that OSRM reports
MOVED_FAR = 500  # metres to the road
NEAR = 200  # metres; between stops on one stretch of road, OSRM may give a little less than 0

Places = Float[np.ndarray, "stops 2"]  # latitudes and longitudes


def from_json(text: str, labels: list[str], places: Places | None, measure: str | None) -> Found:
    try:
        reply = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is no JSON: {error}") from None
    if isinstance(reply, list) and reply and all(isinstance(row, list) for row in reply):
        return Found(
            np.nan_to_num(checked_array("its rows", reply), nan=np.inf, posinf=np.inf), "the matrix, by position"
        )
    present = [name for name in UNITS if isinstance(reply, dict) and reply.get(name) is not None]
    if not present or reply.get("code", "Ok") != "Ok":
        raise _refusal(reply)
    if measure is None and len(present) > 1:
        raise InputError(TWO_MEASURES)
    measure = checked_choice("measure", measure or present[0], present)
    matrix = checked_array(measure, reply[measure])
    sources, destinations = (_waypoints(reply.get(name), len(labels)) for name in ("sources", "destinations"))
    expected = places if places is not None or sources is None else sources[:, :2]
    for name, found in {"row": sources, "column": destinations}.items():
        if found is not None and expected is not None:
            _check_order(name, found, expected)
    if matrix.shape == (len(labels),) * 2:
        _warn_of_makeshifts(reply, destinations if sources is None else sources, labels)
        tails, heads = np.nonzero(matrix < 0)
        if expected is not None:
            is_near = METRICS["latlon"].length(*expected[tails].T, *expected[heads].T) < NEAR
        else:
            is_near = (matrix[tails, heads] > -NEAR) & (matrix[tails, heads] != -1)  # which some use for "no road"
        matrix[tails[is_near], heads[is_near]] = 0
    # Other engines answer in this layout too, in units of the caller's choice.
    unit = UNITS[measure] if "code" in reply else None
    matrix = np.where(np.isnan(matrix), np.inf, matrix)  # null: no road
    return Found(matrix, f"the engine's {measure}", unit, places=None if sources is None else sources[:, :2])


def _refusal(reply: Any) -> InputError:
    entry = reply[0] if isinstance(reply, list) and reply else reply
    if not isinstance(entry, dict):
        entry = {}
    nested = (value[0] if isinstance(value, list) and value else value for key, value in entry.items() if "rror" in key)
    error = next((value for value in nested if isinstance(value, dict)), entry)
    message = ": ".join(str(error[key]) for key in MESSAGES if error.get(key))
    if message or error.get("code", "Ok") != "Ok":
        code = error.get("code", error.get("error_code", "with an error"))
        return InputError(f"the routing engine answered {code!s:.40}: {message:.300}")
    layout = "a list of objects" if isinstance(reply, list) else "an object"
    return InputError(
        f"this JSON is {layout} with {', '.join(entry) or 'nothing':.100}, which is not read; give an OSRM table "
        "reply with 'durations' or 'distances', a list of rows, or a CSV file with the columns from, to and distance"
    )


def _warn_of_makeshifts(
    reply: dict[str, Any], waypoints: Float[np.ndarray, "stops 3"] | None, labels: list[str]
) -> None:
    if waypoints is not None and (far := np.sum(waypoints[:, 2] > MOVED_FAR)):
        stop = int(waypoints[:, 2].argmax())
        warn(
            f"the engine moved {far} stop(s) far to reach a road, such as '{labels[stop]:.60}' by "
            f"{waypoints[stop, 2]:,.0f} m; is that beyond its map?"
        )
    ends = checked_array("fallback_speed_cells", reply.get("fallback_speed_cells") or []).ravel()
    if len(ends := ends[(ends >= 0) & (ends < len(labels))].astype(int)):
        warn(
            f"the engine found no road for {len(ends) // 2} pair(s), most of them with "
            f"'{labels[np.bincount(ends).argmax()]:.60}', and put straight lines in their place"
        )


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
