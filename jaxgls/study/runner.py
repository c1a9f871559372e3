"""Run a study seed by seed."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from jaxgls.base.checks import checked_callable, checked_type
from jaxgls.base.files import PathLike
from jaxgls.drivers.choice import DriverLike, get_driver, lanes_to_fill
from jaxgls.drivers.jobs import Driver, Watch, checked_watch
from jaxgls.search.settings import SearchSettings
from jaxgls.storage.origins import check_origins
from jaxgls.study.config import StudyConfig
from jaxgls.study.manifest import claim_study
from jaxgls.study.monitoring import SEARCHES_A_CALL, Monitors
from jaxgls.study.results import Results, joined, read_results, run_keys, tabulate, write_results
from jaxgls.study.transfer import measure_transfer, other_sets
from jaxgls.training.run import Run
from jaxgls.training.runner import advance_together
from jaxgls.training.schedule import training_instances


def results_so_far(folder: Path | None) -> Results | None:
    return read_results(folder) if folder is not None and (folder / "runs.csv").exists() else None


def runs_left(config: StudyConfig, results: Results | None) -> list[tuple[str, int]]:
    """Arms and seeds, in order of seed."""
    finished = set() if results is None else set(run_keys(results.runs))
    return [(arm, seed) for seed in range(config.seeds) for arm in config.trainings if (arm, seed) not in finished]


def _lanes(config: StudyConfig, driver: Driver) -> int:
    """Under a time limit, company would change a search's result."""
    return 0 if any(train.time_limit for train in (config.train, *config.trainings.values())) else lanes_to_fill(driver)


def searches_a_generation(config: StudyConfig) -> int:
    """Of one seed."""
    return sum(train.population * train.batch_size for train in config.trainings.values())


def seeds_together(config: StudyConfig, driver: Driver) -> int:
    return config.seeds_at_once or max(1, math.ceil(_lanes(config, driver) / searches_a_generation(config)))


def run_study(
    config: StudyConfig,
    out: PathLike,
    driver: DriverLike = None,
    watch: Watch | None = None,
    on_seeds: Callable[[set[int]], None] = lambda finished: None,
) -> None:
    """Train and monitor a study's runs, seed by seed, and write the result tables. The same call resumes.

    Args:
        config: It may have more seeds or arms than the study in `out` has so far.
        out: A folder.
        driver: As in `evaluate`.
        watch: For progress. Setting its `stop` raises `KeyboardInterrupt`.
        on_seeds: Called with the seeds that are finished, before more are run.

    Raises:
        InputError: If `out` holds another study.
    """
    checked_type("config", config, StudyConfig)
    checked_callable("on_seeds", on_seeds)
    watch, driver, others = checked_watch(watch), get_driver(driver), other_sets(config)
    lanes, seeds_at_once = _lanes(config, driver), seeds_together(config, driver)

    with claim_study(out, config) as (folder, arms):
        monitors = Monitors(folder, config.train)
        results = results_so_far(folder)
        finished = set() if results is None else set(results.runs["method"])
        for arm, train in config.trainings.items():
            check_origins(
                folder,
                arm,
                train.composition,
                train.initial_rules,
                arm in finished or any(folder.glob(f"seed-*/{arm}/checkpoint.json")),
            )
        baselines = config.baselines if results is None else ()
        monitors.under(config.train.search).measure(baselines, driver, watch)
        while True:
            left = runs_left(config, results)
            seeds = sorted({seed for _, seed in left})
            on_seeds(set(range(config.seeds)) - set(seeds))
            if not left:
                break
            runs = [
                (arm, Run(folder / f"seed-{seed:03d}" / arm, config.run_config(arm, seed)))
                for arm, seed in left
                if seed in seeds[:seeds_at_once]
            ]
            for _ in advance_together({run: training_instances(run.trainer.config) for _, run in runs}, driver, watch):
                pass
            for search, rules in _best_rules([run for _, run in runs]).items():
                monitors.under(search).measure(rules, driver, watch, max(lanes, seeds_at_once * SEARCHES_A_CALL))
            results = joined(results, tabulate(runs, baselines, config.train, monitors), arms)
            write_results(folder, results)
        assert results is not None  # a study has a seed and an arm
        for other in others:
            measure_transfer(folder, other, config, results.runs, monitors, driver, watch)


def _best_rules(runs: list[Run]) -> dict[SearchSettings, list[str]]:
    """Of each generation, and the winner of a race."""
    rules: dict[SearchSettings, list[str]] = defaultdict(list)
    for trainer in (run.trainer for run in runs):
        rules[trainer.config.search] += [record["best_rule"] for record in trainer.history]
        rules[trainer.config.search] += [str(trainer.best_rule)] if trainer.state.rounds else []
    return rules
