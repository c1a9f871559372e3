"""What a study trains and compares."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from jaxgls.base.checks import checked_choice, checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike, checked_path, naming
from jaxgls.base.settings import as_table, bounded, validate
from jaxgls.niching import METHODS, NAMED_METHODS
from jaxgls.problem.instance import MAX_CUSTOMERS, Instance, checked_instances
from jaxgls.problem.metrics import ROUNDINGS
from jaxgls.rules.language import Language
from jaxgls.rules.library import as_text, checked_language, language_of, parse_rule
from jaxgls.storage.folder import differences
from jaxgls.study.sweeps import Point, points
from jaxgls.training.config import TrainConfig
from jaxgls.training.trainer import Trainer

CONTROL = "gpgls"
_NAME = r"[A-Za-z0-9]([A-Za-z0-9 ._+-]{0,58}[A-Za-z0-9])?"  # it names a folder too


@dataclass(frozen=True)
class StudyConfig:
    """A study trains several methods, its arms, over the same seeds.

    A value that is wrong raises `InputError`: here, or if it depends on the language, when `run_study` begins.

    Every arm is monitored on the study's instances, with the study's budget and strategy, but with the arm's own search
    settings. An arm that serves as another's reference is left out of the tests, unless it has a reference of its own.
    In a file, folders are relative to that file, and an arm's name needs quotes if it has a dot.

    Several sweeps in an arm make an arm for every combination. A key whose value is a list anyway, such as `gates`, is
    swept by a list of lists. A list in `train` sweeps every arm, each of which is tested against the reference with the
    same value, and monitoring uses the first value.

    Attributes:
        seeds: The runs of each arm, with seeds from 0.
        seeds_at_once: That share calls of the evaluator, which changes no result. Default: one, or enough to fill the
            GPUs.
        methods: Arms that are named methods. Default: the paper's six, unless there are `arms`.
        baselines: Rules to monitor too. Arms are compared with the first.
        train: What all arms share.
        arms: By name, the keys of `TrainConfig` in which each differs, and perhaps its own "reference". A key
            with a list of values makes a sweep.
        reference: The arm that others are tested against. Default: "gpgls", or else the first.
        monitor: Numbers of customers, and folders of .vrp or .tsp files, on which to try the final rules too.
        rounding: Of the instances in all of its folders.
        language: With your own terminals and functions: a `Language`, or "module:name".
        instances: Your own to train on, as a list or a folder. Default: generated ones.
        held_out: Your own to monitor on, likewise. Default: a third of `instances`, at most 90, or generated ones.
    """

    seeds: int = bounded(30, 1, 100_000)
    seeds_at_once: int | None = bounded(None, 1, kind=int)
    methods: tuple[str, ...] | None = None
    baselines: tuple[str, ...] = ("kgls", "gls", "random", "width / (1 + penalty)")
    train: TrainConfig = field(default_factory=TrainConfig)
    arms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reference: str | None = None
    monitor: tuple[int | PathLike, ...] = ()
    rounding: str = "nearest"
    language: Language | str | None = None
    instances: Sequence[Instance] | PathLike | None = None
    held_out: Sequence[Instance] | PathLike | None = None

    def __post_init__(self) -> None:
        validate(self)
        checked_type("train", self.train, TrainConfig)
        checked_choice("rounding", self.rounding, ROUNDINGS)
        checked_type("arms", self.arms, Mapping, "a table of tables, as in [arms.my-arm]")
        methods = (() if self.arms else METHODS.keys()) if self.methods is None else self.methods
        lists = {
            "methods": [checked_choice("method", name, NAMED_METHODS) for name in checked_list("methods", methods)],
            "baselines": [
                checked_type("a baseline", as_text(rule), str) for rule in checked_list("baselines", self.baselines)
            ],
            "monitor": [_monitored(entry) for entry in checked_list("monitor", self.monitor)],
        }
        for name, values in lists.items():
            object.__setattr__(self, name, tuple(values))
        names = [checked_type("an arm's name", name, str) for name in (*lists["methods"], *self.arms)]
        if not names or len({name.lower() for name in names}) < len(names):
            raise InputError("methods and arms must name at least one method, and none twice")
        object.__setattr__(self, "language", checked_language(self.language))
        for name in ("instances", "held_out"):
            object.__setattr__(self, name, _given(name, getattr(self, name)))
        for reference in filter(lambda name: name is not None, (self.reference, *self._own_references.values())):
            checked_choice("reference", reference, dict.fromkeys([*names, *self._points]))
        self.trainings  # noqa: B018 (it checks the arms)

    @cached_property
    def trainings(self) -> dict[str, TrainConfig]:
        """Each arm's configuration, but for the seed. A sweep has an arm for each of its values."""
        return {name: self._training(name, point) for name, point in self._points.items()}

    @property
    def references(self) -> dict[str, str]:
        """What each arm is tested against. An arm that serves as a reference is tested only if it names its own.

        Of a reference that is swept, it is the first of the arms whose settings differ least from the tested arm's.
        """
        own, given = self._own_references, list(dict.fromkeys(point.of for point in self._points.values()))
        usual, chosen = self.reference or usual_reference(given), {}
        for name, point in self._points.items():
            wanted = own.get(point.of, name if {name, point.of} & {*own.values()} else usual)
            rivals = [other for other, its in self._points.items() if wanted in (other, its.of)]
            chosen[name] = rivals[0] if len(given) == 1 else min(rivals, key=partial(self._distance, name))
        return {name: reference for name, reference in chosen.items() if name != reference}

    @property
    def sweeps(self) -> dict[str, dict[str, Any]]:
        """For each arm of a sweep: the name that it is "of", and its "values" by key."""
        return {name: {"of": point.of, "values": point.values} for name, point in self._points.items() if point.values}

    def run_config(self, arm: str, seed: int) -> TrainConfig:
        """The configuration of one arm's run with one seed."""
        return dataclasses.replace(self.trainings[arm], seed=seed)

    @property
    def _own_references(self) -> dict[str, str]:
        tables = {name: checked_type(f"arm '{name}'", table, Mapping, "a table") for name, table in self.arms.items()}
        return {name: table["reference"] for name, table in tables.items() if "reference" in table}

    def _distance(self, one: str, other: str) -> int:
        """How many settings differ. Functions are stored by name, so their swept arguments are compared apart."""
        trainings = self.trainings[one], self.trainings[other]
        tables = [as_table(train) | {"method": as_table(train.composition)} for train in trainings]
        ours, theirs = self._points[one].values, self._points[other].values
        swept = [key for key in ours.keys() & theirs.keys() if ours[key] != theirs[key]]
        return len([*differences(tables[0], tables[1], {}), *swept])

    @cached_property
    def _points(self) -> dict[str, Point]:
        found: list[tuple[str, Point]] = []
        for name, table in {**{name: {} for name in self.methods or ()}, **self.arms}.items():
            with naming(f"arm '{name}'"):
                found += points(name, checked_type("it", table, Mapping, "a table")).items()
        if len({name.lower() for name, _ in found}) < len(found):
            raise InputError("an arm has the name of one of a sweep's arms")
        return dict(found)

    def _training(self, name: str, point: Point) -> TrainConfig:
        table = point.table
        if not re.fullmatch(_NAME, name):
            raise InputError(f"{name!r:.70} cannot name an arm: use up to 60 letters, digits, spaces and . _ + -")
        for key, value in table.items():
            if isinstance(value, Mapping) and key not in vars(self.train) and ("method" not in table or key.isdigit()):
                raise InputError(f'an arm\'s name with a dot needs quotes: [arms."{self._dotted(name, {key: value})}"]')
        with naming(f"arm '{name}'"):
            if "seed" in table or not ("method" in table or point.of in NAMED_METHODS):
                raise InputError("an arm needs a 'method', and takes its seeds from the study")
            overrides = {key: value for key, value in table.items() if key != "reference"}
            config, base = self.train.overridden({"method": point.of, **overrides}), self.train
            if name in METHODS and config.method != name:
                raise InputError("this is the name of one of the paper's methods; give another method another name")
            monitored = base.instance_seed + base.instance_sets
            is_alike = (config.customers, config.families) == (base.customers, base.families)
            is_generated = self.instances is None and self.held_out is None
            if is_generated and is_alike and 0 <= monitored - config.instance_seed < config.instance_sets:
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


def _given(name: str, instances: Any) -> Any:
    if instances is None or isinstance(instances, str | os.PathLike):
        return instances if instances is None else checked_path(instances, name)
    if not (instances := checked_instances(name, instances)):
        raise InputError(f"{name} is an empty list")
    return tuple(instances)


def checked_study(config: StudyConfig) -> Language:
    """Its language, once all that depends on that has been checked. This runs any modules that the study names."""
    language = language_of(config.language)
    for baseline in config.baselines:
        parse_rule(baseline, language)
    for name, train in config.trainings.items():
        with naming(f"arm '{name}'"):
            Trainer(train, language)
    return language
