"""The final rules on other sizes, and on the user's instances.

`transfer/SET.costs.csv` has each run's costs on a set, and `transfer/SET.baseline.csv` the first baseline's, under each
arm's search settings.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxgls.base.errors import InputError
from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch
from jaxgls.problem.formats.vrp_file import read_folder
from jaxgls.problem.generator import generate_instances
from jaxgls.problem.instance import Instance
from jaxgls.study.config import StudyConfig
from jaxgls.study.instances import Instances, numbered
from jaxgls.study.monitoring import Monitors
from jaxgls.study.results import in_order, run_keys
from jaxgls.study.table_files import read_table, write_table
from jaxgls.training.runner import digest_of
from jaxgls.training.schedule import like_own
from jaxgls.training.trainer import check_instances

UNUSED_SEED = 10**6  # added to the monitoring set's, since an arm may train on another size
REQUIRED_COLUMNS = {"baseline": "set method rule ...", "costs": "set method seed ..."}


class OtherSet(NamedTuple):
    name: str
    instances: list[Instance]


class Transfer(NamedTuple):
    """Costs, with a column for each instance."""

    name: str
    costs: pd.DataFrame  # by method and seed
    baseline: pd.DataFrame  # by method: the first baseline's, in that arm's search


def other_sets(config: StudyConfig, instances: Instances) -> list[OtherSet]:
    seed = config.train.instance_seed + config.train.instance_sets + UNUSED_SEED
    sets = [
        OtherSet(
            f"{entry:,} customers", generate_instances(entry, seed, like_own(config.train, instances.own).families)
        )
        if isinstance(entry, int)
        else OtherSet(Path(entry).resolve().name, instances.unseen(read_folder(entry, config.rounding), entry))
        for entry in config.monitor
    ]
    for other in sets:
        for train in (config.train, *config.trainings.values()):
            check_instances(train, instances.language, other.instances)
    return sets


def measure_transfer(
    study: Path,
    other: OtherSet,
    config: StudyConfig,
    runs: pd.DataFrame,
    monitors: Monitors,
    driver: DriverLike,
    watch: Watch,
) -> None:
    """For the configuration's runs that the set's table lacks."""
    stem = f"{re.sub('[^A-Za-z0-9]+', '-', other.name.replace(',', ''))[:40]}-{digest_of(other.instances)}"
    paths = {kind: study / "transfer" / f"{stem}.{kind}.csv" for kind in REQUIRED_COLUMNS}
    old = {
        kind: read_table(path, REQUIRED_COLUMNS[kind]) if path.exists() else pd.DataFrame(columns=["method", "seed"])
        for kind, path in paths.items()
    }
    measured, rows = set(run_keys(old["costs"])), defaultdict[str, list[dict[str, Any]]](list)
    missing = runs.loc[[key[0] in config.trainings and key not in measured for key in run_keys(runs)]]
    columns = numbered(other.instances)
    baseline = next(iter(config.baselines), config.train.baseline)
    for arm, its_runs in missing.groupby("method", sort=False):
        monitor = monitors.under(config.trainings[arm].search, other.instances)
        monitor.measure([baseline, *its_runs["rule"]], driver, watch)
        keys = [("costs", {"seed": run.seed}, run.rule) for run in its_runs.itertuples()]
        keys += [] if arm in set(old["baseline"]["method"]) else [("baseline", {"rule": baseline}, baseline)]
        for kind, key, rule in keys:
            rows[kind].append(
                {"set": other.name, "method": arm, **key, **dict(zip(columns, monitor.costs(rule), strict=True))}
            )
    for kind, path in paths.items():
        if rows[kind]:
            write_table(path, in_order([old[kind], pd.DataFrame(rows[kind])], runs["method"].unique()))


def read_transfers(study: Path, arms: Sequence[str]) -> list[Transfer]:
    transfers: list[Transfer] = []
    for path in sorted((study / "transfer").glob("*.costs.csv")):
        baseline, costs = (
            read_table(path.with_suffix("").with_suffix(f".{kind}.csv"), columns)
            for kind, columns in REQUIRED_COLUMNS.items()
        )
        if costs.empty or not set(costs["method"]) <= set(baseline.get("method", [])):
            raise InputError(f"{path}: rows are missing here, or in its baseline's file; delete both to run them again")
        name, costs = costs["set"].iloc[0], costs[costs["method"].isin(arms)]
        name += f" ({path.name[-22:-16]})" if any(name == other.name for other in transfers) else ""
        by_run, by_arm = costs.set_index(["method", "seed"]), baseline.set_index("method")
        transfers.append(Transfer(name, by_run.drop(columns="set"), by_arm.drop(columns=["set", "rule"])))
    return transfers
