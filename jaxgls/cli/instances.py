"""`check` and `generate`. Neither needs JAX."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxgls.base.errors import InputError
from jaxgls.base.files import read_text
from jaxgls.cli import options
from jaxgls.cli.display import say
from jaxgls.problem.checker import check_solution
from jaxgls.problem.formats.sol_file import format_cost, read_solution
from jaxgls.problem.formats.vrp_file import format_instance, read_instance, write_instance
from jaxgls.problem.generator import generate_instances

PROBLEMS_SHOWN = 20


def check(
    file: Annotated[Path, Argument(help="A VRPLIB instance.")],
    solution: Annotated[Path, Argument(help="A .sol file.")],
    rounding: options.RoundingOption = options.Rounding.nearest,
    as_json: options.JsonOption = False,
) -> None:
    """Verify a solution and its stated cost. Exits with 1 if anything is wrong."""
    instance, stated = read_instance(file, rounding.value), read_solution(solution)
    verdict = check_solution(instance, *stated)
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
        summary = f"cost {format_cost(verdict.cost)}, {len(stated.routes)} routes"
        print(f"{'valid' if verdict.valid else 'INVALID'}: {summary}; distances: {instance.distance_convention}")
        for problem in verdict.problems[:PROBLEMS_SHOWN]:
            print(f"- {problem}")
        if len(verdict.problems) > PROBLEMS_SHOWN:
            print(f"- and {len(verdict.problems) - PROBLEMS_SHOWN} more")
    if instance.vehicles is not None and len(stated.routes) > instance.vehicles:
        say(f"warning: {len(stated.routes)} routes are more than the stated VEHICLES of {instance.vehicles}")
    if not verdict.valid:
        other = "none" if rounding == "nearest" else "nearest"
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            if check_solution(read_instance(file, other), *stated).valid:
                say(f"The solution is valid with --rounding {other}")
        raise typer.Exit(1)


def generate(
    out: Annotated[Path, Option(help="Folder for the .vrp files.")],
    customers: int = 200,
    seed: Annotated[int, Option(help="Sets from different seeds may share a folder.")] = 0,
    families: options.FamiliesOption = options.Families.paper,
) -> None:
    """Write 90 instances. The paper's are 3 layouts x 6 demand distributions x 5 route sizes."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give a folder")
    paths = {out / f"{instance.name}.vrp": instance for instance in generate_instances(customers, seed, families.value)}
    for path, instance in paths.items():
        if path.exists() and read_text(path) != format_instance(instance):
            raise InputError(f"{path} exists with other content; give another folder")
    for path, instance in paths.items():
        write_instance(path, instance)
    say(f"Wrote {len(paths)} instances of {customers} customers to {out}")
