"""How `solve`, `check` and `convert` read an instance or a solution: by the kind of its file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

from jaxgls.base.errors import InputError
from jaxgls.problem.formats.routes_file import read_routes
from jaxgls.problem.formats.sol_file import StatedSolution, read_solution
from jaxgls.problem.formats.stops_file import read_stops
from jaxgls.problem.formats.vrp_file import read_instance
from jaxgls.problem.instance import Instance


class Measure(StrEnum):
    distances = "distances"
    durations = "durations"


CapacityOption = Annotated[float | None, Option(help="Of a vehicle, for a table of stops.")]
MatrixOption = Annotated[Path | None, Option(help="For a table of stops: a CSV file, a .npy file or an OSRM reply.")]
MeasureOption = Annotated[Measure | None, Option(help="Which to use, if the matrix file has both.")]
DepotOption = Annotated[str | None, Option(help="Its label in a table of stops. Default: the stop without demand.")]
RouteLimitOption = Annotated[float | None, Option(help="For a table of stops: on a route's length plus service times.")]
OpenRoutesOption = Annotated[bool, Option("--open-routes", help="Routes end at their last customer.")]
TourOption = Annotated[bool, Option("--tour", help="For a table of stops: one route visits all, without demands.")]
VehiclesOption = Annotated[
    str | None, Option(help="The most routes allowed, or 'file' for its VEHICLES. Default: any.", metavar="N")
]


class Reading(NamedTuple):
    rounding: str
    open_routes: bool
    # For tables only.
    capacity: float | None
    matrix: Path | None
    measure: str | None
    depot: str | None
    route_limit: float | None
    tour: bool

    def instance(self, path: Path) -> Instance:
        if is_table(path):
            return read_stops(path, **self._asdict())
        for name in (
            name for name in self._fields[2:] if getattr(self, name) is not None and getattr(self, name) is not False
        ):
            raise InputError(f"--{name.replace('_', '-')} is for a table of stops, and {path} is no .csv or .tsv file")
        return read_instance(path, self.rounding, open_routes=self.open_routes)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv")


def solution_in(path: Path, instance: Instance) -> StatedSolution:
    return StatedSolution(read_routes(path, instance), None) if is_table(path) else read_solution(path)


def max_vehicles(option: str | None) -> int | str | None:
    if option not in (None, "file") and not str(option).isdecimal():
        raise InputError(f"--vehicles takes a whole number or 'file', not '{option:.40}'")
    return int(option) if option and option != "file" else option
