"""Solutions from and to CVRPLIB .sol files, or by their content or name, .tour files."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from jaxgls.base.checks import checked_number, checked_routes, plain
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, name_of, naming, read_text, write_file
from jaxgls.problem.formats import tour_file
from jaxgls.problem.formats.vrp_syntax import Line
from jaxgls.problem.instance import Instance, Routes

_ROUTE = re.compile(r"route\s*#?\s*\d*\s*:(.*)", re.IGNORECASE)
_COST = re.compile(r"cost\b\s*[:=]?\s*(.*)", re.IGNORECASE)


class StatedSolution(NamedTuple):
    """What a .sol or .tour file says, whether or not it is true.

    Attributes:
        routes: Lists of customers, which count from 1.
        cost: With as many decimal places as were printed, or None if the file has none.
    """

    routes: Routes
    cost: Decimal | None


def read_solution(path: File) -> StatedSolution:
    """The `routes` and the stated `cost` in a CVRPLIB .sol file or a TSPLIB .tour file, from a path or an open file.

    A tour becomes one route that begins after its node 1, and its node k + 1 becomes customer k.
    Nothing is verified: `check_solution(instance, *read_solution(path))` does that.

    Raises:
        InputError: If a line is not like "Route #1: 3 1 2", or there is no route.
    """
    text = read_text(path)
    routes: Routes = []
    cost = None
    with naming(path):
        if tour_file.is_tour_file(text):
            tour, length = tour_file.parse_tour(text)
            return StatedSolution([tour], None if length is None else Decimal(length))
        for number, raw in enumerate(text.split("\n"), 1):
            line = Line(number, raw.strip())
            if route := _ROUTE.fullmatch(line.text):
                routes.append([Line(number, word).whole() for word in route[1].split()])
            elif stated := _COST.fullmatch(line.text):
                Line(number, stated[1]).scalar()
                cost = Decimal(stated[1])
            elif re.match(r"\d|route\b", line.text, re.IGNORECASE):
                raise line.refusal(f"expected 'Route #1: 3 1 2', found '{line.text[:40]}'")
        if not routes:
            raise InputError("no routes: expected lines like 'Route #1: 3 1 2'")
    return StatedSolution(routes, cost)


def format_cost(cost: float) -> str:
    return str(cost) if isinstance(cost, int) else f"{cost:.12g}"


def routes_in_words(instance: Instance, routes: Sequence[Sequence[int]]) -> str:
    return "one tour" if instance.is_tour and len(routes) == 1 else f"{len(routes)} routes"


def format_solution(routes: Sequence[Sequence[int]] | Sequence[Sequence[str]], cost: float) -> str:
    """Labels are set apart by more than a space, so that they cannot be read back as customers' numbers."""
    between = " > " if any(isinstance(stop, str) for route in routes for stop in route) else " "
    lines = [f"Route #{number}: {between.join(map(str, route))}" for number, route in enumerate(routes, 1)]
    return "\n".join([*lines, f"Cost {format_cost(cost)}", ""])


def write_solution(path: File, routes: Sequence[Sequence[int]], cost: float) -> None:
    """Write routes, each a list of customers, and their cost as a CVRPLIB .sol file, to a path or an open file.

    Under a name that ends in .tour, the one route is written as a TSPLIB tour.
    """
    number = plain(cost)
    number = checked_number("the cost", number, int if isinstance(number, int) else float, -math.inf)
    name, routes = Path(name_of(path)), checked_routes(routes)
    is_tour = name.suffix.lower() == tour_file.SUFFIX
    write_file(
        path,
        tour_file.format_tour(name.name, routes, format_cost(number)) if is_tour else format_solution(routes, number),
        ".sol",
        tour_file.SUFFIX,
    )
