"""An instance from a table of stops, and perhaps a matrix from another file."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxgls.base.cells import Sheet, sheet_of
from jaxgls.base.checks import checked_flag, checked_number
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, name_of, naming, read_text
from jaxgls.problem.formats.matrix_file import read_matrix
from jaxgls.problem.formats.stop_columns import columns_of
from jaxgls.problem.instance import Instance
from jaxgls.problem.labels import comparable
from jaxgls.problem.values import MAX_MAGNITUDE

DEPOT_WORDS = r"depot|dépôt|warehouse|hub"
YES, NO = r"1([.,]0*)?|true|wahr|vrai|yes|y|x|ja|oui", r"(0([.,]0*)?|false|falsch|faux|no|n|nein|non)?"
BOUNDS = {"latitude": (-90, 90), "longitude": (-360, 360), "x": (-MAX_MAGNITUDE, MAX_MAGNITUDE)}
BOUNDS["y"] = BOUNDS["x"]


def read_stops(
    path: File,
    capacity: float | None = None,
    *,
    matrix: File | None = None,
    measure: str | None = None,
    depot: object = None,
    rounding: str = "nearest",
    route_limit: float | None = None,
    open_routes: bool = False,
    tour: bool = False,
) -> Instance:
    """An instance from a CSV file with a row for each stop, the depot among them. Its `labels` are the file's.

    Args:
        path: Its columns are found by name: `demand`; `id` or `name`; `x` and `y`, or `lat` and `lon` in decimal
            degrees; and perhaps `service_time`. Others are ignored, unless they look like constraints.
        capacity: Of a vehicle, in the units of `demand`. Default: that of a `capacity` column.
        matrix: A CSV file, a `.npy` file or an OSRM table reply, with distances or times from each row's stop to each
            column's. Default: straight lines, or great circles in metres.
        measure: "distances" or "durations", if an OSRM reply or a list of pairs has both.
        depot: Its label. Default: the stop that is called or marked "depot", or else the one without demand.
        rounding: Of distances between coordinates, as in `Instance.from_arrays`.
        route_limit: On a route's length plus its service times.
        open_routes: Whether routes end at their last stop.
        tour: Whether one route is to visit all stops. No demands are read, and the first stop is the default depot.

    Raises:
        InputError: With the row and column of whatever is wrong or ambiguous.
    """
    text = read_text(path)
    if checked_flag("tour", tour) and capacity is not None:
        raise InputError("a tour has no capacity")
    with naming(path):
        stops = _Stops(sheet_of(text).with_corner(), tour)
        first = stops.depot(None if depot is None else str(depot))
        demands, service_times = stops.numbers("demand", blank_at=first), stops.numbers("service_time", blank_at=first)
        capacity, (points, metric) = None if tour else stops.capacity(capacity), stops.coordinates()
        if points is None and matrix is None:
            raise InputError("it has no columns x and y, or lat and lon; give those, or --matrix (matrix= in Python)")
    distances, labels = None, stops.labellings[0]
    if matrix is not None:
        distances, snapped = read_matrix(matrix, stops.labellings, _on_the_globe(points, metric), measure)
        points, metric = (snapped, "latlon") if points is None and snapped is not None else (points, metric)
    elif measure is not None:
        raise InputError("a measure is chosen from a matrix file, and none is given")
    order = np.r_[first, np.delete(np.arange(len(labels)), first)]
    with naming(path):
        return Instance.from_arrays(
            None if points is None else points[order],
            None if tour else demands[order],
            capacity,
            matrix=None if distances is None else distances[np.ix_(order, order)],
            rounding=None if tour and rounding == "nearest" else rounding,
            route_limit=route_limit,
            service_time=service_times[order],
            name=Path(name_of(path)).stem,
            metric=metric,
            open_routes=open_routes,
            labels=[labels[stop] for stop in order],
        )


def _on_the_globe(points: Float[np.ndarray, "stops 2"] | None, metric: str) -> Float[np.ndarray, "stops 2"] | None:
    """Beside a routing engine's reply, an x and a y that can be degrees are: GIS programs write them so."""
    if points is None or metric == "latlon":
        return points
    return points[:, ::-1] if (np.abs(points) <= (180, 90)).all() else None


