"""When the generations end before their number is reached: for time, or because progress has stalled."""

from dataclasses import dataclass

import numpy as np

from jaxgls.base.settings import bounded, validate
from jaxgls.problem.generator import SET_SIZE
from jaxgls.training.config import TrainConfig
from jaxgls.training.trainer import Trainer


@dataclass(frozen=True)
class Ending:
    """Neither belongs to the configuration, so a run that one has ended can go on under a looser one."""

    minutes: float | None = bounded(None, 0, kind=float)
    patience: int | None = bounded(None, 1, kind=int)

    def __post_init__(self) -> None:
        validate(self)

    def is_due(self, trainer: Trainer, seconds: float, compiling: float = 0) -> bool:
        """`seconds` have gone into the run so far. Those of `compiling` among them say nothing of its pace."""
        return trainer.generation > 0 and (self._has_stalled(trainer) or self._is_late(trainer, seconds, compiling))

    def _has_stalled(self, trainer: Trainer) -> bool:
        """Batches differ more than rules do, so the median rule is set against the baseline on the same batch."""
        if self.patience is None:
            return False
        medians = np.nan_to_num(trainer.against_baseline[:, 0], nan=np.inf)
        return len(medians) - 1 - int(np.argmin(medians)) >= self.patience

    def _is_late(self, trainer: Trainer, seconds: float, compiling: float) -> bool:
        """Whether one more generation would leave too little for the race and the verdict."""
        each = generation_searches(trainer.config, trainer.config.batch_size)
        in_all = (trainer.generation + 1) * each + sum(final_searches(trainer.config))
        expected = compiling + (seconds - compiling) * in_all / (trainer.generation * each)
        return self.minutes is not None and expected > 60 * self.minutes


def generation_searches(config: TrainConfig, batch_size: int) -> int:
    """The baseline runs beside the population."""
    return (config.population + 1) * batch_size


def final_length(config: TrainConfig) -> float:
    """Of a search of the race or the verdict, in a generation's shorter searches."""
    return config.race.length if config.race.batch_sizes else 1


def final_searches(config: TrainConfig) -> list[float]:
    """Of each round of the race, and then of the verdict, counted in a generation's searches."""
    counts = (*config.race.round_searches, 2 * (config.verdict_pairs or SET_SIZE))
    return [final_length(config) * searches for searches in counts]
