"""Instances from and to VRPLIB files, and the TSPLIB files of tours that they extend."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_choice, checked_flag
from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import MAX_LARGE_BYTES, File, NotText, PathLike, name_of, naming, read_text, write_file
from jaxgls.problem.formats.vrp_syntax import EXPECTED, Document, scan
from jaxgls.problem.instance import Instance, checked_instance
from jaxgls.problem.metrics import ROUNDINGS

PROBLEM_TYPES = ("CVRP", "DCVRP", "VRP", "ACVRP", "ADCVRP", "OVRP")
TOUR_TYPES, TOUR_SUFFIXES = ("TSP", "ATSP"), (".tsp", ".atsp")
NOT_OF_TOURS = ("CAPACITY", "DEMAND_SECTION", "DEPOT_SECTION")
OTHER_PROBLEMS = {"TW": "time windows", "MD": "several depots", "HF": "a mixed fleet", "HVRP": "a mixed fleet"}
# The metric and rounding of each EDGE_WEIGHT_TYPE but EXPLICIT.
WEIGHT_TYPES = {
    "EUC_2D": ("euclidean", "nearest"), "EXACT_2D": ("euclidean", "none"), "CEIL_2D": ("euclidean", "ceil"),
    "FLOOR_2D": ("euclidean", "floor"), "MAN_2D": ("manhattan", "nearest"), "ATT": ("att", "ceil"),
    "GEO": ("geo", "next"), "GEOM": ("geom", "next"), "LATLON": ("latlon", "nearest"),
}  # fmt: skip
# Tools disagree on EXACT_2D: vrplib multiplies it by 1,000. So we write EUC_2D, as CVRPLIB does, and this comment.
UNROUNDED = "distances are not rounded"
# Whether values fill the lower triangle row by row, and whether they include the diagonal.
# In a symmetric matrix, the columns of one triangle are the rows of the other.
TRIANGLES = {
    "LOWER_ROW": (True, False), "LOWER_DIAG_ROW": (True, True),
    "UPPER_COL": (True, False), "UPPER_DIAG_COL": (True, True),
    "UPPER_ROW": (False, False), "UPPER_DIAG_ROW": (False, True),
    "LOWER_COL": (False, False), "LOWER_DIAG_COL": (False, True),
}  # fmt: skip


def read_instance(path: File, rounding: str = "nearest", *, open_routes: bool = False) -> Instance:
    """An instance from a VRPLIB file. Its customers are numbered from 1 in the file's order, without the depot.

    A TSPLIB file whose TYPE is TSP or ATSP gives a tour, in which the first node takes the depot's place.

    Text may be UTF-8, UTF-16, UTF-32 or a legacy code page. Nodes may count from 1 or from 0, and numbers go up to
    10¹⁵. With a matrix, any `NODE_COORD_SECTION` or `DISPLAY_DATA_SECTION` is the map. TYPE may also be CVRP, DCVRP,
    VRP, ACVRP or ADCVRP, and SALESMEN stands for VEHICLES. LKH-3's SCALE is accepted only for real distances, and is
    not used.

    Args:
        path: Or an open file.
        rounding: "none" keeps real distances. The default stands for the rounding of the file's EDGE_WEIGHT_TYPE.
        open_routes: Whether routes end at their last customer, as they also do if the file's TYPE is OVRP.

    Raises:
        InputError: With the line of whatever is wrong or not supported, such as time windows.
    """
    rounding = checked_choice("rounding", rounding, ROUNDINGS)
    try:
        text = read_text(path, MAX_LARGE_BYTES)
    except NotText as error:
        raise InputError(f"{error}. {EXPECTED}") from None
    with naming(path):
        return _build(scan(text), rounding, checked_flag("open_routes", open_routes), Path(name_of(path)).stem)


def read_folder(folder: PathLike, rounding: str = "nearest") -> list[Instance]:
    return [read_instance(path, rounding) for path in instance_files(folder)]


def instance_files(folder: PathLike, in_hidden_folders: bool = False) -> list[Path]:
    """Every .vrp file in or below a folder, in order of path, or if there is none, every file of a tour.

    Hidden folders hold editors' copies, as a rule.
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: not a folder")
    paths = list(Path(folder).rglob("[!.]*"))
    paths = [p for p in paths if in_hidden_folders or not any(part[0] == "." for part in p.relative_to(folder).parts)]
    for link in (p for p in paths if p.is_symlink() and p.is_dir()):
        warn(f"{link} is a link to a folder, and is not followed; link the files themselves")
    routing, tours = (
        [p for p in paths if p.suffix.lower() in kind and p.is_file()] for kind in ([".vrp"], TOUR_SUFFIXES)
    )
    if routing and tours:
        warn(f"{folder}: its {len(tours)} .tsp or .atsp files are left out, since it has .vrp files; keep them apart")
    if not routing and not tours:
        raise InputError(f"{folder}: no .vrp files, and no .tsp or .atsp files")
    return sorted(routing or tours, key=Path.as_posix)


