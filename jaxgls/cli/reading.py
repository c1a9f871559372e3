"""How `solve`, `check` and `convert` read an instance or a solution: by the kind of its file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from jaxgls.base.errors import InputError
from jaxgls.cli.display import say
from jaxgls.cli.options import Rounding
from jaxgls.problem.formats.routes_file import TABLES, read_routes
from jaxgls.problem.formats.sol_file import StatedSolution, read_solution
from jaxgls.problem.formats.stops_file import read_stops
from jaxgls.problem.formats.vrp_file import read_instance
from jaxgls.problem.instance import Instance


class Measure(StrEnum):
    distances = "distances"
    durations = "durations"


RoundingOption = Annotated[
    Rounding | None, Option(help="Of Euclidean distances. Default: nearest, unless that distorts a table's tour.")
]
CapacityOption = Annotated[float | None, Option(help="Of a vehicle, for a table of stops.")]
MatrixOption = Annotated[Path | None, Option(help="For a table of stops: a CSV, .xlsx or .npy file, or an OSRM reply.")]
MeasureOption = Annotated[Measure | None, Option(help="Which to use, if the matrix file has both.")]
DepotOption = Annotated[str | None, Option(help="Its label in a table of stops. Default: the stop without demand.")]
RouteLimitOption = Annotated[float | None, Option(help="For a table of stops: on a route's length plus service times.")]
OpenRoutesOption = Annotated[bool, Option("--open-routes", help="Routes end at their last customer.")]
TourOption = Annotated[bool, Option("--tour", help="For a table of stops: one route visits all, without demands.")]
ColumnOption = Annotated[
    list[str] | None, Option(help="A column's role, as in Menge=demand or notes=ignore.", metavar="HEADING=ROLE")
]
EncodingOption = Annotated[str | None, Option(help="Of tables that are not Unicode, such as cp1250.")]
DecimalOption = Annotated[str | None, Option(help="The mark for decimals in tables, where it is in doubt.")]
ThousandsOption = Annotated[str | None, Option(help="The mark for thousands in tables, where it is in doubt.")]
VehiclesOption = Annotated[
    str | None, Option(help="The most routes allowed, or 'file' for its VEHICLES. Default: any.", metavar="N")
]


class Reading(NamedTuple):
    """Its fields are named as the options are."""

    rounding: str | None
    open_routes: bool
    # For tables only.
    capacity: float | None
    matrix: Path | None
    measure: str | None
    depot: str | None
    route_limit: float | None
    tour: bool
    column: list[str] | None
    encoding: str | None
    decimal: str | None
    thousands: str | None

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Reading":
        """From those of a command."""
        return cls._make(
            value.value if isinstance(value, StrEnum) else value for value in map(arguments.get, cls._fields)
        )

    def instance(self, path: Path, is_quiet: bool = False) -> Instance:
        if not is_table(path):
            for name, value in zip(self._fields[2:], self[2:], strict=True):
                if value or (value == 0 and value is not False):
                    flag = name.replace("_", "-")
                    raise InputError(f"--{flag} is for a table of stops, and {path} is no .csv, .tsv or .xlsx file")
            return read_instance(path, self.rounding or "nearest", open_routes=self.open_routes)
        arguments = self._asdict()
        pairs = [text.rpartition("=") for text in arguments.pop("column") or ()]
        for _, _, text in (pair for pair in pairs if not pair[0]):
            raise InputError(f"--column takes HEADING=ROLE, as in Menge=demand, not '{text:.40}'")
        instance = read_stops(path, **arguments, columns={heading: role.strip() for heading, _, role in pairs})
        if not is_quiet:
            say("\n  ".join([f"Read {path}", *instance.how_read]))
        return instance


def is_table(path: Path) -> bool:
    """Other workbooks are sent the same way, to be told how to save them."""
    return path.suffix.lower() in (*TABLES, ".xlsm", ".xls", ".ods")


def solution_in(path: Path, instance: Instance) -> StatedSolution:
    return StatedSolution(read_routes(path, instance), None) if is_table(path) else read_solution(path)


def max_vehicles(option: str | None) -> int | str | None:
    if option not in (None, "file") and not str(option).isdecimal():
        raise InputError(f"--vehicles takes a whole number or 'file', not '{option:.40}'")
    return int(option) if option and option != "file" else option
