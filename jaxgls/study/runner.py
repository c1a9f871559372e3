"""Run a study seed by seed, or estimate how long that takes."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, get_driver, lanes_to_fill
from jaxgls.drivers.jobs import Watch
from jaxgls.evolution.folder import claim
from jaxgls.evolution.run import Run
from jaxgls.evolution.schedule import batch_sizes, monitoring_instances, training_instances
from jaxgls.evolution.trainer import Trainer
from jaxgls.evolution.training import advance_together, evaluate_as
from jaxgls.files import PathLike
from jaxgls.problem.generator import SET_SIZE
from jaxgls.study.config import StudyConfig
from jaxgls.study.monitoring import SEARCHES_A_CALL, Monitor
from jaxgls.study.results import read_results, tabulate, write_results

SAMPLE_ITERATIONS = 200  # longer searches are timed only so far


def searches_a_seed(config: StudyConfig) -> int:
    """Before repeated trees are taken out."""
    train = config.train
    batch = batch_sizes(train, SET_SIZE * train.instance_sets)[0]
    a_run = train.generations * (train.population * batch + SET_SIZE) + sum(train.race.round_searches)
    return len(config.methods) * a_run


def finished_seeds(folder: Path) -> set[int]:
    return set(read_results(folder).runs["seed"].tolist()) if (folder / "runs.csv").exists() else set()


def run_study(
    config: StudyConfig,
    out: PathLike,
    driver: DriverLike = None,
    watch: Watch | None = None,
    on_seeds: Callable[[set[int]], None] = lambda finished: None,
) -> None:
    """Train and monitor whole seeds, and rewrite the result tables after each. The same call resumes."""
    watch, driver = watch or Watch(), get_driver(driver)
    # Under a time limit, company would change a search's result.
    lanes = lanes_to_fill(driver) if config.train.time_limit is None else 0
    a_generation = len(config.methods) * config.train.population * config.train.batch_size
    seeds_at_once = config.seeds_at_once or max(1, math.ceil(lanes / a_generation))
    with claim(out, "study.json", config.identity(), StudyConfig().identity()) as folder:
        instances = training_instances(config.train)
        monitor = Monitor(folder / "monitoring", config.train, monitoring_instances(config.train))
        monitor.measure(config.baselines, driver, watch)

        def runs_of(seeds: list[int]) -> list[Run]:
            return [
                Run(folder / f"seed-{seed:03d}" / method, config.run_config(method, seed))
                for seed in seeds
                for method in config.methods
            ]

        finished = finished_seeds(folder)
        finished_runs = runs_of(sorted(finished))
        on_seeds(finished)
        while seeds := [seed for seed in range(config.seeds) if seed not in finished][:seeds_at_once]:
            runs = runs_of(seeds)
            for _ in advance_together(runs, instances, driver, watch):
                pass
            best_rules = [record["best_rule"] for run in runs for record in run.trainer.history]
            best_rules += [str(run.trainer.best_rule) for run in runs if run.trainer.state.rounds]
            monitor.measure(best_rules, driver, watch, max(lanes, seeds_at_once * SEARCHES_A_CALL))
            finished |= set(seeds)
            finished_runs += runs
            write_results(folder, tabulate(finished_runs, config.baselines, monitor))
            on_seeds(finished)


class Estimate(NamedTuple):
    searches: int
    seconds: float


def estimate(config: StudyConfig, seeds: int, driver: DriverLike = None) -> Estimate:
    """Time a sample of generation 0, and scale it to so many seeds. Repeated trees make the study faster."""
    train = config.train
    rules, instances = Trainer(train).ask()[:20], training_instances(train)[:SET_SIZE:9]
    evaluate_as(train, rules, instances, driver, None, Budget(0))  # compiles
    scale = max(1, min(train.budget.iteration_limit, train.budget.work_limit) / SAMPLE_ITERATIONS)
    sample = replace(train.budget.times(1 / scale), time_limit=train.time_limit)
    started = time.perf_counter()
    evaluate_as(train, rules, instances, driver, None, sample)
    seconds_a_search = scale * (time.perf_counter() - started) / (len(rules) * len(instances))
    searches = seeds * searches_a_seed(config)
    longer = seeds * len(config.methods) * sum(train.race.round_searches) * (train.race.length - 1)
    return Estimate(searches, (searches + longer) * seconds_a_search)
