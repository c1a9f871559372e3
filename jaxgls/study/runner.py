"""Run a study seed by seed, or estimate how long that takes."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.evolution.folder import claim
from jaxgls.evolution.run import Run
from jaxgls.evolution.schedule import monitoring_instances, training_instances
from jaxgls.evolution.trainer import Trainer
from jaxgls.evolution.training import advance_together, evaluate_as
from jaxgls.files import PathLike
from jaxgls.problem.generator import SET_SIZE
from jaxgls.study.config import StudyConfig
from jaxgls.study.monitoring import Monitor
from jaxgls.study.results import read_results, tabulate, write_results


def searches_a_seed(config: StudyConfig) -> int:
    """Before repeated trees are taken out."""
    train = config.train
    batch = min(train.batch_size, SET_SIZE * train.instance_sets)
    return len(config.methods) * train.generations * (train.population * batch + SET_SIZE)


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
    watch = watch or Watch()
    with claim(out, "study.json", config.identity()) as folder:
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
        while seeds := [seed for seed in range(config.seeds) if seed not in finished][: config.seeds_at_once]:
            runs = runs_of(seeds)
            for _ in advance_together(runs, instances, driver, watch):
                pass
            best_rules = (record["best_rule"] for run in runs for record in run.trainer.history)
            monitor.measure(best_rules, driver, watch, scale=config.seeds_at_once)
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
    sample_iterations = min(train.iterations, 200)
    sample = replace(train, iterations=sample_iterations)
    rules, instances = Trainer(train).ask()[:20], training_instances(train)[::9]
    evaluate_as(replace(train, iterations=0), rules, instances, driver, None)  # compiles
    started = time.perf_counter()
    evaluate_as(sample, rules, instances, driver, None)
    seconds_a_search = (time.perf_counter() - started) / (len(rules) * len(instances))
    seconds_a_search *= max(train.iterations, 1) / max(sample_iterations, 1)
    searches = seeds * searches_a_seed(config)
    return Estimate(searches, searches * seconds_a_search)
