"""How many searches a study takes, and how long."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike
from jaxgls.evolution.config import TrainConfig
from jaxgls.evolution.schedule import batch_sizes, training_instances
from jaxgls.evolution.trainer import Trainer
from jaxgls.evolution.training import evaluate_as
from jaxgls.problem.generator import SET_SIZE
from jaxgls.study.config import StudyConfig

SAMPLE_ITERATIONS = 200  # longer searches are timed only so far


class Estimate(NamedTuple):
    searches: int
    seconds: float


def searches_a_run(train: TrainConfig) -> int:
    """With its monitoring, and before repeated trees are taken out."""
    batch = batch_sizes(train, SET_SIZE * train.instance_sets)[0]
    return train.generations * (train.population * batch + SET_SIZE) + sum(train.race.round_searches)


def searches_a_seed(config: StudyConfig) -> int:
    return sum(map(searches_a_run, config.trainings.values()))


def estimate(config: StudyConfig, runs: Sequence[tuple[str, int]], driver: DriverLike = None) -> Estimate:
    """Time a sample of generation 0, and scale it to these runs. Repeated trees make the study faster."""
    searches, seconds = 0, 0.0
    for train, count in Counter(replace(config.trainings[arm], method="gpgls") for arm, _ in runs).items():
        longer = sum(train.race.round_searches) * (train.race.length - 1)
        searches += count * searches_a_run(train)
        seconds += count * (searches_a_run(train) + longer) * _seconds_a_search(train, driver)
    return Estimate(searches, seconds)


def _seconds_a_search(train: TrainConfig, driver: DriverLike) -> float:
    rules, instances = Trainer(train).ask()[:20], training_instances(train)[:SET_SIZE:9]
    evaluate_as(train, rules, instances, driver, None, Budget(0))  # compiles
    scale = max(1, min(train.budget.iteration_limit, train.budget.work_limit) / SAMPLE_ITERATIONS)
    if train.strategy != "single":  # a short search would be mostly its start
        rules, scale = rules[:2], 1
    sample = replace(train.budget.times(1 / scale), time_limit=train.time_limit)
    started = time.perf_counter()
    evaluate_as(train, rules, instances, driver, None, sample)
    return scale * (time.perf_counter() - started) / (len(rules) * len(instances))
