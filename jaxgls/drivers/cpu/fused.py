"""The `fused` driver: each lane is one compiled loop on one CPU thread.

Without a time limit, a thread gets several searches of one instance at once. They share their first descent, in which
no rule has a say.
"""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from jaxgls.base.settings import bounded, validate
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.chunks import BATCH, DESCENT_ONLY, batch_size
from jaxgls.drivers.cpu.cpu_lane import Chunk, Packed, executor_for, on_cpu, program_words
from jaxgls.drivers.jobs import (
    Job,
    Outcome,
    Start,
    Watch,
    in_threads,
    make_start,
    out_of_memory_as,
    with_own_stop,
)
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language, guides_of
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import LaneOptions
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
        program_of = cache(program_words)  # but not for a rule with a guide, which is large and serves one instance
        outcomes: dict[int, Outcome] = {}

        def search(indices: list[int]) -> None:
            first, *_ = batch = [jobs[index] for index in indices]
            if first.strategy:
                found = [first.strategy(first, budget, settings, watch)]
                watch.on_finished(1)
            else:
                launcher, words = launchers.take(batch), program_words if guides_of(first.language) else program_of
                nodes = launcher.start.prepared.problem.nodes
                found = launcher.search([(words(job.rule, nodes), job.options(budget)) for job in batch])
            outcomes.update(zip(indices, found, strict=True))

        # A spare thread fills the gaps in which another is in Python. Against a clock, it would steal time.
        is_timed, cores = budget.time_limit is not None, available_cores()
        threads = self.threads or cores + (not is_timed and cores > 1)
        batches = _batches(jobs, threads, 1 if is_timed or any(job.strategy for job in jobs) else BATCH)
        with out_of_memory_as("each thread holds an instance; lower --threads"):
            in_threads((partial(search, indices) for indices in batches), threads, watch)
        return [outcomes[index] for index in range(len(jobs))]


def _kind(job: Job) -> tuple[Instance, Language]:
    return job.instance, job.language


def _batches(jobs: Sequence[Job], threads: int, most: int) -> Iterator[list[int]]:
    """As many instances at a time as threads: few matrices exist at once, and no thread waits for a start.

    The last batches are small, so that the threads end together.
    """
    columns: dict[tuple[Instance, Language], list[int]] = defaultdict(list)
    for index, job in enumerate(jobs):
        columns[_kind(job)].append(index)
    waiting, left = deque(sorted(columns.values(), key=lambda column: -jobs[column[0]].instance.customers)), len(jobs)
    band = deque(waiting.popleft() for _ in range(min(threads, len(waiting))))
    while band:
        column = band.popleft()
        size = max(1, min(most, batch_size(jobs[column[0]].language), left // (4 * threads - 3)))
        yield (batch := column[:size])
        left -= len(batch)
        if (rest := column[size:]) or waiting:
            band.append(rest or waiting.popleft())


class _Launcher:
    """Runs searches of one instance, having done once what they have in common."""

    def __init__(self, start: Start, language: Language, budget: Budget, watch: Watch, shared: bool) -> None:
        self.start, self.budget, self.watch = start, budget, watch
        self.executor = executor_for(language, *start.prepared)
        self._origin, tables = self.executor.begin(start.prepared.tour)
        self._spare_tables = [tables]
        if shared and budget.time_limit is None:
            # No rule has a say in the first descent.
            no_rule = program_words(Rule((0.0,), language), start.prepared.problem.nodes)
            *_, self._descent = self._chunks([(no_rule, DESCENT_ONLY)])
            self._origin = self._descent.state.lane

    def search(self, batch: list[tuple[Packed, LaneOptions]]) -> list[Outcome]:
        told = 0
        for chunk in self._chunks(batch):
            if chunk.left.ended > told:
                self.watch.on_finished(chunk.left.ended - told)
                told = chunk.left.ended
        if told < len(batch):
            self.watch.on_finished(len(batch) - told)
        # Those that a stop has kept from beginning.
        rows = np.concatenate([chunk.rows, *(self._descent.rows for _ in batch[chunk.begun :])])
        return self.start.outcomes(
            self.executor.layouts.summary.unpack(rows), [chunk.seconds / len(batch)] * len(batch)
        )

    def _chunks(self, batch: list[tuple[Packed, LaneOptions]]) -> Iterator[Chunk]:
        (problem, tour), allowed = self.start.prepared, self.budget.seconds - self.start.seconds
        try:
            tables = self._spare_tables.pop()
        except IndexError:
            _, tables = self.executor.begin(tour)
        for chunk in self.executor.search(problem, batch, (self._origin, tables), allowed, self.watch.stop):
            seconds = self.start.seconds + chunk.seconds / chunk.begun
            self.watch.on_progress(max(0, int(chunk.summary.iteration)), seconds)
            yield chunk
        self._spare_tables.append(chunk.state.tables)


class _Launchers:
    """Makes an instance's launchers for its first jobs, and lets go of them at its last.

    Those of several languages share one start. Each would be charged another time for its own, which is not fair.
    """

    def __init__(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> None:
        self._budget, self._settings, self._watch = budget, settings, watch
        self._jobs, self._jobs_left = Counter(map(_kind, jobs)), Counter(job.instance for job in jobs)
        self._locks = {instance: threading.Lock() for instance in self._jobs_left}
        self._kept: dict[Instance, tuple[Start, dict[Language, _Launcher]]] = {}

    def take(self, batch: list[Job]) -> _Launcher:
        instance, language = kind = _kind(batch[0])
        with self._locks[instance]:
            kept = self._kept.pop(instance, None)
            start, launchers = kept or (make_start(instance, self._settings, on_cpu), {})
            if language not in launchers:
                launchers[language] = _Launcher(start, language, self._budget, self._watch, self._jobs[kind] > 1)
            self._jobs_left[instance] -= len(batch)
            if self._jobs_left[instance]:
                self._kept[instance] = start, launchers
            return launchers[language]
