"""What the columns of a table of stops mean, by their names."""

import re
from collections import defaultdict

from jaxgls.base.cells import Sheet, column_names, is_number
from jaxgls.base.errors import InputError

# For each meaning, patterns for its names. Where a table has several, the first name here wins.
NAMES = {
    "label": (
        "label",
        "id",
        r"(?!depot|vehicle|route)\w+_(id|no|nr)",
        "name",
        r"(?!depot)\w+_name",
        "stop|customer|node|location",
        "",
    ),
    "x": ("x", "x_?coord|easting"),
    "y": ("y", "y_?coord|northing"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon|lng|long"),
    "demand": ("demand", "demands|quantity|qty|load|weight|volume|pallets|parcels"),
    "service_time": ("service_time", "service(_?(times?|duration|min|minutes|seconds))?"),
    "capacity": ("capacity", "vehicle_?capacity"),
    "is_depot": ("is_depot", "depot"),
    "type": ("type", "kind"),
}
# These would be ignored otherwise, like any other column.
CONSTRAINTS = {
    r"window|(^|_)(tw|time|hours?|ready|due|earliest|latest|deadline|(open|clos)(e?s?|ing))(_|$)": "time windows",
    r"pick_?up|backhaul": "pickups",
    r"vehicle_(type|class)|skill": "mixed fleets",
    r"^depot_(id|name)$": "several depots",
}


def columns_of(sheet: Sheet, is_tour: bool) -> dict[str, list[int]]:
    """By meaning. A matrix may use any of the "label" columns, and of the "other" ones, which hold text."""
    header, names = sheet.rows[0], column_names(sheet.rows[0])
    found = defaultdict[str, list[int]](list)
    for meaning, known in NAMES.items():
        if is_tour and meaning in ("demand", "capacity", "service_time"):
            continue
        matches = (column for pattern in known for column, name in enumerate(names) if re.fullmatch(pattern, name))
        found[meaning] = [column for column in dict.fromkeys(matches) if names[column] or not column]
        first, *others = found[meaning] or [0]
        if meaning != "label" and others and (names[first] != known[0] or names[others[0]] == known[0]):
            both = (f"{sheet.column_numbers[column]} ('{header[column]:.40}')" for column in (first, others[0]))
            raise InputError(
                f"the columns {' and '.join(both)} could each be the {meaning}; name just one '{known[0]}'"
            )
    for column in sorted(set(range(len(names))).difference(*found.values())):
        filled = [row for row in range(1, len(sheet.rows)) if sheet.rows[row][column].strip()]
        for constraint in (
            words for pattern, words in CONSTRAINTS.items() if filled and re.search(pattern, names[column])
        ):
            raise InputError(
                f"{sheet.place(0, column)}, '{header[column]:.40}': {constraint} are not supported; "
                "if it is only a note, remove it"
            )
        if not header[column].strip() and (is_tour or found["demand"]):
            raise InputError(
                f"{sheet.place(filled[0], column)} has no name above it; is a '{sheet.delimiter}' too many in that row?"
            )
        found["other"] += [column] if filled and not all(is_number(sheet.rows[row][column]) for row in filled) else []
    if not is_tour and not found["demand"]:
        raise InputError(
            f"its first row must name the columns, and names no 'demand': {', '.join(header):.100}. "
            "For one route through all stops, give --tour (tour=True in Python)"
        )
    if is_tour and any(map(is_number, header)):
        raise InputError(f"its first row must name the columns: {', '.join(header):.100}")
    for one, other in (("x", "y"), ("y", "x"), ("latitude", "longitude"), ("longitude", "latitude")):
        if found[one] and not found[other]:
            raise InputError(f"it has a column for {one}, and none for {other}")
    return {
        meaning: columns if meaning in ("label", "other") else columns[:1]
        for meaning, columns in found.items()
        if columns
    }
