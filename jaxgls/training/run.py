"""One training run's files: its checkpoint, and the history and best rule that follow from it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

from jaxgls.base.errors import InputError
from jaxgls.base.files import write_atomic
from jaxgls.base.settings import as_table
from jaxgls.evaluation.scores import Scores
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import write_rule
from jaxgls.storage.folder import read_json, versions, write_json
from jaxgls.training.config import TrainConfig
from jaxgls.training.ending import Ending
from jaxgls.training.lineage import Lineage
from jaxgls.training.state import TrainerState
from jaxgls.training.trainer import Trainer

VERDICT, PICTURE, FRONT = "comparison.json", "run.png", "front"


class Run:
    """A trainer that resumes from its folder, and is saved there after every step."""

    def __init__(
        self, folder: Path | None, config: TrainConfig, language: Language = STANDARD, ending: Ending | None = None
    ) -> None:
        self.folder, self._ending = folder, ending or Ending()
        self.seconds = {"evaluation": 0.0, "niching": 0.0}
        self.effort = {"searches": 0, "work": 0}  # empty for a run that was begun before these were counted
        state, generations = None, config.generations
        if folder is not None and (path := folder / "checkpoint.json").exists():
            stored = read_json(path)
            try:
                self.seconds, generations = stored["seconds"], stored["config"]["generations"]
                state, self.effort = TrainerState.from_json(stored, language), stored.get("effort", {})
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(f"{path}: damaged near {error}") from None
        self.trainer = Trainer(replace(config, generations=generations), language, state)
        is_over = self.trainer.generation >= generations
        if generations < config.generations and not (is_over and self._should_end()):
            if is_over and folder is not None:
                _set_results_aside(folder, folder / f"after-{generations}")
            self.trainer.end_at(config.generations)
        self._lineage = Lineage(folder, self.trainer.generation) if folder is not None and config.lineage else None

    def tell(self, scores: Scores, baseline: float | None, seconds: float) -> None:
        """Take a step with these scores, whose searches took so long, and save it."""
        self.trainer.tell_scores(scores, baseline)
        self.seconds["evaluation"] += seconds
        self.seconds["niching"] += self.trainer.niching_seconds
        used = {"searches": scores.work.size, "work": int(scores.work.sum())}
        self.effort = {name: count + used[name] for name, count in self.effort.items()}
        self.save()

    def _should_end(self) -> bool:
        return self._ending.is_due(self.trainer, sum(self.seconds.values()))

    def save(self) -> None:
        """The checkpoint goes last, so a run that it calls finished has all its files."""
        if self.trainer.generation < self.trainer.config.generations and self._should_end():
            self.trainer.end_at(self.trainer.generation)
        if self.folder is None:
            return
        config, state = self.trainer.config, self.trainer.state
        if self._lineage and self.trainer.latest:
            self._lineage.add(self.trainer.latest)
        write_atomic(self.folder / "history.jsonl", "".join(json.dumps(record) + "\n" for record in state.history))
        origin = f"best of generation {self.trainer.generation} of {config.generations}"
        if state.rounds:
            origin = f"{'winner' if self.trainer.done else 'leader'} of the race among {len(state.rounds[0])} finalists"
        note = (
            f"{config.method if isinstance(config.method, str) else 'a composed method'}, seed {config.seed}, {origin}"
        )
        write_rule(self.folder / "best.rule", self.trainer.best_rule, note)
        checkpoint = {
            "versions": versions(),
            "config": as_table(config),
            **state.as_json(),
            "effort": self.effort,
            "seconds": self.seconds,
        }
        write_json(self.folder / "checkpoint.json", checkpoint)


def _set_results_aside(folder: Path, aside: Path) -> None:
    """What a shorter run ended with. Its rule stays too, until the next generation replaces it."""
    if not (aside / "best.rule").exists():
        write_atomic(aside / "best.rule", (folder / "best.rule").read_bytes())
    for name in (name for name in (VERDICT, PICTURE, FRONT) if (folder / name).exists()):
        shutil.rmtree(aside / name, ignore_errors=True)
        (folder / name).replace(aside / name)
