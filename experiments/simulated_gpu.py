"""The default driver beside a simulated GPU, against the cores alone.

The stand-in takes a minute to begin, and is 0.2, 1 or 10 times as fast as the cores. It sleeps where a pool would
compute, and then gives the outcomes that the cores found in an earlier run. All else is the real driver. Its searches
take from 0.6 to 1.6 times their mean, in as many lanes as the real pool would have.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import Rows, parser, run_parts

import jaxgls
from jaxgls.drivers import choice, together
from jaxgls.drivers.gpu import pool_size
from jaxgls.drivers.jobs import Job, Outcome
from jaxgls.drivers.shared_queue import SharedQueue
from jaxgls.study import runner

SPEEDS = (0.2, 1, 10)
START_SECONDS, LAUNCH_SECONDS = 60, 0.02
CORES_OF_A_GPU_MACHINE = 16  # pools and calls are scaled down from so many cores to this machine's
TRAIN = jaxgls.TrainConfig(iterations=30)


class Cores(jaxgls.Fused):
    """The cores alone. They note each outcome, for the stand-in to give again."""

    known: dict[tuple, Outcome] = {}  # noqa: RUF012

    def run(self, jobs: Sequence[Job], *rest: Any) -> list[Outcome]:
        outcomes = super().run(jobs, *rest)
        self.known.update(zip(map(key_of, jobs), outcomes, strict=True))
        return outcomes


def key_of(job: Job) -> tuple:
    return job.rule, job.instance.fingerprint, job.seed


class StandIn:
    def __init__(self, lanes: int, searches_a_second: float) -> None:
        self._lanes, self._mean_seconds = lanes, lanes / searches_a_second
        self._ending: list[tuple[float, int, Job]] = []
        self._rng = np.random.default_rng(0)

    @property
    def running(self) -> int:
        return len(self._ending)

    def room_for(self, start: object) -> int:
        return self._lanes - self.running

    def enter(self, start: object, jobs: dict[int, Job]) -> None:
        ends = time.perf_counter() + self._mean_seconds * self._rng.triangular(0.6, 0.8, 1.6, len(jobs))
        for end, (index, job) in zip(ends.tolist(), jobs.items(), strict=True):
            heapq.heappush(self._ending, (end, index, job))

    def advance(self) -> dict[int, Outcome]:
        time.sleep(min(LAUNCH_SECONDS, self._mean_seconds / 32))
        outcomes = {}
        while self._ending and self._ending[0][0] <= time.perf_counter():
            _, index, job = heapq.heappop(self._ending)
            outcomes[index] = Cores.known[key_of(job)]
        return outcomes


def beside_stand_in(run: Callable[[Any], object], searches_a_second: float, delay: float) -> float:
    """Return the seconds that a run takes, beside a stand-in that is ready after the delay."""
    started = time.perf_counter()

    def open_pool(plan: pool_size.PoolPlan, device: Any, queue: SharedQueue) -> StandIn | None:
        while time.perf_counter() < started + delay:
            if queue.is_closed:
                return None
            time.sleep(together.POLL_SECONDS)
        return StandIn(plan.lanes, searches_a_second)

    with patch.object(together, "open_pool", open_pool):
        run(together.Together(jaxgls.Fused(), jaxgls.Batched()))
    return time.perf_counter() - started


def on_cores(run: Callable[[Any], object]) -> float:
    started = time.perf_counter()
    run(Cores())
    return time.perf_counter() - started


def generation(_: Path) -> Rows:
    """A generation of 500 searches, while the stand-in is yet to begin and once it has, in eight turns."""
    rules, batch = jaxgls.Trainer(TRAIN).ask(), jaxgls.generate_instances(seed=9000)[::18]

    def run(driver: Any) -> None:
        jaxgls.evaluate(rules, batch, TRAIN.iterations, driver)

    rate = len(rules) * len(batch) / min(on_cores(run) for _ in range(3))
    cases = [(1, START_SECONDS), *((speed, 0) for speed in SPEEDS)]
    turns = [[on_cores(run), *(beside_stand_in(run, speed * rate, delay) for speed, delay in cases)] for _ in range(8)]
    alone, *beside = np.min(turns, axis=0)
    for (speed, delay), seconds in zip(cases, beside, strict=True):
        yield {"speed": speed, "delay": delay, "cores_seconds": alone, "seconds": seconds, "ratio": seconds / alone}


def study(scratch: Path) -> Rows:
    """The paper's six arms. With no delay, the study stands for the rest of a long one."""
    train = jaxgls.TrainConfig(iterations=TRAIN.iterations, generations=4)
    folders = (scratch / str(number) for number in count())
    searches = choice.SEARCHES_A_DEVICE * jaxgls.Fused().cores // CORES_OF_A_GPU_MACHINE
    at_once = -(-searches // runner.searches_a_generation(jaxgls.StudyConfig(train=train)))
    config = jaxgls.StudyConfig(2 * at_once, train=train, seeds_at_once=at_once)
    tables, searching = [], []

    def run(driver: Any) -> None:
        search = type(driver).run

        def timed(*arguments: Any) -> list[Outcome]:
            started = time.perf_counter()
            outcomes = search(*arguments)
            searching[-1] += time.perf_counter() - started
            return outcomes

        searching.append(0.0)
        with patch.object(type(driver), "run", timed), patch.object(runner, "lanes_to_fill", lambda _: searches):
            jaxgls.run_study(config, folder := next(folders), driver)
        tables.append(pd.read_csv(folder / "costs.csv"))

    Cores.known.clear()
    alone = on_cores(run)
    searching_alone, rate = searching[0], len(Cores.known) / searching[0]
    for delay in (START_SECONDS, 0):
        for speed in SPEEDS:
            seconds = beside_stand_in(run, speed * rate, delay)
            yield {
                "speed": speed,
                "delay": delay,
                "cores_seconds": alone,
                "seconds": seconds,
                "ratio": seconds / alone,
                "share_of_both_rates": alone / seconds / (1 + speed),
                "share_while_searching": searching_alone / searching[-1] / (1 + speed),
                "same_costs": tables[-1].equals(tables[0]),
            }


def main() -> None:
    parts = {part.__name__: part for part in (generation, study)}
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = arguments.parse_args()
    pool_size.SMALLEST_POOL["cpu"] = (
        pool_size.SMALLEST_POOL["accelerator"] * jaxgls.Fused().cores // CORES_OF_A_GPU_MACHINE
    )
    run_parts(options.out, "simulated_gpu", [(name, parts[name]) for name in options.parts], decimals=2)


if __name__ == "__main__":
    main()
