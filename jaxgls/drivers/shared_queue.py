"""A queue that the cores share with pools, which they neither wait for nor take on trust.

A search that is lent to a pool still belongs to the cores. Once nothing else is left they race the pool for it, so a
pool can only shorten a call. They also repeat the 1st, 2nd, 4th, 8th and so on of each pool's results. If one differs,
or a pool fails, all that the pools have found is dropped, and the cores search it again.
"""

import statistics
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import POLL_SECONDS, Job, Outcome, Watch, are_same
from jaxgls.drivers.search_queue import Batch, Column, SearchQueue
from jaxgls.search.settings import SearchSettings


class SharedQueue(SearchQueue):
    """`lag` is how many searches the cores finish while a pool finishes one. It is a guess until a pool has done so."""

    def __init__(
        self,
        jobs: Sequence[Job],
        budget: Budget,
        settings: SearchSettings,
        watch: Watch,
        suits_pools: Callable[[Job], bool],
        lag: int,
    ) -> None:
        super().__init__(jobs, budget, settings, watch, suits_pools)
        self.has_disagreed = False
        self.from_pools: dict[int, Outcome] = {}
        self._lag = lag
        self._by_cores = 0
        self._lent: dict[int, int] = {}  # for each search, `_by_cores` when it was lent
        self._repeats: deque[int] = deque()
        self._repeating = 0
        self._pool_of: dict[int, int] = {}  # the number of the pool that each result is from
        self._handed_in: Counter[int] = Counter()  # by each pool
        self._confirmed: set[int] = set()  # pools
        self._unreported = 0
        self._has_stopped = False
        self._is_complete = False  # so a core's thread may have ended

    def outcomes(self) -> list[Outcome]:
        self._outcomes = self.from_pools | self._outcomes
        return super().outcomes()

    def next_batch(self, threads: int) -> Batch | None:
        with self._lock:
            batch = self._awaited_batch(threads)
            finished, self._unreported = self._unreported, 0
        if finished:
            self.watch.on_finished(finished)  # not in a pool's thread, where an error would pass for the GPU's
        return batch

    def _awaited_batch(self, threads: int) -> Batch | None:
        while True:
            is_stopped = self.watch.stop.is_set()
            if is_stopped and not self._has_stopped:
                self._drop_unconfirmed()
            if batch := self._next_repeat(threads) or super().next_batch(threads) or self._next_raced(threads):
                return batch
            if is_stopped or not self._repeating:
                self._is_complete = self.is_closed = True
                return None
            self._lock.wait(POLL_SECONDS)  # a repeat that differs would bring more work

    def _drop_unconfirmed(self) -> None:
        """After a stop, keep only the results of pools that are confirmed. A search that is stopped confirms none."""
        self._has_stopped = True
        self._drop([index for index in self.from_pools if self._pool_of[index] not in self._confirmed])

    def _next_repeat(self, threads: int) -> Batch | None:
        if not self._repeats:
            return None
        column = self._column_of[self._repeats[0]]
        size = self._batch_size(column, len(self._repeats), threads)
        indices: list[int] = []
        while self._repeats and len(indices) < size and self._column_of[self._repeats[0]] is column:
            indices.append(self._repeats.popleft())
        self._repeating += 1
        return Batch(indices, self.start_of(column), is_repeat=True)

    def _next_raced(self, threads: int) -> Batch | None:
        """Return the searches that were lent last, which have the longest to go."""
        if not self._lent:
            return None
        column = self._column_of[next(reversed(self._lent))]
        size = self._batch_size(column, len(self._lent), threads)
        indices: list[int] = []
        while self._lent and len(indices) < size and self._column_of[next(reversed(self._lent))] is column:
            indices.append(self._lent.popitem()[0])
        return Batch(indices, self.start_of(column))

    def finish(self, batch: Batch, outcomes: Sequence[Outcome]) -> None:
        with self._lock:
            self._by_cores += len(outcomes)
            if batch.is_repeat:
                self._repeating -= 1
                self._lock.notify_all()
            for index, outcome in zip(batch.indices, outcomes, strict=True):
                self._outcomes[index] = outcome
                if index in self.from_pools and not self.watch.stop.is_set():
                    self._compare(index)

    def _compare(self, index: int) -> None:
        if are_same(self._outcomes[index], self.from_pools[index]):
            self._confirmed.add(self._pool_of[index])
        else:
            self.has_disagreed = True
            self._drop(list(self.from_pools))

    def note_failure(self) -> None:
        """Drop the results of the pools, unless the cores have already confirmed them and are done."""
        with self._lock:
            if not self._is_complete:
                self._drop(list(self.from_pools))

    def _drop(self, indices: list[int]) -> None:
        """Take no more from the pools, and leave these results of theirs to the cores."""
        self.is_closed = True
        for index in indices:
            del self.from_pools[index]
        self._repeats = deque(sorted({*self._repeats, *indices} - self._outcomes.keys() - self.from_pools.keys()))

    def lend(self, column: Column, most: int) -> list[int]:
        """Lend only what a pool is likely to finish before the cores run out of other searches."""
        with self._lock:
            indices = [] if self.is_closed else super().lend(column, min(most, self._untaken - self._lag))
            self._lent.update(dict.fromkeys(indices, self._by_cores))
            return indices

    def hand_in(self, pool: int, outcomes: Mapping[int, Outcome]) -> None:
        with self._lock:
            wanted = [] if self.is_closed else [index for index in outcomes if index in self._lent]
            if not wanted:
                return
            self._lag = statistics.median_high(self._by_cores - self._lent.pop(index) for index in wanted)
            self._unreported += len(wanted)
            for index in wanted:
                self.from_pools[index] = outcomes[index]
                self._pool_of[index] = pool
                self._handed_in[pool] += 1
                if self._handed_in[pool].bit_count() == 1:
                    self._repeats.append(index)
