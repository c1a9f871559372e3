"""Run a study seed by seed."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxgls.base.checks import checked_callable, checked_type
from jaxgls.base.files import PathLike
from jaxgls.drivers.choice import DriverLike, get_driver, lanes_to_fill
from jaxgls.drivers.jobs import Driver, Watch, checked_watch
from jaxgls.evolution.objects import with_own_objects
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.search.settings import SearchSettings
from jaxgls.storage.origins import Sources, guarding
from jaxgls.study.config import StudyConfig, checked_study
from jaxgls.study.instances import Instances
from jaxgls.study.manifest import claim_study
from jaxgls.study.monitoring import SEARCHES_A_CALL, Monitors
from jaxgls.study.results import Results, joined, read_results, run_keys, tabulate, write_results
from jaxgls.study.transfer import measure_transfer, other_sets
from jaxgls.training.config import TrainConfig
from jaxgls.training.run import Run
from jaxgls.training.runner import advance_together
from jaxgls.training.trainer import Trainer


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
    *,
    language: Language | None = None,
    instances: Sequence[Instance] | None = None,
    on_generation: Callable[[str, Trainer], None] = lambda arm, trainer: None,
) -> None:
    """Train and monitor a study's runs, seed by seed, and write the result tables. The same call resumes.

    The runs of a seed advance together, and rules that simplify to the same tree are searched once, though each counts
    as a search. To add to a finished study, only its CSV files, `study.json` and any `origins.json` need to be kept. An
    interruption can skip a call of `on_generation`, so keep measurements in a part's `memory["log"]`.

    Args:
        config: It may have more seeds or arms than the study in `out` has so far. Any module that it names is run.
        out: A folder.
        driver: As in `evaluate`.
        watch: For progress. Setting its `stop` raises `KeyboardInterrupt`.
        on_seeds: Called with the seeds that are finished, before more are run.
        language: With your own terminals and functions, in place of `config.language`.
        instances: Your own to train on, in place of `config.instances`.
        on_generation: Called with an arm's name and a run's `Trainer` after each generation or round of a race.

    Raises:
        InputError: If `out` holds another study, or a part of yours has a mistake.
    """
    given: dict[str, Any] = {"language": language, "instances": instances}
    checked_type("config", config, StudyConfig)
    config = replace(config, **{key: value for key, value in given.items() if value is not None})
    checked_callable("on_seeds", on_seeds)
    checked_callable("on_generation", on_generation)
    watch, driver, language = checked_watch(watch), get_driver(driver), checked_study(config)
    sets = Instances(config, language)
    others, lanes, seeds_at_once = other_sets(config, sets), _lanes(config, driver), seeds_together(config, driver)

    with claim_study(out, config, language, sets) as (folder, arms), ExitStack() as stack:
        monitors, results = Monitors(folder, config.train, sets, language), results_so_far(folder)
        begun = {path.parent.name for path in folder.glob("seed-*/*/checkpoint.json")}
        begun |= set() if results is None else set(results.runs["method"])
        sources = {arm: Sources(t.composition, t.initial_rules, arm in begun) for arm, t in config.trainings.items()}
        stack.enter_context(guarding(folder, sources, language))
        baselines = config.baselines if results is None else ()
        monitors.under(config.train.search).measure(baselines, driver, watch)
        while True:
            left = runs_left(config, results)
            seeds = sorted({seed for _, seed in left})
            on_seeds(set(range(config.seeds)) - set(seeds))
            if not left:
                break
            runs = {
                Run(folder / f"seed-{seed:03d}" / arm, _for_one_run(config.run_config(arm, seed)), language): arm
                for arm, seed in left
                if seed in seeds[:seeds_at_once]
            }
            for advanced in advance_together({run: sets.training(run.trainer.config) for run in runs}, driver, watch):
                for run in advanced:
                    on_generation(runs[run], run.trainer)
            for search, rules in _best_rules(list(runs)).items():
                monitors.under(search).measure(rules, driver, watch, max(lanes, seeds_at_once * SEARCHES_A_CALL))
            results = joined(results, tabulate(runs, baselines, config.train, monitors), arms)
            write_results(folder, results)
        assert results is not None  # a study has a seed and an arm
        for other in others:
            measure_transfer(folder, other, config, results.runs, monitors, driver, watch)


def _for_one_run(config: TrainConfig) -> TrainConfig:
    return replace(config, method=with_own_objects(config.method))


def _best_rules(runs: list[Run]) -> dict[SearchSettings, list[str]]:
    """Of each generation, and the winner of a race."""
    rules: dict[SearchSettings, list[str]] = defaultdict(list)
    for trainer in (run.trainer for run in runs):
        rules[trainer.config.search] += [record["best_rule"] for record in trainer.history]
        rules[trainer.config.search] += [str(trainer.best_rule)] if trainer.state.rounds else []
    return rules
