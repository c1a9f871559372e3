"""What a study trains and compares."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from jaxgls.errors import InputError
from jaxgls.evolution.config import TrainConfig
from jaxgls.evolution.trainer import Trainer
from jaxgls.files import PathLike, naming
from jaxgls.niching import POLICIES
from jaxgls.rules.library import parse_rule
from jaxgls.settings import bounded, read_toml, updated, validate


@dataclass(frozen=True)
class StudyConfig:
    seeds: int = bounded(30, 1)  # seeds 0 to seeds - 1
    seeds_at_once: int | None = bounded(None, 1, kind=int)  # None: one, or as many as fill the GPUs
    methods: tuple[str, ...] = tuple(POLICIES)
    baselines: tuple[str, ...] = ("kgls", "gls", "random", "width / (1 + penalty)")
    train: TrainConfig = field(default_factory=TrainConfig)

    def __post_init__(self) -> None:
        validate(self)
        for method in self.methods:
            self.run_config(method, seed=0)
        if not self.methods or len(set(self.methods)) < len(self.methods):
            raise InputError("methods must name at least one method, and none twice")
        for baseline in self.baselines:
            parse_rule(baseline)
        Trainer(self.train)  # checks the terminals and initial rules

    def run_config(self, method: str, seed: int) -> TrainConfig:
        return dataclasses.replace(self.train, method=method, seed=seed)

    def identity(self) -> dict[str, Any]:
        """What must stay the same in a folder. The seeds may change, so that more can be added."""
        train = {key: value for key, value in dataclasses.asdict(self.train).items() if key not in ("method", "seed")}
        baselines = [[name, str(parse_rule(name))] for name in self.baselines]
        return {"methods": self.methods, "baselines": baselines, "train": train}


def read_study_config(path: PathLike) -> StudyConfig:
    table = read_toml(path)
    with naming(path):
        for key in ("method", "seed"):
            if key in table or (isinstance(table.get("train"), dict) and key in table["train"]):
                raise InputError(f"a study takes '{key}s' at the top of the file, not '{key}'")
        return updated(StudyConfig(), table)
