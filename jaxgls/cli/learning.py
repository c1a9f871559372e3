"""`train` and `tune`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxgls.cli import options
from jaxgls.cli.display import counting_searches, describe_contrast, progress_bar, say
from jaxgls.errors import InputError
from jaxgls.files import naming
from jaxgls.problem.generator import SET_SIZE, generate_instances
from jaxgls.problem.vrp_file import read_folder
from jaxgls.rules.library import parse_rule, write_rule
from jaxgls.rules.simplify import simplify
from jaxgls.settings import read_toml, updated

METHOD_HELP = "gpgls, fn-fixed, bn-fixed-0.2, bn-fixed-0.5, bn-adaptive (the default) or bn-size-aware."
TUNING_SEEDS = (101, 102, 103)  # of the generated sets: one to learn on and two held out


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError):
        say("Stopped. Finished generations are saved, and the same command resumes.")
        raise


def train(
    out: Annotated[Path, Option(help="Folder for this run. The same command resumes it.")],
    method: Annotated[str | None, Option(help=METHOD_HELP)] = None,
    preset: Annotated[str, Option(help="quick, standard or paper.")] = "standard",
    seed: Annotated[int | None, Option(help="Default: 0.")] = None,
    instances: Annotated[Path | None, Option(help="A folder of .vrp files. Default: generated ones.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file. It overrides the preset, and flags override it.")] = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
) -> None:
    """Evolve a rule, then compare it with kgls on unseen instances."""
    from jaxgls.evolution import training
    from jaxgls.evolution.config import TrainConfig
    from jaxgls.evolution.trainer import Trainer

    settings = TrainConfig.preset(preset)
    if config is not None:
        table = read_toml(config)
        with naming(config):
            settings = updated(settings, table)
    settings = updated(
        settings, {key: value for key, value in {"method": method, "seed": seed}.items() if value is not None}
    )
    own = None if instances is None else read_folder(instances, rounding.value)
    chosen = options.open_driver(driver, threads, memory)
    a_generation = settings.population * min(
        settings.batch_size, len(own) if own else SET_SIZE * settings.instance_sets
    )
    with (
        resumable(),
        progress_bar("training", settings.generations * a_generation + 2 * SET_SIZE) as (bar, task),
    ):

        def show(trainer: Trainer) -> None:
            bar.update(
                task,
                completed=trainer.generation * a_generation,
                description="comparing" if trainer.done else "training",
            )
            for record in trainer.history[-1:]:
                say(
                    f"generation {trainer.generation}/{settings.generations}: "
                    f"best fitness {record['best_fitness']:.5f}, "
                    f"median size {record['median_size']:g}, archive share {record['archive_share']:g}"
                )

        result = training.train(
            settings, out, own, driver=chosen, watch=counting_searches(bar, task), on_generation=show
        )
    print(f"Best rule: {result.best_rule}")
    if simplify(result.best_rule) != result.best_rule:
        print(f"Simplified: {simplify(result.best_rule)}")
    print(f"Cost against kgls on {result.compared_on}: {describe_contrast(result.comparison)}")
    say(f"Wrote {out / 'best.rule'} and {out / 'history.jsonl'}")


def tune(
    rule: Annotated[str, Option(help=options.RULE_HELP)],
    out: Annotated[Path | None, Option(help="A new rule file for the result.")] = None,
    instances: Annotated[
        Path | None, Option(help="A folder of .vrp files, half of them held out. Default: generated.")
    ] = None,
    customers: Annotated[int, Option(help="Of the generated instances.")] = 200,
    steps: int = 30,
    pairs: Annotated[int, Option(help="Opposite changes tried in a step.")] = 8,
    batch_size: Annotated[int, Option(help="Instances in a step.")] = 10,
    iterations: int = 100,
    seed: int = 0,
    config: options.SearchConfigOption = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
) -> None:
    """Refine a rule's constants. The original is kept unless the result wins on held-out instances."""
    from jaxgls.evolution import tuning

    options.check_outputs(out)
    if out is not None and out.exists():
        raise InputError(f"{out} exists; give a new file")
    parsed, settings = parse_rule(rule), options.search_settings(config)
    if instances is None:
        learning, *unseen = (generate_instances(customers, set_seed) for set_seed in TUNING_SEEDS)
        held_out = [instance for part in unseen for instance in part]
    else:
        learning, held_out = tuning.split_in_half(read_folder(instances, rounding.value), seed)
    chosen = options.open_driver(driver, threads, memory)
    with progress_bar("tuning", 2 * steps * pairs * min(batch_size, len(learning)) + 2 * len(held_out)) as (
        bar,
        task,
    ):
        result = tuning.tune(
            parsed, learning, held_out, steps=steps, pairs=pairs, batch_size=batch_size, iterations=iterations,
            seed=seed, driver=chosen, settings=settings, watch=counting_searches(bar, task),
        )  # fmt: skip
    say(f"Candidate: {result.candidate}")
    say(f"Cost against the original on {len(held_out)} held-out instances: {describe_contrast(result.comparison)}")
    say("Taking the tuned rule" if result.improved else "Keeping the original rule")
    print(result.rule)
    if out:
        write_rule(out, result.rule, f"tuned from {parsed}" if result.improved else "unchanged by tuning")
        say(f"Wrote {out}")
