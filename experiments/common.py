"""What the benchmarks share: public instances, child processes, and saving results with their machine."""

import argparse
import json
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing.queues import SimpleQueue
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import jaxgls
from jaxgls.base.files import write_atomic
from jaxgls.base.tables import write_csv
from jaxgls.xla.runtime import available_cores

Rows = Iterator[dict[str, object]]

# From CVRPLIB's Best Known Solution Challenge (2026).
XL_BEST_KNOWN = {
    "XL-n1141-k112": 95638, "XL-n1328-k19": 38201, "XL-n1421-k232": 384646, "XL-n1608-k39": 48009,
    "XL-n1841-k126": 213981, "XL-n2028-k617": 544166, "XL-n2261-k54": 98826, "XL-n2634-k17": 31619,
    "XL-n3147-k232": 256417, "XL-n3287-k30": 40190, "XL-n4436-k48": 61431, "XL-n6034-k61": 64251,
}  # fmt: skip


def parser(description: str | None, cvrplib: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if cvrplib:
        arguments.add_argument("cvrplib", type=Path, help="a folder of CVRPLIB sets, each .vrp beside its .sol")
    arguments.add_argument("--out", type=Path, default=Path("runs") / time.strftime("benchmark-%Y%m%d-%H%M%S"))
    return arguments


def pinned_workers(count: int) -> ProcessPoolExecutor:
    """Each process has a core of its own."""
    context = multiprocessing.get_context("spawn")
    cores = context.SimpleQueue()
    for worker in range(count):
        cores.put(worker)
    return ProcessPoolExecutor(count, context, _pin_to_a_core, (cores,))


def _pin_to_a_core(cores: SimpleQueue) -> None:
    if hasattr(os, "sched_setaffinity"):
        available = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {available[cores.get() % len(available)]})


def stacked(trees: Iterable[Any]) -> Any:
    import jax  # late, since a worker must be pinned to its core before JAX starts

    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def fresh_instances() -> list[jaxgls.Instance]:
    """900 generated instances that no training or tuning has seen."""
    return [instance for seed in range(9000, 9010) for instance in jaxgls.generate_instances(200, seed)]


def mean_costs(
    rules: Sequence[jaxgls.Rule | str], instances: Sequence[jaxgls.Instance], repeats: int, **budget: float
) -> np.ndarray:
    """Rules by instances: the mean over search seeds. Rules take turns on an instance, in a new order for each seed."""
    costs = np.zeros((len(rules), len(instances)))
    for seed in range(repeats):
        order = np.random.default_rng(seed).permutation(len(rules))
        entrants, settings = [rules[index] for index in order], jaxgls.SearchSettings(seed=seed)
        costs[order] += jaxgls.evaluate(entrants, instances, driver="fused", settings=settings, **budget).costs
    return costs / repeats


def best_known(path: Path) -> float:
    if path.stem in XL_BEST_KNOWN:
        return XL_BEST_KNOWN[path.stem]
    return float(jaxgls.read_solution(path.with_suffix(".sol")).cost)


def verified_gap(instance: jaxgls.Instance, routes: Sequence[Sequence[int]], best: float) -> float:
    """Percent above the best known cost, by the independent checker."""
    verdict = jaxgls.check_solution(instance, routes)
    if not verdict.valid:
        raise RuntimeError(f"{instance.name}: {verdict.problems[0]}")
    return 100 * (verdict.cost / best - 1)


def resampled_means(values: ArrayLike) -> np.ndarray:
    """Of rows drawn again with replacement, for intervals."""
    return np.random.default_rng(0).choice(np.asarray(values), (10_000, len(values))).mean(axis=1)


def ratio_of_means(ours: pd.Series, theirs: pd.Series) -> str:
    """With a 95% interval from resampling instances."""
    pairs = pd.concat([ours, theirs], axis=1).dropna()
    low, high = np.percentile(np.divide(*resampled_means(pairs).T), [2.5, 97.5])
    return f"{np.divide(*pairs.mean()):.2f} ({low:.2f} to {high:.2f})"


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
        "jaxgls": jaxgls.__version__,
        **{package: version(package) for package in ("jax", *packages)},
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
