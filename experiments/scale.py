"""`solve` on thousands of customers: how time and memory grow, the host's share, and what a second core gains."""

import itertools
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from common import Rows, best_known, parser, run_command, run_parts, verified_gap
from lookalikes import city

import jaxgls
from jaxgls.solving.subproblems.level import Level

SECONDS, HOST_SECONDS = 30, 5
SHARE_ON_TWO_CORES = 0.6
MOST_STOLEN, TRIES = 0.05, 3


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """For the processes started meanwhile."""
    available = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(available)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, available)


def solved(path: Path, cores: int, seconds: float, *options: object) -> dict:
    with on_cores(cores):
        finished = run_command("solve", path, "--time-limit", seconds, "--json", *options)
    return json.loads(finished.output) | {"peak_megabytes": finished.peak_megabytes}


def host(paths: list[Path], _: Path) -> Rows:
    """XLA runs kernels in threads of its own, so the host's time is what Python's threads use."""
    search, in_python = Level._search, []

    def timed(*arguments: object) -> object:
        started = time.thread_time()
        found = search(*arguments)
        in_python.append(time.thread_time() - started)
        return found

    with on_cores(1), mock.patch.object(Level, "_search", timed):
        for instance in map(jaxgls.read_instance, paths):
            solve = partial(jaxgls.solve, instance, strategy="subproblems", threads=1)
            solve(iterations=1)  # compiles
            in_python.clear()
            before = np.array([time.thread_time(), time.process_time()])
            result = solve(time_limit=HOST_SECONDS)
            in_main, in_all = np.array([time.thread_time(), time.process_time()]) - before
            start = result.history[0][0]
            share = (in_main + sum(in_python) - start) / (in_all - start)
            yield {"instance": instance.name, "start_seconds": start, "pieces": len(in_python), "in_kernel": 1 - share}


def growth(_: list[Path], scratch: Path) -> Rows:
    for customers in (3000, 10_000, 30_000, 100_000):
        instance, path = city(customers, 20, central=True, seed=100), scratch / f"{customers}.vrp"
        jaxgls.write_instance(path, instance)
        result = solved(path, 1, SECONDS)
        start_seconds = result["history"][0][0]
        yield {
            "customers": customers,
            "start_seconds": start_seconds,
            "seconds": result["seconds"],
            "iterations_a_second": result["iterations"] / (result["seconds"] - start_seconds),
            "against_start": verified_gap(instance, result["routes"], result["initial_cost"]),
            "peak_megabytes": result["peak_megabytes"],
        }


def processor_times() -> np.ndarray:
    """Busy, and stolen by a virtual machine's host, which would pass for a second core that does not help."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


def one_core_and_two(path: Path, seed: int) -> Rows:
    instance = jaxgls.read_instance(path)
    seconds = 15 if instance.customers > 1000 else 3
    for count, limit in np.roll([(1, seconds), (2, SHARE_ON_TWO_CORES * seconds)], seed, axis=0).tolist():
        before = processor_times()
        result = solved(path, int(count), limit, "--seed", seed)
        busy, stolen = processor_times() - before
        gap = verified_gap(instance, result["routes"], best_known(path))
        run = {"instance": instance.name, "seed": seed, "cores": count, "limit": limit}
        yield run | {"gap": gap, "iterations": result["iterations"], "stolen": stolen / (busy + stolen)}


def cores(paths: list[Path], _: Path) -> Rows:
    """A pair that the host disturbed is run again, whatever its gaps. The last try counts in any case."""
    for path, seed in itertools.product(paths, range(2)):
        for _ in range(TRIES):
            pair = list(one_core_and_two(path, seed))
            if all(run["stolen"] <= MOST_STOLEN for run in pair):
                break
        yield from pair


PARTS = {part.__name__: part for part in (growth, host, cores)}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("instances", type=Path, nargs="*", help=".vrp files, with a best known cost")
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = arguments.parse_args()
    chosen = [(name, partial(PARTS[name], options.instances)) for name in options.parts]
    run_parts(options.out, "scale", chosen, decimals=3)


if __name__ == "__main__":
    main()
