"""`study` and `report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxgls.base.errors import InputError
from jaxgls.base.settings import updated
from jaxgls.cli import options
from jaxgls.cli.display import counting_searches, duration, progress_bar, say
from jaxgls.cli.training import resumable


def study(
    config: Annotated[Path, Argument(help="A TOML file; see experiments/studies.")],
    out: Annotated[Path | None, Option(help="Folder for the study. The same command resumes it.")] = None,
    seeds: Annotated[int | None, Option(help="Overrides the file's number of seeds. More can be added later.")] = None,
    monitor: Annotated[
        list[str] | None,
        Option(help="Also try the final rules on this many customers, or on a folder of instances. May be repeated."),
    ] = None,
    instances: Annotated[
        Path | None, Option(help="A folder of .vrp or .tsp files, to train on and monitor on.")
    ] = None,
    rounding: Annotated[options.Rounding | None, Option(help="Of the instances in folders. Default: nearest.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Estimate the time, and write nothing.")] = False,
    scheduler: options.SchedulerOption = None,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
) -> None:
    """Train several arms over matched seeds, monitor them, and write the report.

    A file that names parts as "module:function" is a program: this command runs those modules.
    """
    from jaxgls.study import runner
    from jaxgls.study.config_file import read_study_config
    from jaxgls.study.estimate import estimate, searches_a_seed

    if out is None and not dry_run:
        raise InputError("give --out, or --dry-run")
    settings = read_study_config(config)
    options.say_what_runs(config)
    added = [int(entry) if entry.isdecimal() else entry for entry in monitor or []]
    flags = {
        "seeds": seeds,
        "instances": instances,
        "monitor": [*settings.monitor, *added],
        "rounding": rounding and rounding.value,
    }
    settings = updated(settings, {key: value for key, value in flags.items() if value is not None})
    wanted, a_seed = set(range(settings.seeds)), searches_a_seed(settings)
    with options.open_driver(driver, threads, memory, scheduler) as chosen:
        if dry_run or out is None:
            left = runner.runs_left(settings, runner.results_so_far(out))
            arms, numbers = {arm for arm, _ in left}, {seed for _, seed in left}
            expected = estimate(settings, left, chosen)
            print(
                f"{len(numbers)} seeds x {len(arms)} methods: up to {expected.searches:,} searches, about "
                f"{duration(expected.seconds)}. Repeated trees are searched once, which often halves that."
            )
            return
        with resumable(), progress_bar("study", len(wanted) * a_seed) as (bar, task):

            def show(finished: set[int]) -> None:
                bar.update(task, completed=len(finished & wanted) * a_seed)
                say(f"{len(finished & wanted)} of {len(wanted)} seeds finished")

            runner.run_study(settings, out, chosen, counting_searches(bar, task), show)
    report(out)


def report(
    folder: Annotated[Path, Argument(help="A study's folder, finished or not.")],
    out: Annotated[Path | None, Option(help="Folder for the page, tables and figures. Default: the study's.")] = None,
    reference: Annotated[
        str | None, Option(help="Test every arm against this one. Default: as the study says.")
    ] = None,
    paper: Annotated[bool, Option(help="Show the paper's numbers beside the arms that it ran.")] = True,
) -> None:
    """Write one self-contained HTML page, with CSV and LaTeX tables and the figures as files. No user's code is run."""
    from jaxgls.study.report.page import write_report

    print(write_report(folder, out, reference, paper=paper))
