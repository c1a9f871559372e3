"""How many searches a study takes, and how long."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, accelerators_of, get_driver
from jaxgls.drivers.jobs import Driver
from jaxgls.drivers.together import Together
from jaxgls.problem.generator import SET_SIZE
from jaxgls.rules.simplify import simplify
from jaxgls.solving.strategies import strategy_named
from jaxgls.study.config import StudyConfig, checked_study
from jaxgls.study.instances import Instances
from jaxgls.study.runner import searches_a_generation, seeds_together
from jaxgls.training.config import TrainConfig
from jaxgls.training.runner import evaluate_as
from jaxgls.training.schedule import batch_sizes
from jaxgls.training.trainer import Trainer

SAMPLE_ITERATIONS, FEWEST_ITERATIONS = 200, 30  # longer searches are timed only so far: a few of them, or a pool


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
    searches, seconds, driver = 0, 0.0, get_driver(driver)
    sets = Instances(config, language := checked_study(config))
    at_once = searches_a_generation(config) * min(seeds_together(config, driver), len({seed for _, seed in runs}))
    for train, count in Counter(replace(config.trainings[arm], method="gpgls") for arm, _ in runs).items():
        trainer = Trainer(train, language)
        longer = sum(train.race.round_searches) * (train.race.length - 1)
        searches += count * searches_a_run(train)
        seconds += count * (searches_a_run(train) + longer) * _seconds_a_search(trainer, sets, driver, at_once)
    return Estimate(searches, seconds)


def _seconds_a_search(trainer: Trainer, sets: Instances, driver: Driver, at_once: int) -> float:
    """A pool's round takes as long whether or not it is full, so a pool is timed with as many searches as the run's."""
    train, is_one_lane = trainer.config, strategy_named(trainer.config.strategy).is_one_lane
    rules = list(dict.fromkeys(map(simplify, trainer.ask())))[: 20 if is_one_lane else 2]
    instances, length = (
        sets.training(train)[:SET_SIZE:9],
        min(train.budget.iteration_limit, train.budget.work_limit),
    )
    laps = 1
    if accelerators_of(driver) and is_one_lane:
        laps = max(1, at_once // (len(rules) * len(instances)))
        driver = replace(driver, waits_for_pools=True) if isinstance(driver, Together) else driver
    seeds = [lap for lap in range(laps) for _ in instances]

    def timed(budget: Budget) -> float:
        started = time.perf_counter()
        evaluate_as(train, rules, instances * laps, driver, None, replace(budget, time_limit=train.time_limit), seeds)
        return (time.perf_counter() - started) / (len(rules) * len(seeds))

    timed(Budget(0))  # compiles
    # A strategy's short search would be another search.
    scale = max(1, length / max(FEWEST_ITERATIONS, SAMPLE_ITERATIONS / laps)) if is_one_lane else 1
    start, sample = timed(Budget(0)), timed(train.budget.times(1 / scale))
    return sample + (scale - 1) * max(sample - start, sample / 2)
