"""What the columns of a table of stops mean, by their names."""

import re
from collections import defaultdict

from jaxgls.base.cells import Sheet
from jaxgls.base.errors import InputError

# For each meaning, its names. Where a table has several, the first name here wins.
NAMES = {
    "label": ("label", "id", "stop_id", "customer_id", "node_id", "name", "stop", "customer", "node", "location", ""),
    "x": ("x", "x_coord", "xcoord", "easting"),
    "y": ("y", "y_coord", "ycoord", "northing"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "demand": ("demand", "demands", "quantity", "qty", "load", "weight", "volume", "pallets", "parcels"),
    "service_time": ("service_time", "service"),
    "capacity": ("capacity", "vehicle_capacity"),
    "depot": ("depot", "is_depot", "type", "kind"),
}
# These would be ignored otherwise, like any other column.
CONSTRAINTS = {
    r"window|^tw(_|$)|^(ready|due)(_|$)|earliest|latest|deadline|^(open|clos)(s|e|es|ing)?(_time)?$": "time windows",
    r"pick_?up|backhaul": "pickups",
    r"vehicle_(type|class)|skill": "mixed fleets",
    r"^depot_(id|name)$": "several depots",
}


def columns_of(sheet: Sheet) -> dict[str, list[int]]:
    """By meaning. Only "label" has several, since a matrix may use any of them."""
    header, found = sheet.rows[0], defaultdict[str, list[int]](list)
    names = [re.sub(r"[\W_]+", "_", re.sub(r"[(\[].*", "", cell.casefold())).strip("_") for cell in header]
    for column, name in enumerate(names):
        for constraint in (words for pattern, words in CONSTRAINTS.items() if re.search(pattern, name)):
            raise InputError(f"{sheet.place(0, column)}, '{header[column]:.40}': {constraint} are not supported")
    for meaning, known in NAMES.items():
        for name in known:
            found[meaning] += [column for column in range(len(names)) if names[column] == name]
        first, *others = found[meaning] or [0]
        if meaning != "label" and others and (names[first] != known[0] or names[others[0]] == known[0]):
            both = (f"{sheet.column_numbers[column]} ('{header[column]:.40}')" for column in (first, others[0]))
            raise InputError(
                f"the columns {' and '.join(both)} could each be the {meaning}; name just one '{known[0]}'"
            )
    if not found["demand"]:
        raise InputError(f"its first row must name the columns, and names no 'demand': {', '.join(header):.100}")
    for one, other in (("x", "y"), ("y", "x"), ("latitude", "longitude"), ("longitude", "latitude")):
        if found[one] and not found[other]:
            raise InputError(f"it has a column for {one}, and none for {other}")
    return {meaning: columns if meaning == "label" else columns[:1] for meaning, columns in found.items() if columns}
