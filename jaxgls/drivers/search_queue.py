"""The searches of one call, which the cores take from the front and the pools of lanes from the back."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Job, Outcome, Watch, batch_size, search_threads, wait_for, with_own_stop
from jaxgls.drivers.starts import LazyStart
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.search.settings import SearchSettings
from jaxgls.xla.runtime import usual_settings


@dataclass(eq=False)
class Column:
    """The searches of one instance in one language that nobody has taken yet."""

    instance: Instance
    language: Language
    suits_pools: bool
    indices: deque[int] = field(default_factory=deque)


class Batch(NamedTuple):
    """Searches of one column, for one thread."""

    indices: list[int]
    start: LazyStart
    is_repeat: bool = False  # of searches that were already reported as finished


class SearchQueue:
    """Hands out each search once, and collects the outcomes. Any thread may call its methods."""

    def __init__(
        self,
        jobs: Sequence[Job],
        budget: Budget,
        settings: SearchSettings,
        watch: Watch,
        suits_pools: Callable[[Job], bool] = lambda job: True,
    ) -> None:
        self.jobs = jobs
        self.budget = budget
        self.settings = settings
        self.watch = with_own_stop(watch)
        self.is_closed = False  # to pools, which then drop what they have
        self.is_abandoned = False  # after an error or Ctrl-C

        columns: dict[tuple, Column] = {}
        self._column_of: list[Column] = []
        for index, job in enumerate(jobs):
            key = job.instance, job.language, suits_pools(job)
            column = columns.get(key) or columns.setdefault(key, Column(*key))
            column.indices.append(index)
            self._column_of.append(column)
        self.columns = sorted(columns.values(), key=lambda column: (column.suits_pools, -column.instance.customers))

        self._lock = threading.Condition()
        self._outcomes: dict[int, Outcome] = {}
        self._waiting = deque(self.columns)
        self._begun: deque[Column] = deque()
        self._untaken = len(jobs)
        self._untaken_of = Counter(job.instance for job in jobs)
        self._start_settings = replace(settings, seed=0)  # each job has its own
        self._starts = {instance: self._new_start(instance) for instance in self._untaken_of}
        self._is_one_by_one = budget.time_limit is not None or any(job.strategy for job in jobs)

    def outcomes(self) -> list[Outcome]:
        return [self._outcomes[index] for index in range(len(self.jobs))]

    def close(self) -> None:
        with self._lock:
            self.is_closed = True

    def in_threads(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Run tasks that work on this queue, each in a thread. An error or Ctrl-C ends them all, and is passed on."""
        with search_threads(max(1, len(tasks)), self.watch) as threads:
            try:
                wait_for([threads.submit(usual_settings()(task)) for task in tasks])
            except BaseException:
                self.is_abandoned = self.is_closed = True
                raise

    def start_of(self, column: Column) -> LazyStart:
        return self._starts.get(column.instance) or self._new_start(column.instance)

    def _new_start(self, instance: Instance) -> LazyStart:
        return LazyStart(instance, self._start_settings, self.budget)

    def next_batch(self, threads: int) -> Batch | None:
        """Return searches for one of so many threads, or None if there are no more.

        As many columns as threads take turns. So few matrices exist at once, and no thread waits for a start.
        """
        with self._lock:
            while self._begun or self._waiting:
                while self._waiting and len(self._begun) < threads:
                    self._begun.append(self._waiting.popleft())
                column = self._begun.popleft()
                if not column.indices:
                    continue
                size = min(self._batch_size(column, self._untaken, threads), len(column.indices))
                batch = Batch([column.indices.popleft() for _ in range(size)], self.start_of(column))
                self._note_taken(column, size)
                if column.indices:
                    self._begun.append(column)
                return batch
            return None

    def _batch_size(self, column: Column, left: int, threads: int) -> int:
        """Return how many searches to take. The last batches are small, so that the threads end together."""
        most = 1 if self._is_one_by_one else batch_size(column.language)
        return max(1, min(most, left // (4 * threads - 3)))

    def _note_taken(self, column: Column, searches: int) -> None:
        self._untaken -= searches
        self._untaken_of[column.instance] -= searches
        if not self._untaken_of[column.instance]:
            self._starts.pop(column.instance, None)

    def finish(self, batch: Batch, outcomes: Sequence[Outcome]) -> None:
        with self._lock:
            self._outcomes.update(zip(batch.indices, outcomes, strict=True))

    def lend(self, column: Column, most: int) -> list[int]:
        """Return up to so many of a column's searches for a pool."""
        with self._lock:
            indices = [column.indices.pop() for _ in range(min(most, len(column.indices)))]
            self._note_taken(column, len(indices))
            return indices

    def hand_in(self, pool: int, outcomes: Mapping[int, Outcome]) -> None:
        """Take outcomes from the pool of this number."""
        with self._lock:
            self._outcomes.update(outcomes)
        self.watch.on_finished(len(outcomes))
