"""The host's side of a pool: which search is in which lane, and which instance in which row of the library."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.gpu.pool_kernels import ROUNDS_A_LAUNCH, Entrants
from jaxgls.drivers.gpu.pool_size import CompiledPool, Shape, exchanged_at_once
from jaxgls.drivers.jobs import Job, Outcome, Summary, Watch, lane_options
from jaxgls.drivers.starts import Start
from jaxgls.rules.language import guides_of
from jaxgls.rules.postfix import compile_rule
from jaxgls.search.lane import LaneOptions
from jaxgls.search.operators.table import OPERATORS


class _Search(NamedTuple):
    number: int  # of its job in the queue
    job: Job
    start: Start


class LanePool:
    """Runs searches of one shape on one device. `enter` some, and `advance` while any is `running`."""

    def __init__(self, compiled: CompiledPool, shape: Shape, device: Any, budget: Budget, watch: Watch) -> None:
        self.tally = Counter(lanes=compiled.lanes)
        self._kernels = compiled.kernels
        self._size = compiled.lanes
        self._budget = budget
        self._watch = watch
        self._place = partial(jax.device_put, device=device)
        self._pool, self._library = self._kernels["empty"]()

        self._searches: dict[int, _Search] = {}  # by slot
        self._free_slots = list(reversed(range(compiled.lanes)))
        self._entering: list[int] = []  # slots whose searches are not yet on the device
        self._admitted = np.full(compiled.lanes, np.nan)  # for each slot in use, when its search began
        self._deadlines = np.full(compiled.lanes, np.nan)
        self._row_of: dict[Start, int] = {}
        self._free_rows = list(range(compiled.rows))
        self._readers: Counter[Start] = Counter()  # the lanes that search each instance
        compile_padded = partial(compile_rule, nodes=shape.prepared.problem.nodes)
        self._program_of = compile_padded if guides_of(shape.language) else cache(compile_padded)

    @property
    def running(self) -> int:
        return len(self._searches)

    def room_for(self, start: Start) -> int:
        """Return how many searches from this start it can take now."""
        return len(self._free_slots) if start in self._row_of or self._free_rows else 0

    def enter(self, start: Start, jobs: dict[int, Job]) -> None:
        if start not in self._row_of:
            self._row_of[start] = self._free_rows.pop()
            shelved = self._place((np.int32(self._row_of[start]), start.prepared))
            self._library = self._kernels["shelve"](self._library, *shelved)
        self._readers[start] += len(jobs)
        for index, job in jobs.items():
            self._entering.append(slot := self._free_slots.pop())
            self._searches[slot] = _Search(index, job, start)

    def advance(self) -> dict[int, Outcome]:
        """Make some rounds, and return the outcomes of the searches that have ended, by their indices."""
        for slots in self._exchanges(self._entering):
            self._admit(slots)
        self._entering = []

        has_ended = ~np.isnan(self._admitted)
        if not self._watch.stop.is_set() and time.perf_counter() < np.nanmax(self._deadlines):
            self._pool, status = self._kernels["run_rounds"](self._pool, self._library.problem)
            iterations, tally = jax.device_get(status)
            self.tally.update(
                rounds=ROUNDS_A_LAUNCH, launches=1, reads=1, busy=int(tally.busy), queued=int(tally.queued)
            )
            self._watch.on_progress(max(0, int(iterations.max())), time.perf_counter() - np.nanmin(self._admitted))
            has_ended &= (iterations < 0) | (time.perf_counter() >= self._deadlines)

        outcomes: dict[int, Outcome] = {}
        for slots in self._exchanges(np.flatnonzero(has_ended).tolist()):
            outcomes |= self._release(slots)
        return outcomes

    def _admit(self, slots: list[int]) -> None:
        searches = [self._searches[slot] for slot in slots]
        padding = np.arange(exchanged_at_once(self._size)) % len(slots)
        rows = np.array([self._row_of[search.start] for search in searches], np.int32)
        seeds = np.array([search.job.seed for search in searches], np.int32)
        programs = jax.tree.map(lambda *leaves: np.array(leaves), *(self._program_of(one.job.rule) for one in searches))
        options: Any = LaneOptions._make(np.broadcast_arrays(*lane_options(self._budget, 0)[:2], seeds))
        entrants = jax.tree.map(lambda leaf: leaf[padding], Entrants(rows, programs, options))  # type: ignore[arg-type]
        self._pool = self._kernels["admit"](self._pool, self._library, *self._place((self._padded(slots), entrants)))
        self.tally.update(launches=1)
        self._admitted[slots] = time.perf_counter()
        self._deadlines[slots] = self._admitted[slots] + self._budget.seconds - [one.start.seconds for one in searches]

    def _release(self, slots: list[int]) -> dict[int, Outcome]:
        self._pool, summaries = self._kernels["release"](self._pool, self._place(self._padded(slots)))
        summaries = jax.device_get(summaries)
        self.tally.update(launches=1, reads=1, moves=int(summaries.totals[: len(slots), OPERATORS:].sum()))
        seconds = time.perf_counter() - self._admitted[slots]
        self._admitted[slots] = self._deadlines[slots] = np.nan
        self._free_slots += slots
        ended = [self._searches.pop(slot) for slot in slots]

        places_of: dict[Start, list[int]] = defaultdict(list)
        for place, search in enumerate(ended):
            places_of[search.start].append(place)
        outcomes: dict[int, Outcome] = {}
        for start, places in places_of.items():
            own = Summary._make(leaf[places] for leaf in summaries)
            found = start.outcomes(ended[places[0]].job.instance, own, seconds[places].tolist())
            outcomes.update(zip((ended[place].number for place in places), found, strict=True))
            self._readers[start] -= len(places)
            if not self._readers[start]:
                del self._readers[start]
                self._free_rows.append(self._row_of.pop(start))
        return outcomes

    def _exchanges(self, slots: list[int]) -> Iterator[list[int]]:
        size = exchanged_at_once(self._size)
        return (slots[first : first + size] for first in range(0, len(slots), size))

    def _padded(self, slots: Sequence[int]) -> Int32[np.ndarray, " batch"]:
        return np.array([*slots, *[self._size] * (exchanged_at_once(self._size) - len(slots))], np.int32)
