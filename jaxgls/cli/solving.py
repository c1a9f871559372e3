"""`solve`."""

import dataclasses
import json
import statistics
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxgls.cli import options
from jaxgls.cli.display import progress_bar, say
from jaxgls.cli.interrupts import exit_interrupted, stopping_on_interrupt
from jaxgls.cli.solve_files import Errand, Files, are_many, errands
from jaxgls.drivers.budget import Budget
from jaxgls.problem.formats.sol_file import format_cost, format_solution, write_solution
from jaxgls.rules.library import parse_rule
from jaxgls.solving.defaults import DEFAULT_ITERATIONS

if TYPE_CHECKING:
    from jaxgls.solving.solver import Result

ROW = "{:<{width}}  {:>9}  {:>14}  {:>6}  {:>8}  {:>7}".format


def solve(
    files: Annotated[list[Path], Argument(help="VRPLIB instances, or folders of them.", metavar="FILE...")],
    rule: Annotated[str | None, Option(help=f"{options.RULE_HELP} Default: kgls, or learned if time is short.")] = None,
    iterations: Annotated[int | None, Option(help="Default: 5000, unless a time limit is given.")] = None,
    time_limit: options.TimeLimitOption = None,
    initial: Annotated[Path | None, Option(help="Start from this .sol file.")] = None,
    strategy: Annotated[options.Strategy | None, Option(help="Default: by size if timed, else single.")] = None,
    threads: Annotated[int | None, Option(help="Default: all cores.", min=1)] = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: Annotated[options.DriverName | None, Option(help="Default: fused. Batched runs a single search.")] = None,
    seed: Annotated[int | None, Option(help="Seed of the search's random choices.")] = None,
    config: options.SearchConfigOption = None,
    search: options.SearchOption = None,
    out: Annotated[Path | None, Option(help="Write the solution to this .sol file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the routes in this .png, .pdf or .svg file.")] = None,
    history_plot: Annotated[Path | None, Option(help="Draw the cost over time in such a file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object an instance.")] = False,
) -> None:
    """Solve instances. Ctrl-C ends the search and still gives the best solution so far.

    Several instances each get the whole budget and a row in a table. --initial, --out and the plots then name folders.
    """
    parsed, settings = None if rule is None else parse_rule(rule), options.search_settings(config, search)
    settings = settings if seed is None else dataclasses.replace(settings, seed=seed)
    budget = Budget(iterations, time_limit).or_iterations(DEFAULT_ITERATIONS)
    inputs = (config, Path(rule[:4096]) if rule else None)
    todo = errands(files, Files(initial, out, plot, history_plot), rounding.value, inputs)
    table = _Table(todo) if are_many(files) and not as_json else None
    stop = threading.Event()
    with stopping_on_interrupt(stop):
        from jaxgls.drivers.choice import has_cpu

        with options.open_driver(driver or (options.DriverName.fused if has_cpu() else None), threads) as chosen:
            for errand in todo:
                arguments = {"rule": parsed, "strategy": strategy and strategy.value, "settings": settings}
                result = _search(errand, budget, stop, driver=chosen, **arguments)
                # Printed first, so that the solution survives a failure to write it.
                if as_json:
                    print(json.dumps(_as_json(errand, result, chosen.describe(), stop.is_set())), flush=True)
                elif table:
                    table.print_row(errand, result)
                else:
                    print(format_solution(result.routes, result.cost), end="")
                _write(errand, result)
                if stop.is_set():
                    break
    if table:
        table.print_mean()
    if stop.is_set():
        exit_interrupted()


def _search(errand: Errand, budget: Budget, stop: threading.Event, **arguments: Any) -> "Result":
    from jaxgls.drivers.jobs import Watch
    from jaxgls.solving import solver

    instance = errand.instance
    say(f"{instance.name}: {instance.customers} customers; distances: {instance.distance_convention}")
    with progress_bar("compiling", None) as (bar, task):

        def show(done: int, seconds: float) -> None:
            fraction = max(done / max(budget.iteration_limit, 1), seconds / max(budget.seconds, 1e-9))
            bar.update(task, description=f"iteration {done}", total=1, completed=fraction)

        watch = Watch(stop, on_progress=show)
        result = solver.solve(instance, **dataclasses.asdict(budget), routes=errand.start, watch=watch, **arguments)
    gap = errand.gap(result.cost)
    say(
        f"{'Interrupted' if stop.is_set() else 'Done'}: cost {format_cost(result.cost)} in {len(result.routes)} routes"
        f"{'' if gap is None else f' ({gap:+.2f}% against its .sol)'}, from {format_cost(result.initial_cost)}; "
        f"{result.iterations} iterations ({result.strategy}) in {result.seconds:.2f} s, "
        f"after {result.compile_seconds:.1f} s of compilation"
    )
    return result


def _as_json(errand: Errand, result: "Result", driver: str, interrupted: bool) -> dict[str, Any]:
    instance = errand.instance
    return {
        **vars(result),
        "instance": instance.name,
        "rounding": instance.rounding,
        "driver": driver,
        "distances": instance.distance_convention,
        "interrupted": interrupted,
        "gap": errand.gap(result.cost),
    }


def _write(errand: Errand, result: "Result") -> None:
    from jaxgls.plots.saving import save_figure

    files = errand.files
    if files.out:
        write_solution(files.out, result.routes, result.cost)
        say(f"Wrote {files.out}")
    if files.plot:
        from jaxgls.plots.routes import route_figure

        save_figure(route_figure(errand.instance, result.routes), files.plot)
        say(f"Wrote {files.plot}")
    if files.history_plot:
        from jaxgls.plots.progress import progress_figure

        figure = progress_figure(errand.instance.name, result.history, result.seconds, errand.reference)
        save_figure(figure, files.history_plot)
        say(f"Wrote {files.history_plot}")


class _Table:
    def __init__(self, todo: list[Errand]) -> None:
        self._width = max(len(name) for name in ("instance", *(errand.instance.name for errand in todo)))
        self._gaps: list[float] = []
        self._has_header = False

    def print_row(self, errand: Errand, result: "Result") -> None:
        if not self._has_header:
            self._print("instance", "customers", "cost", "routes", "seconds", "gap %")
            self._has_header = True
        gap, instance = errand.gap(result.cost), errand.instance
        self._gaps += [] if gap is None else [gap]
        found = format_cost(result.cost), len(result.routes), f"{result.seconds:.2f}"
        self._print(instance.name, instance.customers, *found, "-" if gap is None else f"{gap:.2f}")

    def print_mean(self) -> None:
        if len(self._gaps) > 1:
            self._print("mean", "", "", "", "", f"{statistics.mean(self._gaps):.2f}")

    def _print(self, *cells: object) -> None:
        print(ROW(*cells, width=self._width), flush=True)
