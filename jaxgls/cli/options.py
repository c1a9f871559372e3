"""Options that several commands share."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxgls.base.errors import InputError
from jaxgls.base.files import animation_path, check_suffix, naming, picture_format
from jaxgls.base.references import anchored, modules_named
from jaxgls.base.settings import read_toml
from jaxgls.cli.display import say
from jaxgls.search.settings import SearchSettings

if TYPE_CHECKING:
    from jaxgls.drivers.jobs import Driver
    from jaxgls.rules.language import Language
    from jaxgls.rules.tree import Rule
    from jaxgls.training.config import TrainConfig


class Rounding(StrEnum):
    nearest = "nearest"
    none = "none"


class DriverName(StrEnum):
    fused = "fused"
    batched = "batched"


class Strategy(StrEnum):
    single = "single"
    population = "population"
    subproblems = "subproblems"


class Families(StrEnum):
    paper = "paper"
    xl = "xl"
    tours = "tours"


RULE_HELP = "A built-in name (learned, kgls, evolved, gls, random), an expression, or a rule file."

RoundingOption = Annotated[Rounding, Option(help="Round Euclidean distances to integers, or keep them real.")]
StrategyOption = Annotated[Strategy, Option(help="Of each search. The others are those of solve, on one thread.")]
FamiliesOption = Annotated[Families, Option(help="Of generated instances. xl has routes of 3 to 200 customers.")]
DriverOption = Annotated[DriverName | None, Option(help="Default: fused, together with any GPU.")]
ThreadsOption = Annotated[int | None, Option(help="Threads of the fused driver. Default: all cores, or 1 a Dask task.")]
SchedulerOption = Annotated[str | None, Option(help="Address of a Dask scheduler to search on.")]
MemoryOption = Annotated[float | None, Option(help="GB a device for the batched driver's lanes.", min=0.001, max=1e6)]
TimeLimitOption = Annotated[float | None, Option(help="Seconds for a search and its start; compilation is extra.")]
WorkOption = Annotated[
    int | None, Option(help="Units of work a search: about as many iterations of kgls, for any rule.")
]
SearchConfigOption = Annotated[Path | None, Option(help="A TOML file whose [search] table sets the search.")]
SearchOption = Annotated[str | None, Option(help="A search by name: default, or classic for KGLS as published.")]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON object.")]


@contextmanager
def open_driver(
    name: DriverName | None, threads: int | None = None, memory: float | None = None, scheduler: str | None = None
) -> Iterator["Driver"]:
    """The driver that the options ask for, announced on standard error."""
    from jaxgls.drivers.choice import Batched, Fused, driver_named
    from jaxgls.drivers.cluster.client import Cluster

    chosen, budget = name and name.value, None if memory is None else int(memory * 1e9)
    with ExitStack() as stack:
        driver: Driver
        if scheduler is not None:
            driver = stack.enter_context(Cluster(scheduler, chosen, threads=threads, memory=budget))
        else:
            driver = driver_named(chosen, Fused(threads), Batched(budget))
        say(f"Using {'' if scheduler else 'the '}{driver.describe()}")
        yield driver


def search_settings(config: Path | None, name: str | None = None) -> SearchSettings:
    """A file's other keys are checked but not used."""
    if config is None:
        return SearchSettings.preset(name or "default")
    from jaxgls.training.config import TrainConfig

    return configured(TrainConfig(), config, name).search


def configured(base: "TrainConfig", config: Path | None, search: str | None) -> "TrainConfig":
    """`search` replaces the search that the file names. The keys of its [search] table still apply."""
    base = base.overridden({"search": search or "default"})
    if config is None:
        return base
    table = _table(config)
    table.pop("language", None)
    if search and "search" in table:
        table["search"] = {**table["search"], "preset": search} if isinstance(table["search"], dict) else search
    with naming(config):
        return base.overridden(table)


def language_in(config: Path | None) -> "Language":
    from jaxgls.rules.library import language_of

    with nullcontext() if config is None else naming(config):
        return language_of(config and _table(config).get("language"))


def rule_in(config: Path | None, rule: str) -> "Rule":
    """In the language that the file names, if any."""
    from jaxgls.rules.library import parse_rule

    say_what_runs(config)
    return parse_rule(rule, language_in(config))


def say_what_runs(config: Path | None) -> None:
    if config is not None and (modules := modules_named(_table(config))):
        say(f"Running your code in the module(s) {', '.join(modules)}, which {config} names")


def _table(config: Path) -> dict[str, Any]:
    return anchored(read_toml(config), config.parent)


def check_outputs(
    *paths: Path | None,
    suffixes: tuple[str, ...] = (),
    pictures: tuple[Path | None, ...] = (),
    animations: tuple[Path | None, ...] = (),
    inputs: tuple[Path | None, ...] = (),
) -> None:
    """Refuse now what could only be found unwritable after the work is done."""
    taken = {os.path.realpath(path) for path in inputs if path is not None}
    for path in filter(None, (*paths, *pictures, *animations)):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is named twice, and writing it would overwrite the other")
        if path in pictures:
            picture_format(path)
        elif path in animations:
            animation_path(path)
        else:
            check_suffix(path, *suffixes)
        taken.add(os.path.realpath(path))
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file name")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not path.exists() and not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise InputError(f"cannot write {path}: {parent} is not a writable folder")
