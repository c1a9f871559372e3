"""Finished runs' rules on instances that they were not trained on. Nothing here is ever read by training."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxgls.base.settings import as_table
from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.rules.library import parse_rule
from jaxgls.rules.simplify import simplify
from jaxgls.search.settings import SearchSettings
from jaxgls.storage.folder import read_json, write_json
from jaxgls.study.instances import Instances
from jaxgls.study.manifest import changed
from jaxgls.training.config import TrainConfig
from jaxgls.training.runner import digest_of, evaluate_as

SEARCHES_A_CALL = 1440  # and so between checkpoints


class Monitor:
    """Every rule's costs, computed once for the whole study and saved block by block."""

    def __init__(self, folder: Path, config: TrainConfig, instances: Sequence[Instance], language: Language) -> None:
        self.folder, self.config, self.instances, self._language = folder, config, instances, language
        self.initial_costs = np.zeros(len(instances))
        self._costs: dict[str, list[float]] = {}
        self._blocks = 0
        for path in sorted(folder.glob("block-*.json")):
            block = read_json(path)
            self._remember(block["costs"], block["initial_costs"])
            self._blocks = max(self._blocks, 1 + int(path.stem.removeprefix("block-")))

    def measure(self, rules: Iterable[str], driver: DriverLike, watch: Watch, searches: int = SEARCHES_A_CALL) -> None:
        keys = [self._key(rule) for rule in rules]
        missing = [key for key in dict.fromkeys(keys) if key not in self._costs]
        watch.on_finished((len(keys) - len(missing)) * len(self.instances))
        at_once = max(1, searches // len(self.instances))
        for first in range(0, len(missing), at_once):
            block = missing[first : first + at_once]
            scores = evaluate_as(
                self.config, [parse_rule(key, self._language) for key in block], self.instances, driver, watch
            )
            costs, initial_costs = (
                dict(zip(block, scores.costs.tolist(), strict=True)),
                scores.initial_costs.tolist(),
            )
            write_json(
                self.folder / f"block-{self._blocks:05d}.json",
                {"initial_costs": initial_costs, "costs": costs},
            )
            self._blocks += 1
            self._remember(costs, initial_costs)

    def costs(self, rule: str) -> Float[np.ndarray, " instances"]:
        return np.array(self._costs[self._key(rule)])

    def _key(self, rule: str) -> str:
        return str(simplify(parse_rule(rule, self._language)))

    def _remember(self, costs: dict[str, list[float]], initial_costs: list[float]) -> None:
        self._costs |= costs
        self.initial_costs = np.array(initial_costs)


class Monitors:
    """One for each search and set of instances. All have the study's budget, whatever an arm was trained with."""

    def __init__(self, study: Path, config: TrainConfig, instances: Instances, language: Language) -> None:
        self._folder, self._config, self._language = study / "monitoring", config, language
        self._own_set, self.columns = instances.monitoring, instances.columns
        self._made: dict[str, Monitor] = {}

    def under(self, search: SearchSettings, instances: Sequence[Instance] | None = None) -> Monitor:
        key = changed(as_table(search), as_table(self._config.search)), instances and digest_of(instances)
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:12] if any(key) else ""
        if name not in self._made:
            self._made[name] = Monitor(
                self._folder / name, replace(self._config, search=search), instances or self._own_set, self._language
            )
        return self._made[name]
