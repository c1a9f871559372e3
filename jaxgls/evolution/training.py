"""Training with the built-in evaluator: one run, or many that share its calls."""

import dataclasses
import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.errors import InputError
from jaxgls.evaluation.comparison import Contrast, contrasts
from jaxgls.evaluation.scores import Scores, evaluate
from jaxgls.evolution.config import TrainConfig
from jaxgls.evolution.folder import claim, read_json, write_json
from jaxgls.evolution.run import Run
from jaxgls.evolution.schedule import fresh_instances, training_instances, unseen_instances
from jaxgls.evolution.trainer import Record, Trainer
from jaxgls.files import PathLike
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import Rule

MIN_HELD_OUT = 10  # with fewer of a user's instances unseen, generated ones judge the rule


class Training(NamedTuple):
    best_rule: Rule
    history: list[Record]
    comparison: Contrast  # against kgls
    compared_on: str


def evaluate_as(
    config: TrainConfig,
    rules: Sequence[RuleLike],
    instances: Sequence[Instance],
    driver: DriverLike,
    watch: Watch | None,
) -> Scores:
    """`evaluate` with a configuration's budget and search. A stopped evaluation must not be learned from."""
    scores = evaluate(
        rules, instances, config.iterations, driver, time_limit=config.time_limit, settings=config.search, watch=watch
    )
    if watch is not None and watch.stop.is_set():
        raise KeyboardInterrupt
    return scores


def advance_together(
    runs: Sequence[Run], instances: Sequence[Instance], driver: DriverLike, watch: Watch | None
) -> Iterator[list[Run]]:
    """Finish runs that share a schedule, with one evaluator call a generation. Yields those just advanced."""
    while unfinished := [run for run in runs if not run.trainer.done]:
        # An interruption may have saved some runs a generation ahead of the others.
        generation = min(run.trainer.generation for run in unfinished)
        due = [run for run in unfinished if run.trainer.generation == generation]
        leader = due[0].trainer
        started = time.perf_counter()
        rules = [rule for run in due for rule in run.trainer.ask()]
        scores = evaluate_as(leader.config, rules, leader.batch(instances), driver, watch)
        seconds = time.perf_counter() - started
        shares = zip(due, np.split(scores.fitness, len(due)), np.split(scores.descriptors, len(due)), strict=True)
        for run, fitness, descriptors in shares:
            run.trainer.tell(fitness, descriptors)
            run.seconds["evaluation"] += seconds / len(due)
            run.seconds["niching"] += run.trainer.niching_seconds
            run.save()
        yield due


def train(
    config: TrainConfig | None = None,
    out: PathLike | None = None,
    instances: Sequence[Instance] | None = None,
    *,
    language: Language = STANDARD,
    driver: DriverLike = None,
    watch: Watch | None = None,
    on_generation: Callable[[Trainer], None] = lambda trainer: None,
) -> Training:
    """Train a rule, then compare it with `kgls` on unseen instances. With `out`, the same call resumes.

    `on_generation` is called before the first generation and after each.
    """
    config = config or TrainConfig()
    Trainer(config, language)  # refuses a bad terminal or rule before a folder is claimed for it
    if instances is not None and not len(instances):
        raise InputError("there are no instances to train on")
    identity = {
        **dataclasses.asdict(config),
        "instances": "generated" if instances is None else _digest(instances),
        "additions": language.additions,
    }
    with nullcontext() if out is None else claim(out, "run.json", identity) as folder:
        run = Run(folder, config, language)
        on_generation(run.trainer)
        for _ in advance_together([run], instances or training_instances(config), driver, watch):
            on_generation(run.trainer)
        if folder is not None and (folder / "comparison.json").exists():
            stored = read_json(folder / "comparison.json")
            comparison = Contrast.from_json(stored)
            return Training(run.trainer.best_rule, run.trainer.history, comparison, stored["compared_on"])
        training = _judge(run.trainer, instances, driver, watch)
        if folder is not None:
            write_json(
                folder / "comparison.json", {**training.comparison.as_json(), "compared_on": training.compared_on}
            )
        return training


def _digest(instances: Sequence[Instance]) -> str:
    return hashlib.sha256("".join(instance.fingerprint for instance in instances).encode()).hexdigest()[:12]


def _judge(trainer: Trainer, instances: Sequence[Instance] | None, driver: DriverLike, watch: Watch | None) -> Training:
    config = trainer.config
    unseen, source = unseen_instances(config, instances or []), "instances of yours that training never used"
    if len(unseen) < MIN_HELD_OUT:
        unseen = fresh_instances(config, instances or [])
        source = f"unseen generated instances of {config.customers} customers"
    baseline = parse_rule("kgls", trainer.language)
    scores = evaluate_as(config, [baseline, trainer.best_rule], unseen, driver, watch)
    (comparison,) = contrasts(["kgls", str(trainer.best_rule)], scores.costs)
    return Training(trainer.best_rule, trainer.history, comparison, f"{len(unseen)} {source}")
