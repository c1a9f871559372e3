"""Solutions from and to CVRPLIB .sol files."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from jaxgls.base.checks import checked_number, checked_routes, plain
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, naming, read_text, write_text
from jaxgls.problem.formats.vrp_syntax import Line
from jaxgls.problem.instance import Routes

_ROUTE = re.compile(r"route\s*#?\s*\d*\s*:(.*)", re.IGNORECASE)
_COST = re.compile(r"cost\b\s*[:=]?\s*(.*)", re.IGNORECASE)


class StatedSolution(NamedTuple):
    """What a .sol file says, whether or not it is true.

    Attributes:
        routes: Lists of customers, which count from 1.
        cost: With as many decimal places as were printed, or None if the file has none.
    """

    routes: Routes
    cost: Decimal | None


def read_solution(path: File) -> StatedSolution:
    """The `routes` and the stated `cost` in a CVRPLIB .sol file, from a path or an open file.

    Nothing is verified: `check_solution(instance, *read_solution(path))` does that.

    Raises:
        InputError: If a line is not like "Route #1: 3 1 2", or there is no route.
    """
    text = read_text(path)
    routes: Routes = []
    cost = None
    with naming(path):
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


def format_solution(routes: Sequence[Sequence[int]] | Sequence[Sequence[str]], cost: float) -> str:
    """Labels are set apart by more than a space, so that they cannot be read back as customers' numbers."""
    between = " > " if any(isinstance(stop, str) for route in routes for stop in route) else " "
    lines = [f"Route #{number}: {between.join(map(str, route))}" for number, route in enumerate(routes, 1)]
    return "\n".join([*lines, f"Cost {format_cost(cost)}", ""])


def write_solution(path: File, routes: Sequence[Sequence[int]], cost: float) -> None:
    """Write routes, each a list of customers, and their cost as a CVRPLIB .sol file, to a path or an open file."""
    number = plain(cost)
    number = checked_number("the cost", number, int if isinstance(number, int) else float, -math.inf)
    write_text(path, format_solution(checked_routes(routes), number))
