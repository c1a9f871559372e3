"""A study's result tables: all that a report needs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxgls import niching
from jaxgls.base.errors import InputError
from jaxgls.base.files import naming
from jaxgls.evaluation.scores import fitness
from jaxgls.rules.language import Language
from jaxgls.rules.parser import parse_expression
from jaxgls.storage.folder import read_json
from jaxgls.study.manifest import NAME, stored_language
from jaxgls.study.monitoring import Monitors
from jaxgls.study.table_files import GATES, read_table, write_table
from jaxgls.training.config import TrainConfig
from jaxgls.training.history import LOGGED
from jaxgls.training.run import Run

STRATA_SHOWN = 0.2  # the archive share at which final populations are cut for display
EFFORT = ("searches", "work")  # empty for a run that was begun before they were counted
ROUNDED = 0.01  # share of a cost that a spreadsheet's format may have dropped
FAR_OFF = 10  # times the runs' cost, which no baseline is


class Results(NamedTuple):
    """Each is the file of its name. One that a spreadsheet has saved, with semicolons or decimal commas, is read too.

    Attributes:
        baselines: For each, its cost on each monitoring instance.
        generations: For each method, seed and generation, the fields of `history.jsonl` and `monitoring_fitness`.
        costs: For each method and seed, the final rule's cost on each monitoring instance.
        strata: For each tree, its `stratum`, `score`, `fitness`, `size` and `representative`, at `STRATA_SHOWN`.
        timings: For each method and seed, `evaluation_seconds` and `niching_seconds`.
        runs: For each method and seed, `median_size`, `activations`, `mean_cost`, `monitoring_fitness`, `rule`, and
            the `searches` and `work` of its training.
    """

    baselines: pd.DataFrame
    generations: pd.DataFrame
    costs: pd.DataFrame
    strata: pd.DataFrame
    timings: pd.DataFrame
    runs: pd.DataFrame  # written last: a run counts once it is here


REQUIRED_COLUMNS = {
    "baselines": "rule ...",
    "generations": f"method seed generation median_size archive_share monitoring_fitness {' '.join(GATES)}",
    "costs": "method seed ...",
    "strata": "method seed stratum fitness size representative",
    "timings": "method seed evaluation_seconds niching_seconds",
    "runs": "method seed median_size activations mean_cost rule",
}


def tabulate(runs: Mapping[Run, str], baselines: Sequence[str], train: TrainConfig, monitors: Monitors) -> Results:
    """Of these runs alone, each with the name of its arm."""
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    monitor, names = monitors.under(train.search), monitors.columns
    for rule in baselines:
        rows["baselines"].append({"rule": rule, **dict(zip(names, monitor.costs(rule), strict=True))})
    for run, arm in runs.items():
        history, config = run.trainer.history, run.trainer.config
        key, monitor = {"method": arm, "seed": config.seed}, monitors.under(config.search)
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
            **{name: run.effort.get(name, "") for name in EFFORT},
        }
        rows["runs"].append({**key, **summary})
        if config.seed == 0:
            rows["strata"] += [{**key, **row} for row in _strata(run)]
    return Results(*(pd.DataFrame(rows[name]) for name in Results._fields))


def _strata(run: Run) -> list[dict[str, Any]]:
    fitness, sizes, descriptors = (
        part[: len(run.trainer.state.population)] for part in run.trainer.state.evaluated[:3]
    )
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


def in_order(tables: Sequence[pd.DataFrame], arms: Sequence[str]) -> pd.DataFrame:
    """Rows by seed, then by arm, whichever were run first."""
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    if "method" not in table:
        return table
    places = {name: place for place, name in enumerate(arms)}
    by = [column for column in ("seed", "method") if column in table]
    return table.sort_values(
        by, key=lambda keys: keys.map(places) if keys.name == "method" else keys, kind="stable", ignore_index=True
    )


def joined(old: Results | None, new: Results, arms: Sequence[str]) -> Results:
    """A study grows from its tables, so the checkpoints of finished runs need not be kept."""
    if old is None:
        return new
    old = old._replace(runs=old.runs.assign(**{name: "" for name in EFFORT if name not in old.runs}))
    logged = old.generations.filter(regex=f"^{LOGGED}")  # other arms leave these cells empty
    old = old._replace(generations=old.generations.assign(**logged.map(_as_number)))
    return Results(*(in_order(pair, arms) for pair in zip(old, new._replace(baselines=pd.DataFrame()), strict=True)))


def _as_number(cell: Any) -> Any:
    try:
        return float(cell)
    except ValueError:
        return cell


def write_results(folder: Path, results: Results) -> None:
    for name, table in results._asdict().items():
        write_table(folder / f"{name}.csv", table)


def run_keys(table: pd.DataFrame) -> list[tuple[str, int]]:
    return list(zip(table["method"], table["seed"].tolist(), strict=True))


def read_results(folder: Path) -> Results:
    if not (folder / "runs.csv").exists():
        raise InputError(f"{folder}: no runs.csv; this is not a study, or its first seed has not finished")
    language = stored_language(read_json(folder / NAME))
    stored = Results(*(read_table(folder / f"{name}.csv", REQUIRED_COLUMNS[name]) for name in Results._fields))
    with naming(folder / "runs.csv"):
        _check_runs(stored, language)
    with naming(folder / "costs.csv"):
        _check_costs(stored)
    finished = set(run_keys(stored.runs))
    return Results(*(t.loc[[key in finished for key in run_keys(t)]] if "seed" in t else t for t in stored))


def _check_runs(results: Results, language: Language) -> None:
    if results.runs.empty:
        raise InputError("it has no rows")
    for rule in results.runs["rule"]:
        parse_expression(rule, language)
    for name in ("runs", "generations", "costs", "timings"):
        table = getattr(results, name)
        rows = Counter(run_keys(table) if len(table) else [])
        for arm, seed in run_keys(results.runs):
            if (count := rows[arm, seed]) == 0 or (count > 1 and name != "generations"):
                raise InputError(f"seed {seed} of '{arm}' has {count} rows in {name}.csv")


def _check_costs(results: Results) -> None:
    """Against the other tables, which a column of totals or a misread thousands separator would contradict."""
    costs, runs = (table.set_index(["method", "seed"]) for table in (results.costs, results.runs))
    if len(results.baselines) and (odd := set(costs) ^ set(results.baselines) - {"rule"}):
        raise InputError(f"it must have the instances of baselines.csv, but only one has the column '{min(odd):.60}'")
    for (arm, seed), stated in runs["mean_cost"].items():
        if abs((mean := costs.loc[[(arm, seed)]].to_numpy().mean()) - stated) > ROUNDED * abs(stated):
            raise InputError(f"seed {seed} of '{arm}' has a mean cost of {mean:.6g}, and of {stated:.6g} in runs.csv")
    for rule, mean in results.baselines.set_index("rule").mean(axis=1).items() if len(results.baselines) else ():
        if not 1 / FAR_OFF <= (mean or 1) / (runs["mean_cost"].mean() or 1) <= FAR_OFF:
            raise InputError(f"its costs are in other units than those of '{rule:.60}' in baselines.csv")
