"""Messages, progress bars and tables. Only results go to standard output."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

if TYPE_CHECKING:
    from jaxgls.drivers.jobs import Watch
    from jaxgls.evaluation.comparison import Contrast


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[tuple[Progress, TaskID]]:
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    with bar if console.is_terminal else nullcontext():
        yield bar, bar.add_task(label, total=total)


def counting_searches(bar: Progress, task: TaskID) -> "Watch":
    from jaxgls.drivers.jobs import Watch

    return Watch(on_finished=lambda searches: bar.advance(task, searches))


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} seconds"


def describe_contrast(contrast: "Contrast") -> str:
    verdict = "the difference is within noise" if contrast.verdict == "within noise" else contrast.verdict
    verdict = verdict if contrast.could_tell else "too few pairs differ for the test to tell"
    interval = f"95% interval {contrast.low:+.3f} to {contrast.high:+.3f}"
    return f"{contrast.change:+.3f}% ({interval}, p = {contrast.holm_p:.2g}): {verdict}"


def print_contrasts(contrasts: Sequence["Contrast"]) -> None:
    row = "{:>12}  {:>8}  {:>16}  {:>9}  {:>8}  {:12}  {}".format
    print(row("mean cost", "change %", "95% interval", "won/lost", "Holm p", "verdict", "rule"))
    print(row(f"{contrasts[0].baseline_mean_cost:.2f}", "", "", "", "", "baseline", contrasts[0].baseline))
    for c in contrasts:
        interval, record = f"{c.low:+.3f} to {c.high:+.3f}", f"{c.wins}/{c.losses}"
        verdict = c.verdict if c.could_tell else "cannot tell"
        print(row(f"{c.mean_cost:.2f}", f"{c.change:+.3f}", interval, record, f"{c.holm_p:.2g}", verdict, c.rule))


def say_if_too_small(contrasts: Sequence["Contrast"]) -> None:
    """Of the comparisons that found no difference, and could easily have missed one."""
    for contrast in (contrast for contrast in contrasts if not contrast.could_tell):
        say(
            f"No difference could have been shown for {contrast.rule}: with {contrast.wins + contrast.losses} pair(s) "
            f"that differ, its adjusted p cannot fall below {contrast.smallest_p:.3g}"
        )
    needed = max((c.instances_needed for c in contrasts if c.verdict == "within noise"), default=0)
    if needed > contrasts[0].instances:
        say(
            f"This comparison is too small to see a difference of 0.1%: that would take about {needed:,} instances, "
            f"not {contrasts[0].instances:,}"
        )
