"""The `fused` driver: each lane is one compiled loop on one CPU thread.

Without a time limit, a thread gets several searches of one instance at once. They share their first descent, in which
no rule has a say.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from jaxgls.base.settings import bounded, validate
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.chunks import DESCENT_ONLY
from jaxgls.drivers.cpu.cpu_lane import Chunk, Executor, Packed, executor_for, program_words, with_matrix_placed
from jaxgls.drivers.jobs import Job, Outcome, Watch, out_of_memory_as
from jaxgls.drivers.search_queue import Batch, SearchQueue
from jaxgls.drivers.starts import Descent, Start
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
        cores = available_cores()
        return min(self.threads or cores, cores)

    def describe(self) -> str:
        """The driver and its cores, in words."""
        return f"fused driver on cpu, {self.cores} core(s)"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        """One outcome for each job, in order. `evaluate` calls this."""
        queue = SearchQueue(jobs, budget, settings, watch)
        search_on_cores(queue, self.threads)
        return queue.outcomes()


def search_on_cores(queue: SearchQueue, threads: int | None) -> None:
    """Take batches from the queue in so many threads, or on all cores, until it has no more."""
    start_jax()
    enable_compilation_cache()
    # A spare thread fills the gaps in which another is in Python. Against a clock, it would steal time.
    cores = available_cores()
    count = threads or cores + (queue.budget.time_limit is None and cores > 1)
    kept_words = cache(program_words)

    def work() -> None:
        while not queue.is_abandoned and (batch := queue.next_batch(count)):
            queue.finish(batch, _searched(queue, batch, kept_words))

    with out_of_memory_as("each thread holds an instance; lower --threads"):
        queue.in_threads([work] * min(count, len(queue.jobs)))


def _searched(queue: SearchQueue, batch: Batch, kept_words: Callable[[Rule, int], Packed]) -> list[Outcome]:
    jobs = [queue.jobs[index] for index in batch.indices]
    first = jobs[0]
    on_finished = (lambda searches: None) if batch.is_repeat else queue.watch.on_finished
    if first.strategy:
        outcome = first.strategy(first, queue.budget, queue.settings, queue.watch)
        on_finished(1)
        return [outcome]

    with batch.start.lock:
        start = batch.start.get()
        start.prepared = start.prepared._replace(problem=with_matrix_placed(start.prepared.problem))
    executor = executor_for(first.language, *start.prepared)
    if queue.budget.time_limit is None:
        with batch.start.lock:
            descent = start.descent or _first_descent(queue, executor, start, first.language)
        origin: Any = descent.lane
    else:
        origin = executor.begin(start.prepared.tour)

    words = program_words if guides_of(first.language) else kept_words  # a guide is large, and serves one instance
    entries = [(words(job.rule, start.prepared.problem.nodes), job.options(queue.budget)) for job in jobs]
    told = 0
    for chunk in _chunks(queue, executor, start, entries, origin):
        if chunk.left.ended > told:
            on_finished(chunk.left.ended - told)
            told = chunk.left.ended
    if told < len(jobs):
        on_finished(len(jobs) - told)
    # A stop may have kept some from beginning.
    rows = np.concatenate([chunk.rows, *(descent.summary for _ in jobs[chunk.begun :])])
    return start.outcomes(
        first.instance, executor.layouts.summary.unpack(rows), [chunk.seconds / len(jobs)] * len(jobs)
    )


def _first_descent(queue: SearchQueue, executor: Executor, start: Start, language: Language) -> Descent:
    """Make the first descent, and keep it with the start unless a stop has cut it short."""
    problem, tour = start.prepared
    no_rule = program_words(Rule((0.0,), language), problem.nodes)
    *_, chunk = _chunks(queue, executor, start, [(no_rule, DESCENT_ONLY)], executor.begin(tour))
    descent = Descent(np.array(chunk.state.lane), chunk.rows)
    if chunk.left.ended:
        start.descent = descent
    return descent


def _chunks(
    queue: SearchQueue, executor: Executor, start: Start, entries: list[tuple[Packed, LaneOptions]], origin: Any
) -> Iterator[Chunk]:
    allowed = queue.budget.seconds - start.seconds
    for chunk in executor.search(start.prepared.problem, entries, origin, allowed, queue.watch.stop):
        queue.watch.on_progress(max(0, int(chunk.summary.iteration)), start.seconds + chunk.seconds / chunk.begun)
        yield chunk
