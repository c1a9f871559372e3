"""`check`, `convert` and `generate`. None needs JAX."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxgls.base.errors import InputError
from jaxgls.base.files import MAX_LARGE_BYTES, check_suffix, read_text
from jaxgls.cli import options, reading
from jaxgls.cli.display import say
from jaxgls.problem.checker import check_solution
from jaxgls.problem.formats import tour_file
from jaxgls.problem.formats.sol_file import format_cost, routes_in_words
from jaxgls.problem.formats.vrp_file import TOUR_SUFFIXES, format_instance, write_instance
from jaxgls.problem.generator import generate_instances
from jaxgls.problem.instance import Instance

PROBLEMS_SHOWN = 20


def check(
    file: Annotated[Path, Argument(help="A VRPLIB or TSPLIB file, or a table of stops.")],
    solution: Annotated[Path, Argument(help="A .sol or .tour file, or a table of routes.")],
    rounding: reading.RoundingOption = None,
    as_json: options.JsonOption = False,
    vehicles: reading.VehiclesOption = None,
    capacity: reading.CapacityOption = None,
    matrix: reading.MatrixOption = None,
    measure: reading.MeasureOption = None,
    depot: reading.DepotOption = None,
    route_limit: reading.RouteLimitOption = None,
    open_routes: reading.OpenRoutesOption = False,
    tour: reading.TourOption = False,
    column: reading.ColumnOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    thousands: reading.ThousandsOption = None,
) -> None:
    """Verify a solution and its stated cost. Exits with 1 if anything is wrong."""
    how = reading.Reading.of(locals())
    instance, fleet = how.instance(file), reading.max_vehicles(vehicles)
    stated = reading.solution_in(solution, instance)
    verdict = check_solution(instance, *stated, max_vehicles=fleet)
    if as_json:
        print(
            json.dumps(
                {
                    "valid": verdict.valid,
                    **verdict._asdict(),
                    "rounding": instance.rounding,
                    "distances": instance.distance_convention,
                }
            )
        )
    else:
        summary = f"cost {format_cost(verdict.cost)}, {routes_in_words(instance, stated.routes)}"
        print(f"{'valid' if verdict.valid else 'INVALID'}: {summary}; distances: {instance.distance_convention}")
        for problem in verdict.problems[:PROBLEMS_SHOWN]:
            print(f"- {problem}")
        if len(verdict.problems) > PROBLEMS_SHOWN:
            print(f"- and {len(verdict.problems) - PROBLEMS_SHOWN} more")
    if fleet is None and instance.vehicles is not None and len(stated.routes) > instance.vehicles:
        say(f"warning: {len(stated.routes)} routes are more than the stated VEHICLES of {instance.vehicles}")
    if not verdict.valid:
        if solution.suffix.lower() == tour_file.SUFFIX and any("customer" in problem for problem in verdict.problems):
            say(f"Customer k is node k + 1 of {solution}")
        other = "nearest" if instance.rounding == "none" else "none"
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            if check_solution(
                how._replace(rounding=other).instance(file, is_quiet=True), *stated, max_vehicles=fleet
            ).valid:
                say(f"The solution is valid with --rounding {other}")
        raise typer.Exit(1)


def convert(
    file: Annotated[Path, Argument(help="A table of stops, or a VRPLIB file.")],
    out: Annotated[Path, Option(help="A new .vrp file, or .tsp for a tour.")],
    rounding: reading.RoundingOption = None,
    capacity: reading.CapacityOption = None,
    matrix: reading.MatrixOption = None,
    measure: reading.MeasureOption = None,
    depot: reading.DepotOption = None,
    route_limit: reading.RouteLimitOption = None,
    open_routes: reading.OpenRoutesOption = False,
    tour: reading.TourOption = False,
    column: reading.ColumnOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    thousands: reading.ThousandsOption = None,
) -> None:
    """Write an instance as a VRPLIB file, which train, compare and tune read. Labels give way to numbers."""
    check_suffix(out, ".vrp", *TOUR_SUFFIXES)
    instance = reading.Reading.of(locals()).instance(file)
    _write_new({out: instance})
    say(f"Wrote {out}: {instance.customers} customers; distances: {instance.distance_convention}")


def generate(
    out: Annotated[Path, Option(help="Folder for the files.")],
    customers: int = 200,
    seed: Annotated[int, Option(help="Sets from different seeds may share a folder.")] = 0,
    families: options.FamiliesOption = options.Families.paper,
) -> None:
    """Write 90 instances. The paper's are 3 layouts x 6 demand distributions x 5 route sizes."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give a folder")
    instances = generate_instances(customers, seed, families.value)
    paths = {out / f"{instance.name}.{'tsp' if instance.is_tour else 'vrp'}": instance for instance in instances}
    _write_new(paths)
    say(f"Wrote {len(paths)} instances of {customers} customers to {out}")


def _write_new(instances: dict[Path, Instance]) -> None:
    for path, instance in instances.items():
        if path.exists() and read_text(path, MAX_LARGE_BYTES) != format_instance(instance):
            raise InputError(f"{path} exists with other content; give another --out")
    for path, instance in instances.items():
        write_instance(path, instance)
