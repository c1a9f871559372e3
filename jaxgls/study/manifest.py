"""`study.json`: the configuration that owns a folder, and the arms that have been added to it.

It is at version 2 with arms beyond the paper's methods, and at version 3 with a sweep, another author's method, or the
user's own language or instances. A key that it lacks has its default.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike
from jaxgls.base.settings import as_table
from jaxgls.niching import METHODS, NAMED_METHODS, POLICIES, Method
from jaxgls.rules.data import Parameters
from jaxgls.rules.language import STANDARD, Function, Language, Terminal
from jaxgls.rules.library import parse_rule
from jaxgls.storage.folder import FORMAT, WITH_ARMS, WITH_OWN, claim, differences, read_json, write_json
from jaxgls.study.config import StudyConfig, usual_reference
from jaxgls.study.instances import Instances
from jaxgls.training.runner import digest_of

NAME = "study.json"


class Arm(NamedTuple):
    """As a report knows it."""

    name: str
    changes: dict[str, Any]  # its method, and where it differs from the study's training keys
    reference: str | None
    published: str | None = None  # the paper's method, if the paper ran this arm and its numbers are wanted
    sweep: dict[str, Any] | None = None  # as in `StudyConfig.sweeps`

    @property
    def label(self) -> str:
        return POLICIES[self.name].label if self.name in POLICIES else self.name

    @property
    def is_gated(self) -> bool:
        method = self.changes["method"]
        return bool(NAMED_METHODS[method].gates if isinstance(method, str) else {"gates", "controller"} & method.keys())


def _shared(config: StudyConfig, language: Language = STANDARD, instances: Instances | None = None) -> dict[str, Any]:
    """What must stay the same in a folder. Seeds, arms and sets to monitor may be added."""
    train = {key: value for key, value in as_table(config.train).items() if key not in ("method", "seed")}
    sets = {"instances": instances and instances.own, "held_out": instances and instances.held_out}
    words = [*([name, 0] for name in language.terminal_names), *map(list, language.arities.items())]
    return {
        "baselines": [[name, str(parse_rule(name, language))] for name in config.baselines],
        "train": train,
        "language": [] if language == STANDARD else words,
        **{
            key: f"{len(found)} own instances ({digest_of(found)})" if found else "generated"
            for key, found in sets.items()
        },
    }


def stored_language(manifest: Mapping[str, Any]) -> Language:
    """Enough to read and simplify the study's rules, with none of the user's code."""
    words, ours = manifest["config"].get("language"), {terminal.name: terminal for terminal in STANDARD.terminals}
    if not words:
        return STANDARD
    terminals = tuple(ours.get(name, Terminal(name, None)) for name, arity in words if not arity)
    data = tuple(
        (terminal.name, Parameters()) for terminal in terminals if terminal.name not in ours
    )  # they may have any
    return Language(terminals, tuple(Function(name, arity) for name, arity in words if arity), data=data)


def changed(table: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """Only differences are stored, so that a key which a later release adds changes nothing."""
    different = {key: value for key, value in table.items() if value != base[key]}
    tables = {key for key, value in different.items() if isinstance(value, Mapping) and isinstance(base[key], Mapping)}
    return different | {key: changed(different[key], base[key]) for key in tables}


def _changes(config: StudyConfig, arm: str) -> dict[str, Any]:
    """A method's name is always among them, since it differs from any table."""
    return changed(as_table(config.trainings[arm]), as_table(config.train) | {"method": as_table(Method())})


def _stored_changes(stored: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: stored.get("arms", {}).get(name, {"method": name}) for name in stored.get("methods", [])}


def _usual_references(names: list[str]) -> dict[str, str]:
    usual = usual_reference(names)
    return {name: usual for name in names if name != usual}


@contextmanager
def claim_study(
    path: PathLike, config: StudyConfig, language: Language, instances: Instances
) -> Iterator[tuple[Path, list[str]]]:
    """Lock the folder, and add the arms that it lacks. Gives it, and the names of all its arms."""
    strategies = [train.strategy for train in (config.train, *config.trainings.values())]
    with claim(path, NAME, _shared(config, language, instances), _shared(StudyConfig()), strategies) as folder:
        manifest = read_json(folder / NAME)
        stored = manifest["config"]
        arms = _stored_changes(stored)
        for name in config.trainings:
            wanted, there = _changes(config, name), next((old for old in arms if old.lower() == name.lower()), name)
            if there != name or arms.setdefault(name, wanted) != wanted:
                found = differences(arms[there], dict.fromkeys(arms[there]) | wanted, {})
                what = next(found, "its keys or its spelling differ").replace("None", "not given")
                raise InputError(f"{folder} holds a different arm '{there}' ({what}); give this one another name")
        known = {
            arm.name: arm.reference for arm in arms_of(manifest) if arm.reference and arm.name not in config.trainings
        }
        extended = {key: value for key, value in stored.items() if key not in ("arms", "references")}
        extended["methods"] = list(arms)
        if (references := known | config.references) != _usual_references(list(arms)):
            extended["references"] = references
        if composed := {name: changes for name, changes in arms.items() if changes != {"method": name}}:
            extended["arms"] = composed
        if sweeps := stored.get("sweeps", {}) | config.sweeps:
            extended["sweeps"] = sweeps
        is_own = sweeps or language != STANDARD or instances.held_out or set(arms) - METHODS.keys() - composed.keys()
        if extended != stored:
            version = WITH_OWN if is_own else WITH_ARMS if composed else FORMAT
            write_json(folder / NAME, manifest | {"format": version, "config": extended})
        yield folder, list(arms)


def arms_of(manifest: Mapping[str, Any]) -> list[Arm]:
    changes = _stored_changes(manifest["config"])
    references = manifest["config"].get("references", _usual_references(list(changes)) if changes else {})
    sweeps = manifest["config"].get("sweeps", {})
    return [Arm(name, its, references.get(name), sweep=sweeps.get(name)) for name, its in changes.items()]
