"""A study's result tables: all that a report needs."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxgls import niching
from jaxgls.errors import InputError
from jaxgls.evaluation.scores import fitness
from jaxgls.evolution.folder import FORMAT
from jaxgls.evolution.run import Run
from jaxgls.study.monitoring import Monitor
from jaxgls.tables import read_csv, write_csv

STRATA_SHOWN = 0.2  # the archive share at which final populations are cut for display


class Results(NamedTuple):
    """Each is the file of its name. docs/study.md lists the columns."""

    baselines: pd.DataFrame
    generations: pd.DataFrame
    costs: pd.DataFrame
    strata: pd.DataFrame
    timings: pd.DataFrame
    runs: pd.DataFrame  # written last: a seed counts once it is here


def tabulate(runs: Sequence[Run], baselines: Sequence[str], monitor: Monitor) -> Results:
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    names = [instance.name for instance in monitor.instances]
    for rule in baselines:
        rows["baselines"].append({"rule": rule, **dict(zip(names, monitor.costs(rule), strict=True))})
    for run in runs:
        history, config = run.trainer.history, run.trainer.config
        key = {"method": config.method, "seed": config.seed}
        for record in history:
            monitored = float(fitness(monitor.costs(record["best_rule"]), monitor.initial_costs))
            numbers = {name: value for name, value in record.items() if name not in ("format", "best_rule")}
            rows["generations"].append({**key, **numbers, "monitoring_fitness": monitored})
        final_rule = str(run.trainer.best_rule)
        final_costs = monitor.costs(final_rule)
        rows["costs"].append({**key, **dict(zip(names, final_costs, strict=True))})
        rows["timings"].append({**key, **{f"{name}_seconds": value for name, value in run.seconds.items()}})
        summary = {
            "median_size": history[-1]["median_size"],
            "activations": sum(record["archive_share"] > 0 for record in history[:-1]),  # the last one breeds nothing
            "mean_cost": final_costs.mean(),
            "monitoring_fitness": float(fitness(final_costs, monitor.initial_costs)),
            "rule": final_rule,
        }
        rows["runs"].append({**key, **summary})
        if config.seed == runs[0].trainer.config.seed:
            rows["strata"] += [{**key, **row} for row in _strata(run)]
    return Results(*(pd.DataFrame(rows[name]) for name in Results._fields))


def _strata(run: Run) -> list[dict[str, Any]]:
    fitness, sizes, descriptors, _ = run.trainer.state.evaluated
    scores = niching.behaviour_scores(descriptors)
    archive = niching.behaviour_archive(fitness, sizes, descriptors, STRATA_SHOWN)
    return [
        {
            "stratum": number,
            "score": scores[i],
            "fitness": fitness[i],
            "size": sizes[i],
            "representative": i in archive,
        }
        for number, members in enumerate(niching.strata(scores, STRATA_SHOWN))
        for i in members
    ]


def write_results(folder: Path, results: Results) -> None:
    for name, table in results._asdict().items():
        write_csv(folder / f"{name}.csv", pd.concat([pd.Series(FORMAT, table.index, name="format"), table], axis=1))


def read_results(folder: Path) -> Results:
    if not (folder / "runs.csv").exists():
        raise InputError(f"{folder}: no runs.csv; this is not a study, or its first seed has not finished")
    tables = {name: read_csv(folder / f"{name}.csv") for name in Results._fields}
    for name, table in tables.items():
        if "format" not in table or (table["format"] > FORMAT).any():
            raise InputError(f"{folder / name}.csv: not in a format that this jaxgls knows")
    seeds = set(tables["runs"]["seed"])
    finished = (table[table["seed"].isin(seeds)] if "seed" in table else table for table in tables.values())
    return Results(*(table.drop(columns="format") for table in finished))
