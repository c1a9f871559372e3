"""An instance from a table of stops, and perhaps a matrix from another file."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_flag
from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import File, content_of, name_of, naming
from jaxgls.problem.formats.dialect import PAIR_ROLES, Dialect, warn_of_unused
from jaxgls.problem.formats.matrix_file import read_matrix
from jaxgls.problem.formats.stop_columns import columns_of, is_title
from jaxgls.problem.formats.stops_table import StopsTable
from jaxgls.problem.instance import Instance


def read_stops(
    path: File,
    capacity: float | None = None,
    *,
    matrix: File | None = None,
    measure: str | None = None,
    depot: object = None,
    rounding: str | None = None,
    route_limit: float | None = None,
    open_routes: bool = False,
    tour: bool = False,
    columns: Mapping[str | int, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
) -> Instance:
    """An instance from a CSV file or an .xlsx workbook with a row for each stop, the depot among them.

    Its `labels` are the file's, and its `how_read` says which column served for what, the depot, and the units.

    Cells may be parted by commas, semicolons, tabs, or whatever a first line `sep=X` names. A number such as 1.250 is
    read as a decimal, with a warning, if cells are parted by commas or if its whole column agrees with the file's other
    decimals. Without a column for labels, any column of text whose values all differ serves.

    Args:
        path: Its columns are found by name: `demand`; `id` or `name`; `x` and `y`, or `lat` and `lon` in decimal
            degrees; and perhaps `service_time`. Others give a warning, or are refused if they look like constraints.
        capacity: Of a vehicle, in the units of `demand`. Default: that of a `capacity` column.
        matrix: A CSV file, a workbook, a `.npy` file or an OSRM table reply, with distances or times from each row's
            stop to each column's. Default: straight lines, or great circles in metres.
        measure: "distances" or "durations", if an OSRM reply or a list of pairs has both.
        depot: Its label. Default: the stop that is called or marked "depot", or else the one without demand.
        rounding: Of distances between coordinates, as in `Instance.from_arrays`.
        route_limit: On a route's length plus its service times.
        open_routes: Whether routes end at their last stop.
        tour: Whether one route is to visit all stops. No demands are read, and unless a stop is called or marked
            "depot", it begins at the first.
        columns: For a column's heading or number, its role: "label", "x", "y", "latitude", "longitude", "demand",
            "service_time", "capacity", "is_depot" or "type"; in a matrix that is a list of pairs "from", "to",
            "distance" or "duration"; or "ignore", which sets it aside.
        encoding: Of text that is not Unicode, such as "cp1250". Default: "cp1252", with a warning.
        decimal: "." or ",", for numbers such as 1.250, whose mark could be for decimals or for thousands.
        thousands: The mark for thousands, which settles the same.

    Raises:
        InputError: With the row and column of whatever is wrong or ambiguous.
    """
    dialect = Dialect.checked(columns, encoding, decimal, thousands)
    if checked_flag("tour", tour) and capacity is not None:
        raise InputError("a tour has no capacity")
    if matrix is None and (measure is not None or set(dialect.roles.values()) & set(PAIR_ROLES)):
        raise InputError("a measure, or a column of pairs, is chosen from a matrix file, and none is given")
    sheet = dialect.sheet(content_of(path), path, partial(is_title, dialect))
    if sheet.has_short_header and sheet is not (sheet := sheet.with_corner()):
        warn(f"{name_of(path)}: its header is one cell short, so the first column is taken for the rows' names")
    with naming(path):
        stops = StopsTable(sheet, columns_of(sheet, dialect, tour, is_alone=matrix is None))
        first, why = stops.depot(None if depot is None else str(depot), tour)
        demands, service_times = stops.numbers("demand", blank_at=first), stops.numbers("service_time", blank_at=first)
        capacity, (points, metric) = None if tour else stops.capacity(capacity), stops.coordinates()
        if points is None and matrix is None:
            raise InputError("it has no columns x and y, or lat and lon; give those, or --matrix (matrix= in Python)")
    order, used = np.r_[first, np.delete(np.arange(len(stops.labels)), first)], set(stops.roles)
    distances, unit, source = None, "m" if metric == "latlon" else stops.unit("x"), "the coordinates"
    if matrix is not None:
        found = read_matrix(matrix, dialect, stops.labellings, _on_the_globe(points, metric), measure)
        points, metric = (found.places, "latlon") if points is None and found.places is not None else (points, metric)
        distances = found.matrix[np.ix_(order, order)] if first else found.matrix
        unit, source, used = found.unit, found.source, used | {found.labelling} - {None}  # type: ignore[assignment]
        del found
    warn_of_unused(sheet, used, name_of(path))
    _compare_units("demands", stops.unit("demand"), "the capacity", stops.unit("capacity"))
    if route_limit is not None and service_times.any():
        _compare_units("service times", stops.unit("service_time"), "the distances", unit)
    with naming(path):
        instance = Instance.from_arrays(
            None if points is None else points[order],
            None if tour else demands[order],
            capacity,
            matrix=distances,
            rounding=rounding,
            route_limit=route_limit,
            service_time=service_times[order],
            name=Path(name_of(path)).stem,
            metric=metric,
            open_routes=open_routes,
            labels=[stops.labels[stop] for stop in order],
        )
    how_read = (
        f"columns: {stops.describe()}"
        + f", with the header in row {sheet.row_numbers[0]}" * (sheet.row_numbers[0] > 1),
        f"depot: '{stops.labels[first]:.60}', {why}",
        f"distances: from {source}, in {unit or 'their own unit'}"
        + ", which service times are taken to share" * bool(service_times.any()),
    )
    object.__setattr__(instance, "how_read", how_read)  # a copy would have to find the shortest paths again
    return instance


def _compare_units(one: str, unit: str | None, other: str, other_unit: str | None) -> None:
    if unit and other_unit and unit != other_unit:
        warn(f"{one} are in {unit} and {other} in {other_unit}, but they count as one unit: nothing is converted")


def _on_the_globe(points: Float[np.ndarray, "stops 2"] | None, metric: str) -> Float[np.ndarray, "stops 2"] | None:
    """Beside a routing engine's reply, an x and a y that can be degrees are: GIS programs write them so."""
    if points is None or metric == "latlon":
        return points
    return points[:, ::-1] if (np.abs(points) <= (180, 90)).all() else None
