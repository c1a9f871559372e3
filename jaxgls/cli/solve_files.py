"""What `solve` reads and writes for each instance, all of it checked before any search."""

import os
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import naming
from jaxgls.cli.options import check_outputs
from jaxgls.cli.reading import Reading, is_table, solution_in
from jaxgls.problem.checker import valid_routes
from jaxgls.problem.formats.routes_file import TABLES
from jaxgls.problem.formats.tour_file import SUFFIX as TOUR
from jaxgls.problem.formats.vrp_file import TOUR_SUFFIXES, instance_files
from jaxgls.problem.instance import Instance, Routes, fleet_of

SOLUTIONS = (".sol", TOUR, *TABLES)


class Files(NamedTuple):
    initial: Path | None
    out: Path | None
    plot: Path | None
    history_plot: Path | None
    animation: Path | None

    def for_one_of_many(self, stem: Path, instance: Path) -> "Files":
        """The options then name folders."""
        solution = ".csv" if is_table(instance) else TOUR if instance.suffix.lower() in TOUR_SUFFIXES else ".sol"
        endings = (solution, solution, ".png", "-history.png", ".gif")
        return Files(*(folder and folder / f"{stem}{end}" for folder, end in zip(self, endings, strict=True)))


class SolveRequest(NamedTuple):
    label: str  # the instance's name, or its place if another has that name too
    path: Path
    instance: Instance
    files: Files
    start: Routes | None
    reference: int | float | None  # the cost of the solution beside the instance
    fleet: int | None

    def keeps_fleet(self, routes: Routes) -> bool:
        return self.fleet is None or len(routes) <= self.fleet

    def would_lose(self, routes: Routes) -> bool:
        """Whether `out` holds anything but a solution of this instance that is no better, nor nearer to the fleet."""
        try:
            held = _routes_in(self.files.out, self.instance) if self.files.out else routes
        except InputError:
            return True
        is_nearer = len(held) < len(routes) and not self.keeps_fleet(routes)
        return is_nearer or self.instance.cost(held) < self.instance.cost(routes)

    def gap(self, cost: float) -> float | None:
        return 100 * (cost / self.reference - 1) if self.reference else None


def are_many(arguments: Sequence[Path]) -> bool:
    return len(arguments) > 1 or arguments[0].is_dir()


def checked_requests(
    arguments: Sequence[Path],
    files: Files,
    how: Reading,
    vehicles: int | str | None,
    other_inputs: Sequence[Path | None],
) -> list[SolveRequest]:
    paths = [path for argument in arguments for path in (instance_files(argument) if argument.is_dir() else [argument])]
    plans, protected, places = [files], [*paths, *other_inputs], _places(paths)
    if are_many(arguments):
        for folder in filter(None, files):
            if folder.is_file() or (
                folder.suffix in (*SOLUTIONS, ".png", ".pdf", ".svg", ".gif") and not folder.is_dir()
            ):
                raise InputError(f"{folder}: for several instances, give a folder")
        is_flat = len({place.name.lower() for place in places}) == len(places)
        stems = (Path(place.name) if is_flat else place for place in places)
        plans = [files.for_one_of_many(stem, path) for stem, path in zip(stems, paths, strict=True)]
        for path, plan in zip(paths, plans, strict=True):
            if _is_same(plan.out, solution_beside(path)) and not _is_same(plan.out, plan.initial):
                raise InputError(f"{plan.out} is what the gap is measured against; give --out another folder")
    pictures = tuple(picture for plan in plans for picture in (plan.plot, plan.history_plot))
    outs, animations = (plan.out for plan in plans), tuple(plan.animation for plan in plans)
    check_outputs(*outs, suffixes=SOLUTIONS, pictures=pictures, animations=animations, inputs=tuple(protected))
    found = [_request(path, plan, how, vehicles) for path, plan in zip(paths, plans, strict=True)]
    if len({request.label for request in found}) == len({place.name for place in places}) == len(found):
        return found
    return [request._replace(label=place.as_posix()) for request, place in zip(found, places, strict=True)]


def solution_beside(path: Path) -> Path:
    """TSPLIB names an optimal tour .opt.tour."""
    endings = (f".opt{TOUR}", TOUR) if path.suffix.lower() in TOUR_SUFFIXES else ()
    return next(filter(Path.is_file, map(path.with_suffix, endings)), path.with_suffix(".sol"))


def _places(paths: Sequence[Path]) -> list[Path]:
    """Without their suffixes, and below the folder that holds them all."""
    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100 (`resolve` would follow links)
    levels = zip(*(path.parent.parts[1:] for path in whole), strict=False)
    shared = 1 + len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [Path(*path.parent.parts[shared:], path.stem) for path in whole]


def _is_same(first: Path | None, second: Path | None) -> bool:
    return first is not None and second is not None and first.exists() and second.exists() and first.samefile(second)


def _request(path: Path, files: Files, how: Reading, vehicles: int | str | None) -> SolveRequest:
    instance, reference = how.instance(path), None
    if files.out and files.out.suffix.lower() == TOUR and not instance.is_tour:
        raise InputError(f"{files.out}: {instance.name} is no tour, so write a .sol file")
    if solution_beside(path).is_file():
        try:
            reference = instance.cost(_routes_in(solution_beside(path), instance))
        except (InputError, OSError) as error:
            warn(f"no gap for {instance.name}: {error}")
    start = None if files.initial is None else _routes_in(files.initial, instance)
    return SolveRequest(instance.name, path, instance, files, start, reference, fleet_of(instance, vehicles))


def _routes_in(path: Path, instance: Instance) -> Routes:
    routes = solution_in(path, instance).routes
    with naming(path):
        return valid_routes(instance, routes)
