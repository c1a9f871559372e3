"""A solution as a CSV table in the instance's labels, with a row for each visit."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxgls.base import workbooks
from jaxgls.base.cells import column_names, csv_text, unquoted
from jaxgls.base.checks import checked_routes
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, content_of, name_of, naming, write_file
from jaxgls.problem.formats.dialect import Dialect
from jaxgls.problem.instance import Instance, Routes, checked_instance
from jaxgls.problem.labels import comparable

COLUMNS = ("route", "position", "stop", "demand", "distance")
TABLES = (".csv", ".tsv", workbooks.SUFFIX)


def write_routes(path: File, instance: Instance, routes: Sequence[Sequence[int]]) -> None:
    """Write routes as a table, with a row for each visit and the depot at both ends of a route.

    It is a workbook under a name that ends in .xlsx, and otherwise CSV.
    The columns are `route` (from 1), `position` (from 0), `stop` (its label), `demand`, and `distance` from the stop
    before, which adds up to the cost. An open route ends at its last customer.

    Raises:
        InputError: If a customer does not exist.
    """
    instance, rows = checked_instance(instance), []
    walks = [[0, *route] + [0] * (not instance.open_routes) for route in checked_routes(routes) if route]
    for number, (walk, labels) in enumerate(zip(walks, instance.labelled(walks), strict=True), 1):
        legs = instance.distance(np.array([0, *walk[:-1]]), np.array(walk))
        for position, (label, demand, leg) in enumerate(zip(labels, instance.demands[walk], legs, strict=True)):
            rows.append((number, position, label, float(demand), float(leg)))
    name = name_of(path).lower()
    if name.endswith(workbooks.SUFFIX):
        write_file(path, workbooks.workbook_of([COLUMNS, *rows]), *TABLES)
    else:
        texts = ([*row[:3], *(f"{value:.15g}" for value in row[3:])] for row in rows)
        write_file(path, csv_text([COLUMNS, *texts], "\t" if name.endswith(".tsv") else ","), *TABLES)


def read_routes(path: File, instance: Instance) -> Routes:
    """The routes in a table of `write_routes`, as customer numbers. It needs only the columns `route` and `stop`.

    Raises:
        InputError: With the row and column of a stop that the instance lacks.
    """
    known, content = checked_instance(instance).labelled([range(instance.customers + 1)])[0], content_of(path)
    sheet = Dialect().sheet(content, path, lambda cells: not {"route", "stop"} <= set(column_names(cells)))
    with naming(path):
        header, rows = column_names(sheet.rows[0]), range(1, len(sheet.rows))
        if not {"route", "stop"} <= set(header):
            raise InputError("a table of routes needs the columns 'route' and 'stop'")
        route, stop = header.index("route"), header.index("stop")
        positions = sheet.column(header.index("position")) if "position" in header else np.array(rows)
        found = [sheet.rows[row][stop] for row in rows]
        found = found if workbooks.is_workbook(content) else list(map(unquoted, found))
        labels, known = comparable(found, known)
        node_of, routes = {label: node for node, label in enumerate(known)}, defaultdict[str, list[int]](list)
        for index in np.argsort(positions, kind="stable").tolist():
            if labels[index] not in node_of:
                raise InputError(f"{sheet.place(1 + index, stop)}: there is no stop '{found[index]:.40}'")
            routes[sheet.rows[1 + index][route].strip()] += filter(None, [node_of[labels[index]]])
    return list(filter(None, (routes[name] for name in dict.fromkeys(sheet.rows[row][route].strip() for row in rows))))
