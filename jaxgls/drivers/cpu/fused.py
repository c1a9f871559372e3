"""The `fused` driver: each lane is one compiled loop on one CPU thread."""

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import zip_longest

from jaxgls.base.settings import bounded, validate
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.cpu_lane import DESCENT_ONLY, Chunk, Packed, executor_for, on_cpu, program_words
from jaxgls.drivers.jobs import (
    Job,
    Outcome,
    Start,
    Watch,
    by_instance,
    in_threads,
    make_start,
    out_of_memory_as,
    with_own_stop,
)
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.search.lane import Orders
from jaxgls.search.settings import SearchSettings
from jaxgls.xla.runtime import available_cores, start_jax


@dataclass(frozen=True)
class Fused:
    """The driver for CPUs: each search is one compiled loop on one thread. Pass it as `driver=`.

    Attributes:
        threads: Searches at a time. Default: all cores.
    """

    threads: int | None = bounded(None, 1, kind=int)

    def __post_init__(self) -> None:
        validate(self)

    @property
    def cores(self) -> int:
        """Those that its threads can use."""
        return min(self.threads or available_cores(), available_cores())

    def describe(self) -> str:
        """The driver and its cores, in words."""
        return f"fused driver on cpu, {self.cores} core(s)"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        """One outcome for each job, in order. `evaluate` calls this."""
        start_jax()
        enable_compilation_cache()
        watch = with_own_stop(watch)
        launchers = _Launchers(jobs, budget, settings, watch)
        program_of = cache(program_words)
        outcomes: dict[int, Outcome] = {}

        def search(index: int) -> None:
            job = jobs[index]
            if job.strategy:
                outcomes[index] = job.strategy(job, budget, settings, watch)
            else:
                program = program_of(job.rule)
                outcomes[index] = launchers.take(job, program).search(program, job.orders(budget))
            watch.on_finished(1)

        # A spare thread fills the gaps in which another is in Python. Against a clock, it would steal time.
        spare = budget.time_limit is None and available_cores() > 1
        threads = self.threads or available_cores() + spare
        with out_of_memory_as("each thread holds an instance; lower --threads"):
            in_threads((partial(search, index) for index in _order(jobs, threads)), threads, watch)
        return [outcomes[index] for index in range(len(jobs))]


def _order(jobs: Sequence[Job], threads: int) -> list[int]:
    """As many instances at a time as threads: few matrices exist at once, and no thread waits for a start."""
    columns = sorted(by_instance(jobs).items(), key=lambda item: -item[0].customers)
    bands = (columns[first : first + threads] for first in range(0, len(columns), threads))
    rows = (row for band in bands for row in zip_longest(*(indices for _, indices in band)))
    return [index for row in rows for index in row if index is not None]


class _Launcher:
    """Runs searches of one instance, having done once what they have in common."""

    def __init__(
        self, start: Start, language: Language, program: Packed, budget: Budget, watch: Watch, shared: bool
    ) -> None:
        self.start, self.budget, self.watch = start, budget, watch
        self.executor = executor_for(language, *start.prepared)
        self._origin, tables = self.executor.begin(start.prepared.tour)
        self._spare_tables = [tables]
        if shared and budget.time_limit is None:
            # No rule has a say in the first descent.
            self._origin = self._run(program, DESCENT_ONLY).words

    def search(self, program: Packed, orders: Orders) -> Outcome:
        last = self._run(program, orders)
        return self.start.outcome(last.summary, last.seconds)

    def _run(self, program: Packed, orders: Orders) -> Chunk:
        (problem, tour), allowed = self.start.prepared, self.budget.seconds - self.start.seconds
        try:
            tables = self._spare_tables.pop()
        except IndexError:
            _, tables = self.executor.begin(tour)
        for chunk in self.executor.search(problem, program, (self._origin, tables), orders, allowed, self.watch.stop):
            self.watch.on_progress(max(0, int(chunk.summary.iteration)), self.start.seconds + chunk.seconds)
        self._spare_tables.append(chunk.tables)
        return chunk


class _Launchers:
    """Makes each instance's launcher for its first job, and lets go of it at its last."""

    def __init__(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> None:
        self._budget, self._settings, self._watch = budget, settings, watch
        self._jobs_left = Counter((job.instance, job.rule.language) for job in jobs)
        self._locks = {key: threading.Lock() for key in self._jobs_left}
        self._kept: dict[tuple[Instance, Language], _Launcher] = {}

    def take(self, job: Job, program: Packed) -> _Launcher:
        key = job.instance, job.rule.language
        with self._locks[key]:
            self._jobs_left[key] -= 1
            shared = self._jobs_left[key] > 0
            launcher = self._kept.pop(key, None)
            if launcher is None:
                start = make_start(job.instance, self._settings, on_cpu)
                launcher = _Launcher(start, job.rule.language, program, self._budget, self._watch, shared)
            if shared:
                self._kept[key] = launcher
            return launcher
