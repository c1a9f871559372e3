"""What the benchmarks share: public instances, child processes, and saving results with their machine."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxgls
from jaxgls.base.files import write_atomic
from jaxgls.base.tables import write_csv
from jaxgls.xla.runtime import available_cores

Rows = Iterator[dict[str, object]]


def parser(description: str | None, cvrplib: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if cvrplib:
        arguments.add_argument("cvrplib", type=Path, help="a folder of CVRPLIB sets, each .vrp beside its .sol")
    arguments.add_argument("--out", type=Path, default=Path("runs") / time.strftime("benchmark-%Y%m%d-%H%M%S"))
    return arguments


def fresh_instances() -> list[jaxgls.Instance]:
    """900 generated instances that no training or tuning has seen."""
    return [instance for seed in range(9000, 9010) for instance in jaxgls.generate_instances(200, seed)]


def equal_time_costs(
    rules: Sequence[jaxgls.Rule | str], instances: Sequence[jaxgls.Instance], seconds: float, repeats: int
) -> np.ndarray:
    """Rules by instances: the mean over search seeds. Rules take turns on an instance, in a new order for each seed."""
    costs = np.zeros((len(rules), len(instances)))
    for seed in range(repeats):
        order = np.random.default_rng(seed).permutation(len(rules))
        entrants, settings = [rules[index] for index in order], jaxgls.SearchSettings(seed=seed)
        costs[order] += jaxgls.evaluate(
            entrants, instances, driver="fused", time_limit=seconds, settings=settings
        ).costs
    return costs / repeats


def best_known(path: Path) -> float:
    return float(jaxgls.read_solution(path.with_suffix(".sol")).cost)


def verified_gap(instance: jaxgls.Instance, routes: Sequence[Sequence[int]], best: float) -> float:
    """Percent above the best known cost, by the independent checker."""
    verdict = jaxgls.check_solution(instance, routes)
    if not verdict.valid:
        raise RuntimeError(f"{instance.name}: {verdict.problems[0]}")
    return 100 * (verdict.cost / best - 1)


class Finished(NamedTuple):
    seconds: float
    first_output: float  # seconds until it printed
    peak_megabytes: float
    output: str


def run_command(*arguments: object, environment: Mapping[str, str] | None = None) -> Finished:
    """`jaxgls ARGUMENTS` in a process of its own."""
    command = [sys.executable, "-m", "jaxgls", *map(str, arguments)]
    started = time.perf_counter()
    environment = {**os.environ, "PYTHONUNBUFFERED": "1", **(environment or {})}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        output = child.stdout.read(1)
        first_output = time.perf_counter() - started
        output += child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"failed: {' '.join(command)}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Finished(time.perf_counter() - started, first_output, megabytes, output)


def save(folder: Path, name: str, rows: Sequence[Mapping[str, object]], packages: Sequence[str] = ()) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    write_csv(folder / f"{name}.csv", table.map(lambda cell: float(f"{cell:.6g}") if isinstance(cell, float) else cell))
    machine = {
        "processor": _processor(),
        "cores": available_cores(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("jaxgls", "jax", *packages)},
    }
    write_atomic(folder / f"{name}.machine.json", json.dumps(machine, indent=1) + "\n")
    return table


def run_parts(folder: Path, script: str, parts: Sequence[tuple[str, Callable[[Path], Rows]]], decimals: int) -> None:
    """Save and print each part's table as it ends. A part is given a scratch folder."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, part in parts:
            table = save(folder, f"{script}_{name}", list(part(Path(scratch))))
            print(table.round(decimals).to_string(index=False), flush=True)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