def _build(document: Document, rounding: str, open_routes: bool, default_name: str) -> Instance:
    keys = document.keys
    kind = _choice(document, "TYPE", PROBLEM_TYPES + TOUR_TYPES) if "TYPE" in keys else "CVRP"
    is_tour, open_routes, nodes = kind in TOUR_TYPES, open_routes or kind == "OVRP", document.key("DIMENSION").whole()
    found = [name for name in NOT_OF_TOURS if name in keys | document.headings]
    if is_tour and found:
        raise (keys | document.headings)[found[0]].refusal(f"a file of TYPE {kind} is a tour, which has no {found[0]}")
    if not found and "TYPE" not in keys:
        raise InputError("CAPACITY and DEMAND_SECTION are missing; if it is a tour, give it the line TYPE : TSP")
    capacity = None if is_tour else document.key("CAPACITY").scalar()
    weight_type = _choice(document, "EDGE_WEIGHT_TYPE", (*WEIGHT_TYPES, "EXPLICIT"))
    metric, own_rounding = WEIGHT_TYPES.get(weight_type, ("euclidean", "none"))
    if weight_type == "EUC_2D" and UNROUNDED in document.comments:
        own_rounding = "none"
    # SCALE is the precision that LKH-3 computes distances with, so real ones have no use for it.
    if "SCALE" in keys and keys["SCALE"].scalar() != 1 and "none" not in (rounding, own_rounding):
        raise keys["SCALE"].refusal("SCALE asks for decimal places, which rounding would drop; use --rounding none")
    explicit = weight_type == "EXPLICIT"
    if not explicit and "EDGE_WEIGHT_SECTION" in document.sections:
        raise document.headings["EDGE_WEIGHT_SECTION"].refusal(
            f"EDGE_WEIGHT_SECTION would be ignored under {weight_type}; it needs EDGE_WEIGHT_TYPE : EXPLICIT"
        )

    first = _first_node_number(document)
    coordinates = None
    if not explicit or "NODE_COORD_SECTION" in document.sections:
        coordinates = _node_table(document, "NODE_COORD_SECTION", nodes, first, columns=2)
    elif "DISPLAY_DATA_SECTION" in document.sections:
        coordinates = _node_table(document, "DISPLAY_DATA_SECTION", nodes, first, columns=2)
    matrix = _matrix(document, nodes) if explicit else None
    demands = None if is_tour else _node_table(document, "DEMAND_SECTION", nodes, first, columns=1)[:, 0]
    depot = 0 if is_tour else _depot(document, nodes, first)
    order = np.r_[depot, np.delete(np.arange(nodes), depot)]

    service: float | np.ndarray = keys["SERVICE_TIME"].scalar() if "SERVICE_TIME" in keys else 0.0
    if "SERVICE_TIME_SECTION" in document.sections:
        if service:
            raise keys["SERVICE_TIME"].refusal("give SERVICE_TIME or SERVICE_TIME_SECTION, not both")
        service = _node_table(document, "SERVICE_TIME_SECTION", nodes, first, columns=1)[order, 0]
    return Instance.from_arrays(
        None if coordinates is None else coordinates[order],
        None if demands is None else demands[order],
        capacity,
        matrix=matrix if matrix is None or depot == 0 else matrix[np.ix_(order, order)],
        rounding=own_rounding if rounding == "nearest" else rounding,
        metric=metric,
        open_routes=open_routes,
        route_limit=keys["DISTANCE"].scalar() if "DISTANCE" in keys else None,
        service_time=service,
        vehicles=keys["VEHICLES"].whole() if "VEHICLES" in keys else None,
        name=(keys["NAME"].text.strip('"') if "NAME" in keys else "") or default_name,
    )


def _choice(document: Document, key: str, supported: tuple[str, ...]) -> str:
    line = document.key(key)
    value = re.sub(r"(?<=TSP) +\(.*\)$", "", line.text.strip("\"'").upper())  # TSPLIB has named authors there
    if value not in supported:
        detail = next((f" ({words})" for mark, words in OTHER_PROBLEMS.items() if mark in value and key == "TYPE"), "")
        raise line.refusal(f"{key} {value[:40]}{detail} is not supported, only {', '.join(supported)}")
    return value


def _first_node_number(document: Document) -> int:
    """TSPLIB counts from 1, but files written by programs often count from 0."""
    names = ("DEMAND_SECTION", "NODE_COORD_SECTION", "DISPLAY_DATA_SECTION")
    rows = next((document.sections[name] for name in names if name in document.sections), [])
    return 0 if any(row.text.split()[0] == "0" for row in rows) else 1


def _node_table(
    document: Document, name: str, nodes: int, first: int, columns: int
) -> Float[np.ndarray, "nodes columns"]:
    table = np.full((nodes, columns), np.nan)
    for row in document.section(name):
        values = row.numbers()
        if len(values) != 1 + columns:
            raise row.refusal(f"a row of {name} needs {1 + columns} numbers, found {len(values)}")
        index = values[0] - first
        if not (index.is_integer() and 0 <= index < nodes):
            raise row.refusal(f"node {values[0]:g} in {name} does not fit DIMENSION {nodes}")
        if not np.isnan(table[int(index), 0]):
            raise row.refusal(f"node {values[0]:g} appears twice in {name}")
        table[int(index)] = values[1:]
    absent = np.flatnonzero(np.isnan(table[:, 0]))
    if len(absent):
        raise document.headings[name].refusal(
            f"{name} is short: it has {nodes - len(absent)} of {nodes} rows, and none for node {absent[0] + first}"
        )
    return table


