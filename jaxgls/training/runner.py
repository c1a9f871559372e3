"""Training with the built-in evaluator: one run, or many that share its calls."""

import dataclasses
import hashlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from jaxgls.base.checks import checked_callable, checked_flag
from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike
from jaxgls.base.settings import as_table
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DriverLike, get_driver
from jaxgls.drivers.jobs import Watch, checked_watch
from jaxgls.evaluation.comparison import Contrast, contrasts
from jaxgls.evaluation.scores import Scores, evaluate
from jaxgls.niching import Method
from jaxgls.plots.saving import save_figure
from jaxgls.plots.training import training_figure
from jaxgls.problem.instance import Instance, checked_instances
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule
from jaxgls.storage.folder import claim, read_json, write_json
from jaxgls.storage.origins import Sources, guarding
from jaxgls.training.config import TrainConfig
from jaxgls.training.ending import Ending
from jaxgls.training.front import TABLE, candidates, is_picture, is_whole, write_front
from jaxgls.training.history import Record
from jaxgls.training.holdout import split
from jaxgls.training.run import CHECKPOINT, FRONT, PICTURE, VERDICT, Run, fewest_generations
from jaxgls.training.schedule import Batch
from jaxgls.training.trainer import Trainer, check_instances
from jaxgls.xla.compile_clock import compile_clock


class Training(NamedTuple):
    """What `train` found.

    Attributes:
        best_rule: The race's winner, or the last generation's fittest.
        history: A dict for each generation, as in `history.jsonl`.
        comparison: That rule against the baseline, on instances that training never used.
        compared_on: Which those were, in words.
    """

    best_rule: Rule
    history: list[Record]
    comparison: Contrast
    compared_on: str


def evaluate_as(
    config: TrainConfig,
    rules: Sequence[RuleLike],
    instances: Sequence[Instance],
    driver: DriverLike,
    watch: Watch | None,
    budget: Budget | None = None,
    seeds: Sequence[int] | None = None,
) -> Scores:
    """`evaluate` with a configuration's budget and search. A stopped evaluation must not be learned from."""
    limits = dataclasses.asdict(budget or config.budget)
    limits["strategy"] = config.strategy
    stop = (watch or Watch()).stop
    if not stop.is_set():
        scores = evaluate(rules, instances, driver=driver, seeds=seeds, settings=config.search, watch=watch, **limits)
    if stop.is_set():
        raise KeyboardInterrupt
    return scores


def advance_together(
    runs: Mapping[Run, Sequence[Instance]], driver: DriverLike, watch: Watch | None
) -> Iterator[list[Run]]:
    """Finish runs, each on its instances. Those with the same batch share a call. Yields those just advanced."""
    while unfinished := [run for run in runs if not run.trainer.done]:
        # An interruption may have saved some runs a step ahead of the others.
        step = min(run.trainer.step for run in unfinished)
        calls: dict[tuple, list[Run]] = defaultdict(list)
        for run in (run for run in unfinished if run.trainer.step == step):
            trainer, instances = run.trainer, runs[run]
            batch = tuple(trainer.batch(instances)), tuple(trainer.seeds(instances))
            calls[*batch, trainer.racing, trainer.budget, trainer.config.search, trainer.config.strategy].append(run)
        for (instances, seeds, *_), due in calls.items():
            _advance(due, instances, seeds, driver, watch)
            yield due


def _advance(
    runs: Sequence[Run], batch: Sequence[Instance], seeds: Sequence[int], driver: DriverLike, watch: Watch | None
) -> None:
    leader, started = runs[0].trainer, time.perf_counter()
    fields = [run.trainer.ask() for run in runs]
    baseline = [] if leader.racing else [parse_rule(leader.config.baseline, leader.language)]
    rules = [rule for field in (*fields, baseline) for rule in field]
    with compile_clock() as compiling:
        scores = evaluate_as(leader.config, rules, batch, driver, watch, leader.budget, seeds)
    seconds, ends = time.perf_counter() - started, accumulate(map(len, fields), initial=0)
    owns = [scores.of_rules(*rows) for rows in pairwise(ends)]
    weights = [(own.work + 1).sum() for own in owns]  # a search costs about a unit of work before it begins
    for run, own, weight in zip(runs, owns, weights, strict=True):
        share = float(weight / sum(weights))
        run.tell(own, scores.fitness[-1] if baseline else None, share * seconds, share * compiling())


