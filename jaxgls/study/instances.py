"""Which instances a study trains on, and which it monitors on."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from jaxgls.base.errors import InputError, warn
from jaxgls.problem.copies import distinct
from jaxgls.problem.formats.vrp_file import read_folder
from jaxgls.problem.generator import SET_SIZE
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.study.config import StudyConfig
from jaxgls.training.config import TrainConfig
from jaxgls.training.holdout import held_out
from jaxgls.training.schedule import monitoring_instances, training_instances
from jaxgls.training.trainer import check_instances


class Instances:
    """The user's, where the study has them, and generated ones otherwise."""

    def __init__(self, config: StudyConfig, language: Language) -> None:
        self._config, self._generated = config, dict[tuple, list[Instance]]()
        self.language = language
        self.own, self.held_out = self._read(config.instances), self._read(config.held_out)
        if self.held_out:
            self.held_out = self.unseen(self.held_out, "held_out")
        elif self.own:
            self.own, self.held_out = held_out(self.own, config.train.schedule_seed, SET_SIZE)
            if not self.held_out:
                raise InputError("a study needs two different instances at least: one to train on, and one to monitor")
        for train in (config.train, *config.trainings.values()):
            check_instances(train, language, self.own)
            check_instances(replace(train, families=config.train.families), language, self.held_out)

    def training(self, train: TrainConfig) -> list[Instance]:
        """Arms that train alike get the same objects, and so share their searches."""
        key = train.customers, train.instance_seed, train.instance_sets, train.families
        if not self.own and key not in self._generated:
            self._generated[key] = training_instances(train)
        return self.own or self._generated[key]

    @cached_property
    def monitoring(self) -> list[Instance]:
        return self.held_out or monitoring_instances(self._config.train)

    @property
    def columns(self) -> list[str]:
        """Of the monitoring set in a table. A user's instances may share a name, or have that of another column."""
        return numbered(self.held_out) or [instance.name for instance in self.monitoring]

    def unseen(self, found: Sequence[Instance], name: Any) -> list[Instance]:
        sizes = {instance.customers for instance in found}
        trainings = (train for train in self._config.trainings.values() if self.own or train.customers in sizes)
        unseen = distinct(found, dict.fromkeys(instance for train in trainings for instance in self.training(train)))
        if not unseen:
            raise InputError(f"{name}: the study trains on all of these instances")
        if len(unseen) < len(found):
            warn(f"{name}: {len(found) - len(unseen)} instance(s) are left out, as copies of others or of training's")
        return unseen

    def _read(self, given: Any) -> list[Instance]:
        return read_folder(given, self._config.rounding) if isinstance(given, str | os.PathLike) else list(given or ())


def numbered(instances: Iterable[Instance]) -> list[str]:
    return [f"{number} {instance.name}".strip() for number, instance in enumerate(instances, 1)]
