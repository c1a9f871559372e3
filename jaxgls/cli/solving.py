"""`solve`."""

import dataclasses
import json
import statistics
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from jaxgls.base.errors import InputError
from jaxgls.base.files import keep_aside
from jaxgls.cli import options, reading
from jaxgls.cli.display import progress_bar, say
from jaxgls.cli.interrupts import stopping_on_interrupt
from jaxgls.cli.solve_files import Files, SolveRequest, are_many, checked_requests, solution_beside
from jaxgls.drivers.budget import Budget
from jaxgls.problem.formats.routes_file import write_routes
from jaxgls.problem.formats.sol_file import format_cost, format_solution, routes_in_words, write_solution
from jaxgls.solving.defaults import DEFAULT_ITERATIONS

if TYPE_CHECKING:
    from jaxgls.recording.recording import Recording
    from jaxgls.solving.solver import Result

ROW = "{:<{width}}  {:>9}  {:>14}  {:>6}  {:>8}  {:>7}".format


def solve(
    files: Annotated[
        list[Path], Argument(help="VRPLIB or TSPLIB files, folders of them, or tables of stops.", metavar="FILE...")
    ],
    rule: Annotated[str | None, Option(help=f"{options.RULE_HELP} Default: kgls, learned or tour.")] = None,
    iterations: Annotated[int | None, Option(help="Default: 5000, unless a time limit is given.")] = None,
    time_limit: options.TimeLimitOption = None,
    initial: Annotated[Path | None, Option(help="Start from this .sol, .tour or .csv file.")] = None,
    strategy: Annotated[options.Strategy | None, Option(help="Default: by size if timed, else single.")] = None,
    threads: Annotated[int | None, Option(help="Default: all cores.", min=1)] = None,
    rounding: reading.RoundingOption = None,
    driver: Annotated[options.DriverName | None, Option(help="Default: fused. Batched runs a single search.")] = None,
    memory: options.MemoryOption = None,
    seed: Annotated[int | None, Option(help="Seed of the search's random choices.")] = None,
    config: options.SearchConfigOption = None,
    search: options.SearchOption = None,
    out: Annotated[Path | None, Option(help="Write the solution to this .sol, .tour, .csv or .xlsx file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the routes in this .png, .pdf or .svg file.")] = None,
    history_plot: Annotated[Path | None, Option(help="Draw the cost over time in such a file.")] = None,
    animation: Annotated[Path | None, Option(help="Record a single search, and show it in this .gif file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object an instance.")] = False,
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
    """Solve instances. Ctrl-C or SIGTERM ends the search and still gives the best solution so far.

    Several instances each get the whole budget and a row in a table. --initial, --out and the plots then name folders.
    """
    parsed, settings = None if rule is None else options.rule_in(config, rule), options.search_settings(config, search)
    if animation and (strategy not in (None, "single") or vehicles or driver == options.DriverName.batched):
        raise InputError("--animation records the single search, on the fused driver and without --vehicles")
    settings = settings if seed is None else dataclasses.replace(settings, seed=seed)
    budget = Budget(iterations, time_limit).or_iterations(DEFAULT_ITERATIONS)
    how = reading.Reading.of(locals())
    inputs = (config, matrix, Path(rule[:4096]) if rule else None)
    todo = checked_requests(
        files, Files(initial, out, plot, history_plot, animation), how, reading.max_vehicles(vehicles), inputs
    )
    failures = 0
    table = _Table(todo) if are_many(files) and not as_json else None
    stop = threading.Event()
    warnings.filterwarnings("ignore", "the Watch's stop")  # a signal may come before the search
    with stopping_on_interrupt(stop):
        from jaxgls.drivers.choice import name_for_one_search
        from jaxgls.solving.strategies import check_searchable

        if strategy or animation or driver == options.DriverName.batched:
            check_searchable((request.instance for request in todo), strategy or "single")
        with options.open_driver(driver or options.DriverName(name_for_one_search()), threads, memory) as chosen:
            for request in todo:
                arguments = {"rule": parsed, "strategy": strategy and strategy.value, "settings": settings}
                result, recording = _search(request, budget, stop, driver=chosen, **arguments)
                failures += not request.keeps_fleet(result.routes)
                try:  # the solution must survive a failure to print it, or to write it
                    _write_solution(request, result)
                finally:
                    if as_json:
                        print(json.dumps(_as_json(request, result, chosen.describe(), stop.is_set())), flush=True)
                    elif table:
                        table.print_row(request, result)
                    else:
                        print(format_solution(result.labelled_routes or result.routes, result.cost), end="", flush=True)
                _draw(request, result, recording)
                if stop.is_set():
                    break
        if table:
            table.print_mean()
    if failures:
        raise Exit(1)


def _search(
    request: SolveRequest, budget: Budget, stop: threading.Event, **arguments: Any
) -> tuple["Result", "Recording | None"]:
    from jaxgls.drivers.jobs import Watch
    from jaxgls.solving import solver

    instance, recording = request.instance, None
    depot = f" from the depot '{instance.labels[0]}'" if instance.labels else ""
    size = f"a tour of {instance.customers + 1} nodes" if instance.is_tour else f"{instance.customers} customers"
    say(f"{request.label}: {size}{depot}; distances: {instance.distance_convention}")
    with progress_bar("compiling", None) as (bar, task):

        def show(done: int, seconds: float) -> None:
            fraction = max(done / max(budget.iteration_limit, 1), seconds / max(budget.seconds, 1e-9))
            bar.update(task, description=f"iteration {done}", total=1, completed=fraction)

        arguments |= {"routes": request.start, "max_vehicles": request.fleet, "watch": Watch(stop, on_progress=show)}
        try:
            if request.files.animation:
                from jaxgls.recording.recording import record

                shared = {name: arguments[name] for name in ("rule", "routes", "settings", "watch")}
                recording = record(instance, **dataclasses.asdict(budget), **shared)
            result = (
                recording.result if recording else solver.solve(instance, **dataclasses.asdict(budget), **arguments)
            )
        except solver.FleetError as error:
            result = error.result
            say(f"error: {error}")
    gap, kind = request.gap(result.cost), solution_beside(request.path).suffix
    say(
        f"{'Interrupted' if stop.is_set() else 'Done'}: cost {format_cost(result.cost)} "
        f"in {routes_in_words(instance, result.routes)}"
        f"{'' if gap is None else f' ({gap:+.2f}% against its {kind})'}, from {format_cost(result.initial_cost)}; "
        f"{result.iterations} iterations ({result.strategy}) in {result.seconds:.2f} s, "
        f"after {result.compile_seconds:.1f} s of compilation"
    )
    return result, recording


def _as_json(request: SolveRequest, result: "Result", driver: str, interrupted: bool) -> dict[str, Any]:
    instance = request.instance
    return {
        **vars(result),
        "instance": instance.name,
        "file": str(request.path),
        "rounding": instance.rounding,
        "driver": driver,
        "distances": instance.distance_convention,
        "interrupted": interrupted,
        "within_fleet": request.keeps_fleet(result.routes),
        "gap": request.gap(result.cost),
    }


def _write_solution(request: SolveRequest, result: "Result") -> None:
    if out := request.files.out:
        if out.is_file() and request.would_lose(result.routes) and (copy := keep_aside(out)):
            say(f"{out} held a better solution, or something else; that is now {copy}")
        if reading.is_table(out):
            write_routes(out, request.instance, result.routes)
        else:
            write_solution(out, result.routes, result.cost)
        say(f"Wrote {out}")


def _draw(request: SolveRequest, result: "Result", recording: "Recording | None") -> None:
    if recording and (path := request.files.animation):
        recording.animate(path)
        say(f"Wrote {path}")
    if path := request.files.plot:
        from jaxgls.plots.routes import plot_routes

        plot_routes(request.instance, result.routes, path)
        say(f"Wrote {path}")
    if path := request.files.history_plot:
        from jaxgls.plots.progress import progress_figure
        from jaxgls.plots.saving import save_figure

        save_figure(progress_figure(request.label, result.history, result.seconds, request.reference), path)
        say(f"Wrote {path}")


class _Table:
    def __init__(self, todo: list[SolveRequest]) -> None:
        self._width = max(len(name) for name in ("instance", *(request.label for request in todo)))
        self._gaps: list[float] = []
        self._has_header = False

    def print_row(self, request: SolveRequest, result: "Result") -> None:
        if not self._has_header:
            self._print("instance", "customers", "cost", "routes", "seconds", "gap %")
            self._has_header = True
        gap, instance = request.gap(result.cost), request.instance
        self._gaps += [] if gap is None else [gap]
        found = format_cost(result.cost), len(result.routes), f"{result.seconds:.2f}"
        self._print(request.label, instance.customers, *found, "-" if gap is None else f"{gap:.2f}")

    def print_mean(self) -> None:
        if len(self._gaps) > 1:
            self._print("mean", "", "", "", "", f"{statistics.mean(self._gaps):.2f}")

    def _print(self, *cells: object) -> None:
        print(ROW(*cells, width=self._width), flush=True)
