"""`train`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxgls.base.functions import culprits
from jaxgls.cli import options
from jaxgls.cli.display import describe_contrast, progress_bar, say, say_if_too_small
from jaxgls.problem.formats.vrp_file import instance_files, read_folder, read_instance
from jaxgls.problem.generator import SET_SIZE
from jaxgls.rules.simplify import simplify

if TYPE_CHECKING:
    from jaxgls.problem.instance import Instance
    from jaxgls.training.config import TrainConfig
    from jaxgls.training.runner import Training
    from jaxgls.training.trainer import Trainer

METHOD_HELP = (
    "The paper's gpgls, fn-fixed, bn-fixed-0.2, bn-fixed-0.5, bn-adaptive or bn-size-aware; or lexicase, "
    "double-tournament, parsimony or map-elites. Default: the preset's."
)
PRESET_HELP = "practical, large for sub-problems, or tours; or the paper's protocol as quick, standard or paper."


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError, MemoryError):
        say("Stopped. Finished generations are saved, and the same command resumes.")
        raise
    except Exception as error:
        if culprits(error):
            say("Stopped. Finished generations are saved, and once your code is mended the same command resumes.")
        raise


def train(
    out: Annotated[Path, Option(help="Folder for this run. The same command resumes it.")],
    method: Annotated[str | None, Option(help=METHOD_HELP)] = None,
    preset: Annotated[str, Option(help=PRESET_HELP)] = "standard",
    seed: Annotated[int | None, Option(help="Default: 0.")] = None,
    work: options.WorkOption = None,
    strategy: Annotated[options.Strategy | None, Option(help="The search to learn for. Default: the preset's.")] = None,
    instances: Annotated[Path | None, Option(help="A folder of .vrp or .tsp files. Default: generated ones.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file. It overrides the preset, and flags override it.")] = None,
    search: options.SearchOption = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
    scheduler: options.SchedulerOption = None,
    generations: Annotated[int | None, Option(help="Default: the preset's. More go on from a finished run.")] = None,
    minutes: Annotated[float | None, Option(help="End the generations in time to finish within about this.")] = None,
    patience: Annotated[int | None, Option(help="End them after so many without progress.")] = None,
    front: Annotated[bool, Option("--front", help="Also judge smaller rules, and write them to OUT/front.")] = False,
    lineage: Annotated[bool, Option("--lineage", help="Keep every generation in OUT/lineage.csv.")] = False,
) -> None:
    """Evolve a rule, then compare it on unseen instances with kgls, or for subproblems with learned.

    A --config that names parts as "module:function" is a program: this command runs those modules.
    """
    from jaxgls.drivers.jobs import Watch
    from jaxgls.training import runner
    from jaxgls.training.config import TrainConfig
    from jaxgls.training.ending import final_length, final_searches, generation_searches
    from jaxgls.training.schedule import batch_sizes

    settings = options.configured(TrainConfig.preset(preset), config, search)
    flags = {
        "method": method,
        "seed": seed,
        "work": work,
        "generations": generations,
        "strategy": strategy and strategy.value,
        "lineage": lineage or None,
    }
    settings = settings.overridden({key: value for key, value in flags.items() if value is not None})
    options.say_what_runs(config)
    language = options.language_in(config)
    own = None if instances is None else _own_instances(instances, rounding.value, out)

    batches = batch_sizes(settings, len(own) if own else SET_SIZE * settings.instance_sets)
    # The bar counts a generation's searches as one each, and the longer ones after them as more.
    steps: list[float] = [generation_searches(settings, batch) for batch in batches[: settings.generations]]
    steps += final_searches(settings)
    with (
        options.open_driver(driver, threads, memory, scheduler) as chosen,
        resumable(),
        progress_bar("training", sum(steps)) as (bar, task),
    ):
        weight = 1.0

        def show(trainer: "Trainer") -> None:
            nonlocal weight
            weight = final_length(settings) if trainer.racing or trainer.done else 1
            doing = "comparing" if trainer.done else "racing" if trainer.racing else "training"
            skipped = settings.generations - trainer.config.generations
            bar.update(task, completed=sum(steps[: trainer.step + skipped]), description=doing)
            if trainer.step:
                say(_describe_step(trainer))
            if skipped and not trainer.state.rounds:
                say(f"Leaving out {skipped} generation(s); with more --minutes or --patience, the command goes on")

        watch = Watch(on_finished=lambda searches: bar.advance(task, weight * searches))
        result = runner.train(
            settings,
            out,
            own,
            language=language,
            driver=chosen,
            watch=watch,
            on_generation=show,
            minutes=minutes,
            patience=patience,
            front=front,
        )
    say(f"Wrote {out / 'best.rule'}, {out / 'history.jsonl'} and {out / runner.PICTURE}")
    _print_result(result, settings, preset)
    if front:
        _print_front(out / runner.FRONT / runner.TABLE)


def _own_instances(folder: Path, rounding: str, out: Path) -> list["Instance"]:
    """Earlier releases also read hidden folders, and a run that one of them began goes on with what it had."""
    from jaxgls.storage.folder import read_json
    from jaxgls.training.runner import digest_of

    if (out / "run.json").exists() and (paths := instance_files(folder, True)) != instance_files(folder):
        found = [read_instance(path, rounding) for path in paths]
        if read_json(out / "run.json").get("config", {}).get("instances") == digest_of(found):
            return found
    return read_folder(folder, rounding)


def _describe_step(trainer: "Trainer") -> str:
    if trainer.state.rounds:
        rounds, sizes = trainer.state.rounds, trainer.config.race.batch_sizes
        return (
            f"race {len(rounds)}: {len(rounds[-1])} rules on {sum(sizes[: len(rounds)])} searches each; "
            f"the leader has {trainer.best_rule.size} nodes"
        )
    record, (median, best) = trainer.history[-1], trainer.against_baseline[-1]
    standing = f"against {trainer.config.baseline} on this batch, median {median:+.2f}%, best {best:+.2f}%"
    if trainer.state.baseline_fitness[-1] is None:
        standing = f"best fitness {record['best_fitness']:.5f}"
    return (
        f"generation {trainer.generation}/{trainer.config.generations}: {standing}; "
        f"median size {record['median_size']:g}, archive share {record['archive_share']:g}"
    )


def _print_result(result: "Training", settings: "TrainConfig", preset: str) -> None:
    print(f"Best rule: {result.best_rule}")
    if simplify(result.best_rule) != result.best_rule:
        print(f"Simplified: {simplify(result.best_rule)}")
    basis = f"{result.compared_on}, at {settings.final_budget} a search"
    print(f"Cost against {settings.baseline} on {basis}: {describe_contrast(result.comparison)}", flush=True)
    say_if_too_small([result.comparison])
    if result.comparison.change > 0 and preset != "practical" and not settings.race.batch_sizes:
        say(
            "This protocol keeps the luckiest rule of one small batch. For a rule to use, train with --preset practical"
        )


def _print_front(path: Path) -> None:
    from jaxgls.base.tables import read_csv

    print(f"The front of size against cost, with its rule files and picture in {path.parent}:")
    for row in read_csv(path).query("on_front").itertuples():
        print(f"{row.size:4} nodes  {row.change:+.3f}%  {row.rule}")
