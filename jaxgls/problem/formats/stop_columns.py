"""The role of each column of a table of stops: as the user says, or else by its name."""

import re

from jaxgls.base.cells import Sheet, column_names
from jaxgls.base.errors import InputError
from jaxgls.base.numerals import is_number
from jaxgls.problem.formats.dialect import ANY_UNIT, IGNORE, STOP_ROLES, Dialect, advice, heading_of, question

# Patterns for the names of labels, the likeliest first.
LABELS = (
    "label", "id", r"(?!depot|vehicle|route)\w+_(id|no|nr)", "name", r"(?!depot)\w+_name",
    "stop|customer|node|location", "",
)  # fmt: skip
# Each may be followed by a unit.
NAMES = {
    role: f"({pattern}){ANY_UNIT}"
    for role, pattern in {
        "x": "x|x_?coord|easting",
        "y": "y|y_?coord|northing",
        "latitude": "latitude|lat",
        "longitude": "longitude|lon|lng|long",
        "demand": "demands?|quantity|qty|load|weight|volume|pallets|parcels",
        "service_time": "service(_?(times?|duration|min|minutes|seconds))?|stop_duration",
        "capacity": "(vehicle_?)?capacity",
        "is_depot": "(is_)?depot",
        "type": "((stop|node|location|order|job|task)_)?(type|kind|role)",
    }.items()
}
NOT_OF_TOURS = ("demand", "capacity", "service_time")
# A warning would be too little for these.
CONSTRAINTS = {
    r"window|(^|_)(tw|time|hours?|ready|due|earliest|latest|deadline|(open|clos)(e?s?|ing))(_|$)": "time windows",
    r"pick_?up|backhaul": "pickups",
    r"vehicle_(type|class)|skill": "mixed fleets",
    r"^depot_(id|name)$": "several depots",
}
Columns = dict[str, list[int]]


def is_title(dialect: Dialect, cells: list[str]) -> bool:
    roles = dialect.roles_in(cells, NAMES)
    is_header = "demand" in roles or roles >= {"x", "y"} or roles >= {"latitude", "longitude"}
    return not is_header or sum(bool(cell.strip()) for cell in cells) < 2


def columns_of(sheet: Sheet, dialect: Dialect, is_tour: bool, is_alone: bool) -> Columns:
    """By role. A matrix may use any of the "label" columns, and of the "other" ones, which hold text."""
    header, names, stated = sheet.rows[0], column_names(sheet.rows[0]), dialect.stated(sheet, STOP_ROLES, is_alone)
    free = [column for column in range(len(names)) if column not in stated]
    found = {role: [column for column in stated if stated[column] == role] for role in (*STOP_ROLES, IGNORE)}
    candidates = {role: [c for c in free if re.fullmatch(pattern, names[c])] for role, pattern in NAMES.items()}
    labels = (column for pattern in LABELS for column in free if re.fullmatch(pattern, names[column]))
    found["label"] = found["label"] or [column for column in dict.fromkeys(labels) if names[column] or not column]
    for role in NAMES:
        if is_tour and role in NOT_OF_TOURS:
            found[role] = []
            continue
        exact = [column for column in candidates[role] if names[column] == role and role != "type"]
        found[role] = found[role] or exact or candidates[role]
        if len(found[role]) > 1 and role != "type":
            raise question(sheet, found[role], role)
    if not is_tour and not found["demand"]:
        raise InputError(
            f"its first row must name the columns, and names no 'demand': {', '.join(header):.100}"
            + advice("name it", "HEADING", "demand")
            + "; for one route through all stops, give --tour (tour=True in Python)"
        )
    if is_tour and not stated and any(map(is_number, header)):
        raise InputError(f"its first row must name the columns: {', '.join(header):.100}")
    spare = sorted(set(free).difference(*found.values(), *candidates.values()))
    found["other"] = [column for column in spare if _is_harmless_text(sheet, column, names[column])]
    for one, other in (("x", "y"), ("y", "x"), ("latitude", "longitude"), ("longitude", "latitude")):
        if found[one] and not found[other]:
            raise InputError(f"it has a column for {one}, and none for {other}")
    if found["latitude"] and (not found["x"] or found["x"][0] not in stated):
        found["x"] = found["y"] = []
    else:
        found["latitude"] = found["longitude"] = []
    return {role: columns for role, columns in found.items() if columns}


def _is_harmless_text(sheet: Sheet, column: int, name: str) -> bool:
    """Refuses a column that looks like a constraint, or like a slip."""
    filled = [row for row in range(1, len(sheet.rows)) if sheet.rows[row][column].strip()]
    heading = heading_of(sheet, column)
    for constraint in (words for pattern, words in CONSTRAINTS.items() if filled and re.search(pattern, name)):
        raise InputError(
            f"{sheet.place(0, column)}, '{heading}': {constraint} are not supported"
            + advice("if it is only a note, set it aside", heading, IGNORE)
        )
    if not sheet.rows[0][column].strip():
        raise InputError(
            f"{sheet.place(filled[0], column)} has no name above it, as if that row had a {sheet.delimiter!r} too many"
            + advice("if not, set it aside", heading, IGNORE)
        )
    return not all(is_number(sheet.rows[row][column]) for row in filled)
