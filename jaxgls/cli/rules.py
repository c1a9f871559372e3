"""`compare` and `explain`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxgls.base.errors import InputError
from jaxgls.base.files import keep_aside
from jaxgls.cli import options
from jaxgls.cli.display import counting_searches, print_contrasts, progress_bar, say, say_if_too_small
from jaxgls.problem.formats.sol_file import read_solution
from jaxgls.problem.formats.vrp_file import read_folder, read_instance
from jaxgls.problem.instance import Instance
from jaxgls.rules.export import to_latex, to_python
from jaxgls.rules.library import parse_rule
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule
from jaxgls.search.settings import SearchSettings


def compare(
    rule: Annotated[list[str], Option(help=f"{options.RULE_HELP} Repeat it for each rule.")],
    instances: Annotated[Path, Option(help="A folder of .vrp or .tsp files.")],
    baseline: Annotated[str | None, Option(help="To measure against. Default: kgls; learned for subproblems.")] = None,
    iterations: Annotated[int | None, Option(help="Default: 100, or 5000 for another strategy.")] = None,
    work: options.WorkOption = None,
    time_limit: options.TimeLimitOption = None,
    strategy: options.StrategyOption = options.Strategy.single,
    config: options.SearchConfigOption = None,
    search: options.SearchOption = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
    scheduler: options.SchedulerOption = None,
    out: Annotated[Path | None, Option(help="Write the table to this CSV file.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare rules with a baseline, paired, at equal iterations, work or time."""
    from jaxgls.evaluation import comparison
    from jaxgls.solving.strategies import strategy_named

    options.check_outputs(out, suffixes=(".csv",), inputs=(config,))
    baseline = strategy_named(strategy).usual_rule if baseline is None else baseline
    options.say_what_runs(config)
    language = options.language_in(config)
    reference, *entrants = (parse_rule(text, language) if language.additions else text for text in (baseline, *rule))
    distinct = {parse_rule(entrant) for entrant in (reference, *entrants)}
    settings, found = options.search_settings(config, search), read_folder(instances, rounding.value)
    say(f"{len(found)} instances; distances: {'; '.join(dict.fromkeys(i.distance_convention for i in found))}")
    with (
        options.open_driver(driver, threads, memory, scheduler) as chosen,
        progress_bar("comparing", len(distinct) * len(found)) as (bar, task),
    ):
        contrasts = comparison.compare(
            entrants, found, reference, iterations=iterations, time_limit=time_limit, work=work,
            strategy=strategy.value, driver=chosen, settings=settings, watch=counting_searches(bar, task),
        )  # fmt: skip
    rows = [contrast.as_json() for contrast in contrasts]
    if as_json:
        print(json.dumps({"baseline": baseline, "rules": rows}))
    else:
        print_contrasts(contrasts)
    say_if_too_small(contrasts)
    if out:
        import pandas as pd

        from jaxgls.base.tables import write_csv
        from jaxgls.storage.folder import FORMAT

        if copy := keep_aside(out):
            say(f"{out} held another table, which is now {copy}")
        write_csv(out, pd.DataFrame([{"format": FORMAT, **row} for row in rows]))


class Notation(StrEnum):
    text = "text"
    latex = "latex"
    python = "python"


def explain(
    rule: Annotated[str, Argument(help=options.RULE_HELP)],
    notation: Annotated[Notation, Option("--format", help="How to print the rule.")] = Notation.text,
    simplified: Annotated[bool, Option("--simplify/--no-simplify", help="Simplifying changes no utility.")] = True,
    tree: Annotated[Path | None, Option(help="Draw the tree in this picture file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the edges that it would penalise first. Needs --instance.")] = None,
    instance: Annotated[Path | None, Option(help="Search this, and show what it picks beside kgls.")] = None,
    picks: Annotated[Path | None, Option(help="Draw those picks in this picture file.")] = None,
    iterations: Annotated[int, Option(help="Of those searches.", min=1)] = 300,
    config: Annotated[Path | None, Option(help="A TOML file, for its search and its language.")] = None,
    solution: Annotated[Path | None, Option(help="The routes for --plot. Default: the first local optimum.")] = None,
    edges: Annotated[int, Option(help="How many edges to mark.", min=1)] = 10,
    rounding: options.RoundingOption = options.Rounding.nearest,
) -> None:
    """Simplify a rule, export it, draw its tree, or show the edges that it penalises."""
    options.check_outputs(pictures=(tree, plot, picks))
    if ((plot or picks) and not instance) or (solution and not plot):
        raise InputError("--plot and --picks need --instance, and --solution needs --plot")
    original, settings = options.rule_in(config, rule), options.search_settings(config, None)
    problem = read_instance(instance, rounding.value) if instance else None
    shown = simplify(original) if simplified else original
    say(
        f"{shown.size} nodes, depth {shown.depth}"
        + (f"; {original.size} before simplifying" if shown != original else "")
    )
    print({"text": str, "latex": to_latex, "python": to_python}[notation](shown).rstrip())  # type: ignore[operator]
    if tree:
        from jaxgls.plots.saving import save_figure
        from jaxgls.plots.trees import tree_figure

        save_figure(tree_figure(shown), tree)
    if problem and (picks or not plot):
        # An export on standard output must stay one.
        (print if notation == Notation.text else say)(_picks(problem, {rule: shown}, iterations, settings, picks))
    if plot and problem:
        from jaxgls.plots.routes import route_figure
        from jaxgls.plots.saving import save_figure
        from jaxgls.solving.preview import first_penalties
        from jaxgls.solving.solver import solve

        if solution:
            routes = [route for route in read_solution(solution).routes if route]
        else:
            with options.open_driver(options.DriverName.fused, 1) as driver:
                routes = solve(problem, shown, iterations=0, driver=driver).routes
        save_figure(route_figure(problem, routes, first_penalties(problem, routes, shown, edges)), plot)


def _picks(
    instance: Instance, rules: dict[str, Rule], iterations: int, settings: SearchSettings, picture: Path | None
) -> str:
    from jaxgls.recording.picks import picks_table
    from jaxgls.recording.recording import record

    rules = rules | {"kgls": parse_rule("kgls")}
    recordings = {
        name: record(instance, rule, iterations=iterations, settings=settings) for name, rule in rules.items()
    }
    table = picks_table(recordings).rename(columns=lambda name: name if len(name) <= 24 else "this rule")
    if picture:
        from jaxgls.plots.animation import picks_figure
        from jaxgls.plots.saving import save_figure

        searches = {name: (recording.result.routes, recording.penalties) for name, recording in recordings.items()}
        save_figure(picks_figure(instance, searches), picture, parse_math=False)
    rows = table.to_string(float_format=lambda value: f"{value:.{0 if abs(value) >= 100 else 2}f}", na_rep="-")
    return f"\nIn {iterations} iterations on {instance.name}:\n{rows}"
