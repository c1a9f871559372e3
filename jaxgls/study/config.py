"""What a study trains and compares."""

import dataclasses
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxgls.base.checks import checked_choice, checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike, naming
from jaxgls.base.settings import bounded, read_toml, updated, validate
from jaxgls.niching import METHODS
from jaxgls.problem.instance import MAX_CUSTOMERS
from jaxgls.problem.metrics import ROUNDINGS
from jaxgls.rules.library import parse_rule
from jaxgls.training.config import TrainConfig
from jaxgls.training.trainer import Trainer

CONTROL = "gpgls"
_NAME = r"[A-Za-z0-9]([A-Za-z0-9 ._+-]{0,58}[A-Za-z0-9])?"  # it names a folder too


@dataclass(frozen=True)
class StudyConfig:
    """A study trains several methods, its arms, over the same seeds. A value that is wrong raises `InputError`.

    Attributes:
        seeds: The runs of each arm, with seeds from 0.
        seeds_at_once: That share calls of the evaluator, which changes no result. Default: one, or enough to fill the
            GPUs.
        methods: Arms that are the paper's methods. Default: all six, unless there are `arms`.
        baselines: Rules to monitor too. Arms are compared with the first.
        train: What all arms share.
        arms: By name, the keys of `TrainConfig` in which each differs, and perhaps its own "reference".
        reference: The arm that others are tested against. Default: "gpgls", or else the first.
        monitor: Numbers of customers, and folders of .vrp files, on which to try the final rules too.
        rounding: Of the instances in those folders.
    """

    seeds: int = bounded(30, 1)
    seeds_at_once: int | None = bounded(None, 1, kind=int)
    methods: tuple[str, ...] | None = None
    baselines: tuple[str, ...] = ("kgls", "gls", "random", "width / (1 + penalty)")
    train: TrainConfig = field(default_factory=TrainConfig)
    arms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reference: str | None = None
    monitor: tuple[int | PathLike, ...] = ()
    rounding: str = "nearest"

    def __post_init__(self) -> None:
        validate(self)
        checked_type("train", self.train, TrainConfig)
        checked_choice("rounding", self.rounding, ROUNDINGS)
        checked_type("arms", self.arms, Mapping, "a table of tables, as in [arms.my-arm]")
        methods = (() if self.arms else METHODS.keys()) if self.methods is None else self.methods
        lists = {
            "methods": [checked_choice("method", name, METHODS) for name in checked_list("methods", methods)],
            "baselines": [checked_type("a baseline", rule, str) for rule in checked_list("baselines", self.baselines)],
            "monitor": [_monitored(entry) for entry in checked_list("monitor", self.monitor)],
        }
        for name, values in lists.items():
            object.__setattr__(self, name, tuple(values))
        names = [checked_type("an arm's name", name, str) for name in (*lists["methods"], *self.arms)]
        if not names or len({name.lower() for name in names}) < len(names):
            raise InputError("methods and arms must name at least one method, and none twice")
        for baseline in self.baselines:
            parse_rule(baseline)
        for reference in filter(lambda name: name is not None, (self.reference, *self._own_references.values())):
            checked_choice("reference", reference, self.trainings)
        self.trainings  # noqa: B018 (it checks the arms)

    @cached_property
    def trainings(self) -> dict[str, TrainConfig]:
        """Each arm's configuration, but for the seed."""
        tables = {**{name: {} for name in self.methods or ()}, **self.arms}
        return {name: self._training(name, table) for name, table in tables.items()}

    @property
    def references(self) -> dict[str, str]:
        """What each arm is tested against. An arm that serves as a reference is tested only if it names its own."""
        own = self._own_references
        usual = self.reference or usual_reference(list(self.trainings))
        chosen = {name: own.get(name, name if name in own.values() else usual) for name in self.trainings}
        return {name: reference for name, reference in chosen.items() if name != reference}

    def run_config(self, arm: str, seed: int) -> TrainConfig:
        """The configuration of one arm's run with one seed."""
        return dataclasses.replace(self.trainings[arm], seed=seed)

    @property
    def _own_references(self) -> dict[str, str]:
        tables = {name: checked_type(f"arm '{name}'", table, Mapping, "a table") for name, table in self.arms.items()}
        return {name: table["reference"] for name, table in tables.items() if "reference" in table}

    def _training(self, name: str, table: Mapping[str, Any]) -> TrainConfig:
        if not re.fullmatch(_NAME, name):
            raise InputError(f"{name!r:.70} cannot name an arm: use up to 60 letters, digits, spaces and . _ + -")
        for key, value in table.items():
            if isinstance(value, Mapping) and key not in vars(self.train) and ("method" not in table or key.isdigit()):
                raise InputError(f'an arm\'s name with a dot needs quotes: [arms."{self._dotted(name, {key: value})}"]')
        with naming(f"arm '{name}'"):
            if "seed" in table or not ("method" in table or name in METHODS):
                raise InputError("an arm needs a 'method', and takes its seeds from the study")
            overrides = {key: value for key, value in table.items() if key != "reference"}
            config, base = self.train.overridden({"method": name, **overrides}), self.train
            if name in METHODS and config.method != name:
                raise InputError("this is the name of one of the paper's methods; give another method another name")
            Trainer(config)  # checks the terminals and initial rules
            monitored = base.instance_seed + base.instance_sets
            is_alike = (config.customers, config.families) == (base.customers, base.families)
            if is_alike and 0 <= monitored - config.instance_seed < config.instance_sets:
                raise InputError(f"it would train on the monitoring set; give it an instance_seed above {monitored}")
        return config

    def _dotted(self, name: str, table: Mapping[str, Any]) -> str:
        inner = next((key for key in table if isinstance(table[key], Mapping) and key not in vars(self.train)), None)
        return name if inner is None else self._dotted(f"{name}.{inner}", table[inner])


def usual_reference(arms: list[str]) -> str:
    return CONTROL if CONTROL in arms else arms[0]


def _monitored(entry: Any) -> int | PathLike:
    if isinstance(entry, str | os.PathLike):
        return entry
    return checked_number("an entry of monitor that is no folder", entry, int, 1, MAX_CUSTOMERS)


def read_study_config(path: PathLike) -> StudyConfig:
    """A `StudyConfig` from a TOML file. Folders to monitor are relative to the file.

    Raises:
        InputError: For an unknown key, or a value that is wrong.
    """
    table = read_toml(path)
    with naming(path):
        for key in ("method", "seed"):
            if key in table or (isinstance(table.get("train"), dict) and key in table["train"]):
                raise InputError(f"a study takes '{key}s' at the top of the file, not '{key}'")
        config = updated(StudyConfig(), {"methods": [], **table} if table.get("arms") else table)
    monitor = (entry if isinstance(entry, int) else Path(path).parent / entry for entry in config.monitor)
    return dataclasses.replace(config, monitor=tuple(monitor))
