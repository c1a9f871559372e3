"""`tune`."""

import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxgls.base.errors import InputError
from jaxgls.cli import options
from jaxgls.cli.display import counting_searches, describe_contrast, progress_bar, say, say_if_too_small
from jaxgls.cli.interrupts import stopping_on_interrupt
from jaxgls.problem.formats.vrp_file import read_folder
from jaxgls.problem.generator import generate_instances
from jaxgls.rules.library import write_rule

TUNING_SEEDS = (101, 102, 103)  # of the generated sets: one to learn on and two held out


def tune(
    rule: Annotated[str, Option(help=options.RULE_HELP)],
    out: Annotated[Path | None, Option(help="A new rule file for the result.")] = None,
    instances: Annotated[
        Path | None, Option(help="A folder of .vrp or .tsp files, half of them held out. Default: generated.")
    ] = None,
    customers: Annotated[int, Option(help="Of the generated instances.")] = 200,
    families: options.FamiliesOption = options.Families.paper,
    steps: int = 30,
    pairs: Annotated[int, Option(help="Opposite changes tried in a step.")] = 8,
    batch_size: Annotated[int, Option(help="Instances in a step.")] = 10,
    iterations: Annotated[int | None, Option(help="Default: 100, or 5000 for another strategy.")] = None,
    work: options.WorkOption = None,
    strategy: options.StrategyOption = options.Strategy.single,
    seed: int = 0,
    config: options.SearchConfigOption = None,
    search: options.SearchOption = None,
    rounding: options.RoundingOption = options.Rounding.nearest,
    driver: options.DriverOption = None,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Refine a rule's constants and parameters. The original is kept unless the result wins on held-out instances."""
    from jaxgls.training import tuning

    if out is not None and out.is_file():
        raise InputError(f"{out} exists; give a new file")
    options.check_outputs(out, suffixes=(".rule",))
    parsed, settings = options.rule_in(config, rule), options.search_settings(config, search)
    if instances is None:
        learning, *unseen = (generate_instances(customers, set_seed, families.value) for set_seed in TUNING_SEEDS)
        held_out = [instance for part in unseen for instance in part]
    else:
        learning, held_out = tuning.split_in_half(read_folder(instances, rounding.value), seed)
    searches = 2 * steps * pairs * min(batch_size, len(learning)) + 2 * len(held_out)
    stop = threading.Event()
    warnings.filterwarnings("ignore", "the Watch's stop")
    with (
        stopping_on_interrupt(stop),
        options.open_driver(driver, threads, memory, scheduler) as chosen,
        progress_bar("tuning", searches) as (bar, task),
    ):
        result = tuning.tune(
            parsed, learning, held_out, steps=steps, pairs=pairs, batch_size=batch_size, iterations=iterations,
            work=work, strategy=strategy.value, seed=seed, driver=chosen, settings=settings,
            watch=replace(counting_searches(bar, task), stop=stop),
        )  # fmt: skip
        if stop.is_set():
            say(f"Stopped. The candidate so far is not judged; to go on from it, give it as --rule: {result.candidate}")
    say(f"Candidate: {result.candidate}")
    say(f"Cost against the original on {len(held_out)} held-out instances: {describe_contrast(result.comparison)}")
    say_if_too_small([result.comparison])
    say("Taking the tuned rule" if result.improved else "Keeping the original rule")
    print(result.rule)
    if out:
        write_rule(out, result.rule, f"tuned from {parsed}" if result.improved else "unchanged by tuning")
        say(f"Wrote {out}")