def _depot(document: Document, nodes: int, first: int) -> int:
    depots = [(row, value) for row in document.section("DEPOT_SECTION") for value in row.numbers() if value != -1]
    if not depots:
        raise document.headings["DEPOT_SECTION"].refusal("DEPOT_SECTION names no depot")
    if len(depots) > 1:
        raise depots[1][0].refusal("several depots are not supported; DEPOT_SECTION takes one node number")
    row, number = depots[0]
    if not (number.is_integer() and 0 <= number - first < nodes):
        raise row.refusal(f"the depot, {number:g}, is not a node")
    return int(number) - first


def _matrix(document: Document, nodes: int) -> Float[np.ndarray, "nodes nodes"]:
    layout = _choice(document, "EDGE_WEIGHT_FORMAT", ("FULL_MATRIX", *TRIANGLES))
    values = np.concatenate([np.empty(0), *(row.numbers() for row in document.section("EDGE_WEIGHT_SECTION"))])
    lower, diagonal = TRIANGLES.get(layout, (False, False))
    needed = nodes**2 if layout == "FULL_MATRIX" else nodes * (nodes - 1) // 2 + nodes * diagonal
    if len(values) != needed:
        raise document.headings["EDGE_WEIGHT_SECTION"].refusal(
            f"EDGE_WEIGHT_SECTION is {'short' if len(values) < needed else 'too long'}: "
            f"{layout} of {nodes} nodes needs {needed} values, found {len(values)}"
        )
    if layout == "FULL_MATRIX":
        return values.reshape(nodes, nodes)
    triangle = np.tri(nodes, k=0 if diagonal else -1, dtype=bool)
    matrix = np.zeros((nodes, nodes))
    matrix[triangle if lower else triangle.T] = values
    return matrix + matrix.T


def format_instance(instance: Instance) -> str:
    def number(value: float) -> str:
        return str(int(value)) if value % 1 == 0 else np.format_float_positional(value, trim="-")

    def row(values: np.ndarray) -> str:
        return " ".join(map(number, np.ravel(values).tolist()))

    def table(name: str, values: np.ndarray) -> list[str]:
        return [name, *(f"{node} {row(value)}" for node, value in enumerate(values, 1))]

    is_open = instance.open_routes and not instance.is_tour  # no TYPE says so of a tour, so its matrix must
    kind = "OVRP" if is_open else "A" * instance.directed + ("TSP" if instance.is_tour else "CVRP")
    lines = [f"NAME : {' '.join(instance.name.split())}", f"TYPE : {kind}", f"DIMENSION : {instance.customers + 1}"]
    capacity = None if instance.is_tour else instance.capacity
    scalars = {"CAPACITY": capacity, "DISTANCE": instance.route_limit, "VEHICLES": instance.vehicles}
    lines += [f"{key} : {row(np.array(value, float))}" for key, value in scalars.items() if value is not None]
    conventions = {convention: name for name, convention in WEIGHT_TYPES.items()}
    weight_type = (
        conventions.get((instance.metric, instance.rounding)) if instance.matrix is None and kind != "ATSP" else None
    )
    if weight_type == "EXACT_2D":
        lines += [f"COMMENT : {UNROUNDED}", "EDGE_WEIGHT_TYPE : EUC_2D"]
    elif weight_type:
        lines.append(f"EDGE_WEIGHT_TYPE : {weight_type}")
    else:
        nodes, closed = (
            np.arange(instance.customers + 1),
            replace(instance, open_routes=instance.open_routes and not is_open),
        )
        lines += ["EDGE_WEIGHT_TYPE : EXPLICIT", "EDGE_WEIGHT_FORMAT : FULL_MATRIX", "EDGE_WEIGHT_SECTION"]
        lines += (row(closed.distance(node, nodes)) for node in nodes)
    if instance.coordinates is not None:
        lines += table("NODE_COORD_SECTION", instance.coordinates if weight_type else instance.layout)
    if instance.is_tour:
        return "\n".join([*lines, "EOF", ""])
    lines += table("DEMAND_SECTION", instance.demands)
    if instance.service_times.any():
        lines += table("SERVICE_TIME_SECTION", instance.service_times)
    return "\n".join([*lines, "DEPOT_SECTION", "1", "-1", "EOF", ""])


def write_instance(path: File, instance: Instance) -> None:
    """Write an instance as a VRPLIB file, or a tour as a TSPLIB file, that gives the same costs. Labels are left out.

    `path` may be an open file.

    It picks the EDGE_WEIGHT_TYPE that gives those costs, or writes a matrix. Tools disagree on EXACT_2D, so real
    distances are written as EUC_2D with `COMMENT : distances are not rounded`, which jaxgls reads back.
    """
    write_file(path, format_instance(checked_instance(instance)), ".vrp", *TOUR_SUFFIXES)