def train(
    config: TrainConfig | None = None,
    out: PathLike | None = None,
    instances: Sequence[Instance] | None = None,
    *,
    language: Language = STANDARD,
    driver: DriverLike = None,
    watch: Watch | None = None,
    on_generation: Callable[[Trainer], None] = lambda trainer: None,
    minutes: float | None = None,
    patience: int | None = None,
    front: bool = False,
) -> Training:
    """Evolve a rule, then compare it with the baseline on instances that training never used.

    The comparison has the race's budget, if there is a race. With `verdict_pairs`, it uses so many new generated
    instances; or a third of your own, which are kept from training, with enough seeds to make the pairs. Without, it
    uses those of your own that no batch used if there are ten or more, and else 90 generated ones.

    When a finished run goes on, what it ended with is kept in a folder such as `after-14`. A run of another strategy
    than "single" that was begun with other code resumes, and says so.

    Args:
        config: Default: `TrainConfig()`, the paper's protocol. `TrainConfig.preset("practical")` gives better rules.
        out: A folder for the checkpoint, `best.rule` and `run.png`. The same call resumes the run in it, and one with
            other `generations` ends there, unless the run is past them.
        instances: Your own. Default: generated ones.
        language: With your own terminals and functions.
        driver: "fused", "batched", or a `Fused`, `Batched` or `Cluster`. Default: the cores and any GPUs.
        watch: For progress. Setting its `stop` raises `KeyboardInterrupt`.
        on_generation: Called before the first generation, after each, and after each round of a race.
        minutes: End the generations in time for the race and the verdict to finish within about this long.
        patience: End them once the median rule has not bettered its record against the baseline for so many.
        front: Also compare rules of other sizes with the baseline, and write them to `out/front`.

    Raises:
        InputError: If `out` holds another run, or an instance cannot be searched. Both are found before any search.
    """
    # All that can be refused is, before a folder is claimed for it.
    config = Trainer(config, language).config
    driver, watch = get_driver(driver), checked_watch(watch)
    checked_callable("on_generation", on_generation)
    ending = Ending(minutes, patience)
    if checked_flag("front", front) and out is None:
        raise InputError("the front is written to files, so it needs a folder as `out`")
    if config.lineage and out is None:
        raise InputError("the lineage is written to a file, so it needs a folder as `out`")
    instances = None if instances is None else checked_instances("instances", instances)
    if instances == []:
        raise InputError("there are no instances to train on")
    check_instances(config, language, instances or [])
    identity = {
        **as_table(config),
        "instances": "generated" if instances is None else digest_of(instances),
        "additions": language.additions,
    }
    defaults = as_table(TrainConfig()) | {"method": as_table(Method())}
    lowest = {"generations": fewest_generations}
    claimed = nullcontext() if out is None else claim(out, "run.json", identity, defaults, [config.strategy], lowest)
    with claimed as folder, ExitStack() as stack:
        if folder is not None:
            sources = Sources(config.composition, config.initial_rules, (folder / CHECKPOINT).exists())
            stack.enter_context(guarding(folder, {"": sources}, language))
        run, parts = Run(folder, config, language, ending), split(config, instances)
        on_generation(trainer := run.trainer)
        for _ in advance_together({run: parts.training}, driver, watch):
            on_generation(trainer)
        if trainer.config.generations != config.generations:  # an early end has left more of them unused
            parts = split(trainer.config, instances)
        judge, stored = partial(_judge, trainer, parts.judging, driver, watch), folder and _verdict_in(folder, trainer)
        comparison, compared_on = stored or (judge([trainer.best_rule])[0], parts.description)
        if folder is not None and not stored:
            for stale in (folder / PICTURE, folder / FRONT / TABLE):
                stale.unlink(missing_ok=True)
            write_json(folder / VERDICT, {**comparison.as_json(), "compared_on": compared_on})
        if folder is not None and not is_picture(folder / PICTURE):
            _draw(trainer, comparison, folder / PICTURE)
        if front and folder is not None and not is_whole(folder / FRONT, trainer.language):
            write_front(folder / FRONT, rules := candidates(trainer), judge(rules))
        return Training(trainer.best_rule, trainer.history, comparison, compared_on)


def _verdict_in(folder: Path, trainer: Trainer) -> tuple[Contrast, str] | None:
    """None if it is missing or damaged, or is about another rule."""
    with suppress(InputError, KeyError, TypeError):
        stored = read_json(folder / VERDICT)
        if stored["rule"] == str(trainer.best_rule):
            return Contrast.from_json(stored), stored["compared_on"]
    return None


def digest_of(instances: Sequence[Instance]) -> str:
    return hashlib.sha256("".join(instance.fingerprint for instance in instances).encode()).hexdigest()[:12]


def _judge(trainer: Trainer, judging: Batch, driver: DriverLike, watch: Watch, rules: list[Rule]) -> list[Contrast]:
    config, entrants = trainer.config, [parse_rule(trainer.config.baseline, trainer.language), *rules]
    scores = evaluate_as(config, entrants, judging.instances, driver, watch, config.final_budget, judging.seeds)
    return contrasts([config.baseline, *map(str, rules)], scores.costs)


def _draw(trainer: Trainer, comparison: Contrast, path: Path) -> None:
    verdict = comparison.change, comparison.low, comparison.high
    rule, baseline = simplify(trainer.best_rule), trainer.config.baseline
    save_figure(training_figure(trainer.history, trainer.against_baseline, rule, verdict, baseline), path)