class _Stops:
    """They count from 0, in the order of the file."""

    def __init__(self, sheet: Sheet, is_tour: bool) -> None:
        self._sheet, self._columns = sheet, columns_of(sheet, is_tour)
        self._rows = range(1, len(sheet.rows))
        if len(self._rows) < 2:
            raise InputError("it needs a row for the depot, and at least one for a customer")
        self.labellings = self._labellings()

    def depot(self, label: str | None) -> int:
        is_idle = np.sum(self._sheet.numbers(self._rows, self._columns.get("demand", [])) > 0, axis=1) == 0
        names = enumerate(zip(*self.labellings, strict=True))
        named = [
            stop
            for stop, own in names
            if is_idle[stop] and any(re.match(f"({DEPOT_WORDS})(?![a-z])", name.casefold()) for name in own)
        ]
        stated = self._marked_as_depots() or (named if label is None else [])
        found = stated or ([0] if is_idle[0] else np.flatnonzero(is_idle).tolist())
        rows = " and ".join(str(self._sheet.row_numbers[1 + stop]) for stop in found[:2])
        if len(stated) > 1:
            raise InputError(f"the rows {rows} are both depots, and several depots are not supported")
        if label is not None:
            for (wanted,), labels in (comparable([label], labels) for labels in self.labellings):
                if wanted in labels:
                    return labels.index(wanted)
            raise InputError(
                f"no stop has the depot's label '{label:.60}'; the first has '{self.labellings[0][0]:.60}'"
            )
        if len(found) != 1:
            doubt = (
                f"the rows {rows} could each be the depot" if found else "every row has a demand, so none is the depot"
            )
            raise InputError(f"{doubt}; give it a demand of 0, and name it with --depot (depot= in Python)")
        return found[0]

    def _marked_as_depots(self) -> list[int]:
        marked = set()
        for meaning in ("is_depot", "type"):
            for stop, text in enumerate(self._texts(*self._columns[meaning]) if meaning in self._columns else []):
                if re.fullmatch(DEPOT_WORDS + f"|{YES}" * (meaning == "is_depot"), text.casefold()):
                    marked.add(stop)
                elif meaning == "is_depot" and not re.fullmatch(NO, text.casefold()):
                    raise self._refusal(
                        stop, meaning, f"'{text:.40}' is not 1 or 0, and several depots are not supported"
                    )
                elif re.search("pick.?up|backhaul", text.casefold()):
                    raise self._refusal(stop, meaning, "pickups are not supported")
        return sorted(marked)

    def numbers(self, meaning: str, blank_at: int | None = None) -> Float[np.ndarray, " stops"]:
        """`blank_at` is the depot, if it must have 0 or nothing here."""
        if meaning not in self._columns:
            return np.zeros(len(self._rows))
        low, high = BOUNDS.get(meaning, (0, MAX_MAGNITUDE))
        values = self._sheet.numbers(self._rows, self._columns[meaning], are_small=high < 1000)[:, 0]
        if blank_at is not None:
            if values[blank_at] > 0:
                raise self._refusal(blank_at, meaning, f"the depot's {meaning} must be 0 or empty")
            values[blank_at] = 0
        for stop in np.flatnonzero(~((values >= low) & (values <= high))).tolist():
            found = "an empty cell" if np.isnan(values[stop]) else f"{values[stop]:.10g}"
            raise self._refusal(stop, meaning, f"{found}, where a number from {low:g} to {high:g} is needed")
        return values

    def coordinates(self) -> tuple[Float[np.ndarray, "stops 2"] | None, str]:
        for pair, metric in ((("latitude", "longitude"), "latlon"), (("x", "y"), "euclidean")):
            if pair[0] in self._columns:
                return np.column_stack([self.numbers(meaning) for meaning in pair]), metric
        return None, "euclidean"

    def capacity(self, given: float | None) -> float:
        stated = self._sheet.numbers(self._rows, self._columns.get("capacity", []))
        filled = np.argwhere(~np.isnan(stated))[:, 0]
        for stop in (stop for stop in filled if stated[stop] != stated[filled[0]]):
            raise self._refusal(stop, "capacity", "it differs from the first, and mixed fleets are not supported")
        if given is None and not len(filled):
            raise InputError("a table of stops needs the vehicles' capacity; give --capacity (capacity= in Python)")
        return checked_number("capacity", stated[filled[0]] if given is None else given, float, 0)

    def _labellings(self) -> list[list[str]]:
        """The columns that tell all stops apart. Without any, a stop's label is its place among them."""
        found, faults = [], []
        named = self._columns.get("label", [])
        for column in named + self._columns.get("other", []):
            texts, firsts = self._texts(column), dict[str, int]()
            wrong = [stop for stop, text in enumerate(texts) if not text or firsts.setdefault(text, stop) != stop]
            found += [] if wrong else [texts]
            for stop in wrong[:1] if column in named and self._sheet.rows[0][column].strip() else ():
                again = (
                    texts[stop]
                    and f"'{texts[stop]:.40}' is in row {self._sheet.row_numbers[1 + firsts[texts[stop]]]} too"
                )
                faults.append(f"{self._sheet.place(1 + stop, column)}: {again or 'the label is missing'}")
        if faults and not found:
            raise InputError(faults[0])
        return found or [[str(stop) for stop in range(len(self._rows))]]

    def _texts(self, column: int) -> list[str]:
        return [row[column].strip() for row in self._sheet.rows[1:]]

    def _refusal(self, stop: int, meaning: str, cause: str) -> InputError:
        (column,) = self._columns[meaning]
        return InputError(f"{self._sheet.place(1 + stop, column)} ('{self._sheet.rows[0][column]:.40}'): {cause}")
