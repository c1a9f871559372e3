"""`solve`."""

import dataclasses
import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxgls.cli import options
from jaxgls.cli.display import progress_bar, say
from jaxgls.problem.sol_file import format_cost, format_solution, write_solution
from jaxgls.problem.vrp_file import read_instance
from jaxgls.rules.library import parse_rule


def solve(
    file: Annotated[Path, Argument(help="A VRPLIB instance.")],
    rule: Annotated[str | None, Option(help=f"{options.RULE_HELP} Default: kgls, or learned if time is short.")] = None,
    iterations: Annotated[int | None, Option(help="Default: 5000, unless a time limit is given.")] = None,
    time_limit: options.TimeLimitOption = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    seed: Annotated[int | None, Option(help="Seed of the search's random choices.")] = None,
    config: options.SearchConfigOption = None,
    out: Annotated[Path | None, Option(help="Write the solution to this .sol file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the routes in this .png, .pdf or .svg file.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Solve an instance. Ctrl-C ends the search and still gives the best solution so far."""
    options.check_outputs(out, pictures=(plot,), inputs=(file, config, Path(rule[:4096]) if rule else None))
    parsed, settings = None if rule is None else parse_rule(rule), options.search_settings(config)
    settings = settings if seed is None else dataclasses.replace(settings, seed=seed)
    instance = read_instance(file, rounding.value)
    stop = threading.Event()
    with _stopping_on_interrupt(stop):
        from jaxgls.drivers.batched import Batched
        from jaxgls.drivers.budget import Budget
        from jaxgls.drivers.jobs import Watch
        from jaxgls.solving import solver

        budget = Budget(iterations, time_limit).or_iterations(solver.DEFAULT_ITERATIONS)
        parsed = parsed or parse_rule(solver.default_rule(instance, budget))
        say(f"{instance.name}: {instance.customers} customers; distances: {instance.distance_convention}")
        with options.open_driver(driver, threads=1) as chosen, progress_bar("compiling", None) as (bar, task):
            if driver is None and isinstance(chosen, Batched):
                say("One search cannot fill a GPU: --driver fused is likely much faster here")

            def show(done: int, seconds: float) -> None:
                fraction = max(done / max(budget.iteration_limit, 1), seconds / max(budget.seconds, 1e-9))
                bar.update(task, description=f"iteration {done}", total=1, completed=fraction)

            watch = Watch(stop, on_progress=show)
            result = solver.solve(
                instance,
                parsed,
                iterations=iterations,
                time_limit=time_limit,
                driver=chosen,
                settings=settings,
                watch=watch,
            )
        say(
            f"{'Interrupted' if stop.is_set() else 'Done'}: "
            f"cost {format_cost(result.cost)} in {len(result.routes)} routes, "
            f"from {format_cost(result.initial_cost)}; {result.iterations} iterations in {result.seconds:.2f} s, "
            f"after {result.compile_seconds:.1f} s of compilation"
        )
        # Printed first, so that the solution survives a failure to write it.
        if as_json:
            about = {
                "instance": instance.name,
                "rule": str(parsed),
                "rounding": instance.rounding,
                "driver": chosen.describe(),
            }
            print(
                json.dumps(
                    {
                        **dataclasses.asdict(result),
                        **about,
                        "distances": instance.distance_convention,
                        "interrupted": stop.is_set(),
                    }
                )
            )
        else:
            print(format_solution(result.routes, result.cost), end="")
        if out:
            write_solution(out, result.routes, result.cost)
            say(f"Wrote {out}")
    if plot:
        from jaxgls.plots.routes import route_figure
        from jaxgls.plots.saving import save_figure

        save_figure(route_figure(instance, result.routes), plot)
        say(f"Wrote {plot}")
    if stop.is_set():
        raise typer.Exit(130)


@contextmanager
def _stopping_on_interrupt(stop: threading.Event) -> Iterator[None]:
    """The first Ctrl-C sets `stop`; a second ends the process at once."""

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
