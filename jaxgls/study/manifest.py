"""`study.json`: the configuration that owns a folder, and the arms that have been added to it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike
from jaxgls.base.settings import as_table
from jaxgls.niching import METHODS, POLICIES, Method
from jaxgls.rules.library import parse_rule
from jaxgls.storage.folder import FORMAT, WITH_ARMS, claim, differences, read_json, write_json
from jaxgls.study.config import StudyConfig, usual_reference

NAME = "study.json"


class Arm(NamedTuple):
    """As a report knows it."""

    name: str
    changes: dict[str, Any]  # its method, and where it differs from the study's training keys
    reference: str | None

    @property
    def label(self) -> str:
        return POLICIES[self.name].label if self.name in POLICIES else self.name

    @property
    def published(self) -> str | None:
        """The paper's method that it is, if any."""
        return self.changes["method"] if isinstance(self.changes["method"], str) else None

    @property
    def is_gated(self) -> bool:
        return bool(METHODS[self.published].gates if self.published else self.changes["method"].get("gates"))


def _shared(config: StudyConfig) -> dict[str, Any]:
    """What must stay the same in a folder. Seeds, arms and sets to monitor may be added."""
    train = {key: value for key, value in as_table(config.train).items() if key not in ("method", "seed")}
    return {"baselines": [[name, str(parse_rule(name))] for name in config.baselines], "train": train}


def changed(table: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """Only differences are stored, so that a key which a later release adds changes nothing."""
    different = {key: value for key, value in table.items() if value != base[key]}
    return {key: changed(value, base[key]) if isinstance(value, Mapping) else value for key, value in different.items()}


def _changes(config: StudyConfig, arm: str) -> dict[str, Any]:
    """A method's name is always among them, since it differs from any table."""
    return changed(as_table(config.trainings[arm]), as_table(config.train) | {"method": as_table(Method())})


def _stored_changes(stored: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: stored.get("arms", {}).get(name, {"method": name}) for name in stored.get("methods", [])}


def _usual_references(names: list[str]) -> dict[str, str]:
    usual = usual_reference(names)
    return {name: usual for name in names if name != usual}


@contextmanager
def claim_study(path: PathLike, config: StudyConfig) -> Iterator[tuple[Path, list[str]]]:
    """Lock the folder, and add the arms that it lacks. Gives it, and the names of all its arms."""
    strategies = [train.strategy for train in (config.train, *config.trainings.values())]
    with claim(path, NAME, _shared(config), _shared(StudyConfig()), strategies) as folder:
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
        if extended != stored:
            write_json(folder / NAME, manifest | {"format": WITH_ARMS if composed else FORMAT, "config": extended})
        yield folder, list(arms)


def arms_of(manifest: Mapping[str, Any]) -> list[Arm]:
    changes = _stored_changes(manifest["config"])
    references = manifest["config"].get("references", _usual_references(list(changes)) if changes else {})
    return [Arm(name, its_changes, references.get(name)) for name, its_changes in changes.items()]
