"""One training run's files: its checkpoint, and the history and best rule that follow from it."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import keep_aside, write_atomic
from jaxgls.base.settings import as_table
from jaxgls.evaluation.scores import Scores
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import parse_rule, write_rule
from jaxgls.storage.folder import read_json, versions, write_json
from jaxgls.training.config import TrainConfig
from jaxgls.training.ending import Ending
from jaxgls.training.lineage import Lineage
from jaxgls.training.state import TrainerState
from jaxgls.training.trainer import Trainer

CHECKPOINT, HISTORY, RULE = "checkpoint.json", "history.jsonl", "best.rule"
VERDICT, PICTURE, FRONT = "comparison.json", "run.png", "front"


class Run:
    """A trainer that resumes from its folder, and is saved there after every step."""

    def __init__(
        self, folder: Path | None, config: TrainConfig, language: Language = STANDARD, ending: Ending | None = None
    ) -> None:
        self.folder, self._ending = folder, ending or Ending()
        self.seconds = {"evaluation": 0.0, "niching": 0.0}
        self.effort = {"searches": 0, "work": 0}  # empty for a run that was begun before these were counted
        self._compile_seconds = 0.0  # among those of evaluation
        state, generations = None, config.generations
        if folder is not None and (path := folder / CHECKPOINT).exists():
            stored = read_json(path)
            try:
                self.seconds, generations = stored["seconds"], stored["config"]["generations"]
                state, self.effort = TrainerState.from_json(stored, language), stored.get("effort", {})
                self._compile_seconds = stored.get("compile_seconds", 0.0)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(f"{path}: damaged near {error}") from None
        self.trainer = Trainer(replace(config, generations=generations), language, state)
        if folder is not None and state is not None:
            self._restore(folder)
        is_over = self.trainer.generation >= generations
        if generations != config.generations and not (is_over and self._should_end()):
            if is_over and folder is not None:
                _set_results_aside(folder, folder / f"after-{generations}")
            self.trainer.end_at(config.generations)
        self._lineage = Lineage(folder, self.trainer.generation) if folder is not None and config.lineage else None

    def tell(self, scores: Scores, baseline: float | None, seconds: float, compiling: float = 0) -> None:
        """Take a step with these scores, and save it. Their searches took so many seconds, some of them compiling."""
        self._compile_seconds += compiling
        self.trainer.tell_scores(scores, baseline)
        self.seconds["evaluation"] += seconds
        self.seconds["niching"] += self.trainer.niching_seconds
        used = {"searches": scores.work.size, "work": int(scores.work.sum())}
        self.effort = {name: count + used[name] for name, count in self.effort.items()}
        self.save()

    def _should_end(self) -> bool:
        return self._ending.is_due(self.trainer, sum(self.seconds.values()), self._compile_seconds)

    def save(self) -> None:
        """The checkpoint goes before the files that follow from it, so those are never ahead of it."""
        if self.trainer.generation < self.trainer.config.generations and self._should_end():
            self.trainer.end_at(self.trainer.generation)
        if self.folder is None:
            return
        config, state = self.trainer.config, self.trainer.state
        if self._lineage and self.trainer.latest:
            self._lineage.add(self.trainer.latest)
        checkpoint = {
            "versions": versions(),
            "config": as_table(config),
            **state.as_json(),
            "effort": self.effort,
            "seconds": self.seconds,
            "compile_seconds": self._compile_seconds,
        }
        write_json(self.folder / CHECKPOINT, checkpoint)
        write_atomic(self.folder / HISTORY, self._history())
        self._write_rule(self.folder / RULE)

    def _restore(self, folder: Path) -> None:
        """Write again what is missing or stale. A rule that the run never had as its best may be the user's work."""
        if not (folder / HISTORY).exists() or (folder / HISTORY).read_bytes() != self._history().encode():
            write_atomic(folder / HISTORY, self._history())
        if (held := rule_in(folder / RULE, self.trainer.language)) != str(self.trainer.best_rule):
            leaders = [str(standings[0].rule) for standings in self.trainer.state.rounds]
            is_ours = held in (*leaders, *(record["best_rule"] for record in self.trainer.history))
            if not is_ours and (copy := keep_aside(folder / RULE)):
                warn(f"{folder / RULE} was not the checkpoint's rule, and is now {copy.name}")
            self._write_rule(folder / RULE)

    def _history(self) -> str:
        return "".join(json.dumps(record) + "\n" for record in self.trainer.history)

    def _write_rule(self, path: Path) -> None:
        config, rounds = self.trainer.config, self.trainer.state.rounds
        origin = f"best of generation {self.trainer.generation} of {config.generations}"
        if rounds:
            origin = f"{'winner' if self.trainer.done else 'leader'} of the race among {len(rounds[0])} finalists"
        method = config.method if isinstance(config.method, str) else "a composed method"
        write_rule(path, self.trainer.best_rule, f"{method}, seed {config.seed}, {origin}")


def rule_in(path: Path, language: Language) -> str | None:
    """As text. None if the file is missing or damaged."""
    with suppress(InputError):
        return str(parse_rule(path, language))
    return None


def fewest_generations(folder: Path) -> int:
    """That the run in it can still end after. One that is not over has already bred from its last."""
    if not (folder / CHECKPOINT).exists():
        return 1
    stored = read_json(folder / CHECKPOINT)
    return min(len(stored.get("history", ())) + 1, stored.get("config", {}).get("generations", 1))


def _set_results_aside(folder: Path, aside: Path) -> None:
    """What a shorter run ended with. Its rule stays too, until the next generation replaces it."""
    if not (aside / RULE).exists():
        write_atomic(aside / RULE, (folder / RULE).read_bytes())
    for name in (name for name in (VERDICT, PICTURE, FRONT) if (folder / name).exists()):
        shutil.rmtree(aside / name, ignore_errors=True)
        (folder / name).replace(aside / name)
