"""Searches on one CPU thread, run in chunks so that they can be watched and stopped."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32

from jaxgls.drivers.cpu.chunks import (
    BESTS,
    Layouts,
    Request,
    State,
    Words,
    begin,
    layouts_for,
    run_chunk,
)
from jaxgls.drivers.jobs import Summary, batch_size
from jaxgls.rules.language import Language, has_own_code
from jaxgls.rules.postfix import compile_rule
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import Lane, LaneOptions, Tables, new_tables
from jaxgls.search.notes import Notes
from jaxgls.search.pricing import has_small_products
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.search.walks import Walk, compacted
from jaxgls.xla.internals import PRODUCTS_IN_LOOPS, lacks_flag, loose_loops, warn_of_loose_loops, with_loop_options
from jaxgls.xla.packing import packed_on_host
from jaxgls.xla.runtime import cpu_device

CHUNK_SECONDS = 0.1  # between looks at the clock and the stop signal
SMALLEST_CHUNK = 100  # visits
LOADING_SECONDS = 2  # a search that takes longer than this has not come from the cache
UNTIMED_CHUNK = 5_000_000  # visits times nodes, before the pace is known

_compiling = threading.Lock()  # threads that meet a new shape together would each compile it

Packed = Int32[np.ndarray, " words"]


def with_matrix_placed(problem: Problem) -> Problem:
    """Return the problem with its distances in JAX's memory. Each chunk would copy a matrix of NumPy's."""
    if isinstance(problem.distances, jax.Array):
        return problem
    return problem._replace(distances=jax.block_until_ready(jax.device_put(problem.distances, cpu_device())))


def program_words(rule: Rule, nodes: int) -> Packed:
    return packed_on_host(compile_rule(rule, nodes))


class Chunk:
    """Where a batch stands after a chunk. The next chunk takes over its state."""

    def __init__(self, layouts: Layouts, state: State, started: float) -> None:
        self.state, self._layouts, self.left = state, layouts, Request(*np.array(state.request).tolist())
        self.begun = self.left.ended + 1 - self.left.is_new
        self.rows, self.seconds = np.array(state.summaries)[: self.begun], time.perf_counter() - started

    @cached_property
    def summary(self) -> Summary:
        """Of the latest search, as are the properties below."""
        return self._layouts.summary.unpack(self.rows[-1])

    @cached_property
    def lane(self) -> Lane:
        return self._layouts.lane.unpack(np.array(self.state.lane))

    @property
    def notes(self) -> Notes:
        assert self._layouts.notes
        return self._layouts.notes.unpack(np.array(self.state.notes))

    @property
    def best(self) -> Walk:
        return compacted(self.summary.nodes)

    def new_bests(self) -> tuple[Int32[np.ndarray, " bests"], Int32[np.ndarray, "bests positions"]]:
        """Those of this chunk, if they were asked for: the lane's visits at each, and its tour."""
        tours = np.array(self.state.bests)[: BESTS - self.left.room]
        visits, tours[:, 0] = tours[:, 0].copy(), 0
        return visits, tours

    @property
    def current(self) -> Walk:
        """Where its next iteration would begin."""
        return self.best if self.summary.iteration < 0 else compacted(self.lane.accepted.nodes)


class Executor(NamedTuple):
    """`begin` and `run_chunk`, compiled for one shape. They take NumPy arrays at a fraction of the cost."""

    begin: Callable[[Tour], Words]
    run_chunk: Callable[[Problem, Any, Words, State], State]
    layouts: Layouts
    batch_size: int
    positions: int
    tables: Tables  # their shapes

    def search(
        self,
        problem: Problem,
        batch: Sequence[tuple[Packed, LaneOptions]],
        origin: Any,
        seconds: float,
        stop: threading.Event,
        pace: float = 0,
        lists_bests: bool = False,
    ) -> Iterator[Chunk]:
        """At least one chunk. `pace` is in visits a second, if like searches have told it.

        The origin is from `begin`, or is a lane that has made its first descent.
        """

        def lasting(left: float) -> int:
            # The pace varies, so a chunk aims at only half of the time that is left.
            return max(SMALLEST_CHUNK, int(pace * min(CHUNK_SECONDS, left / 2)))

        started = time.perf_counter()
        entries = np.zeros((self.batch_size, self.layouts.entry.size), np.int32)
        entries[: len(batch)] = [np.concatenate(entry) for entry in batch]
        size = lasting(seconds) if seconds < float("inf") else UNTIMED_CHUNK // problem.nodes
        room, so_far = BESTS if lists_bests else -1, 0
        request = Request(len(batch), 0, 1, 0 if seconds <= 0 or stop.is_set() else size, room)
        rest: Any = (
            np.zeros((self.batch_size, self.layouts.summary.size), np.int32),
            np.zeros((BESTS, self.positions), np.int32),
            np.zeros(origin.shape, np.int32),
            Tables._make(np.zeros(table.shape, table.dtype) for table in self.tables),  # type: ignore[union-attr]
        )
        rest += (self.layouts.notes and np.zeros(self.layouts.notes.size, np.int32),)
        while True:
            state = self.run_chunk(problem, entries, origin, State(np.array(request, np.int32), *rest))
            yield (chunk := Chunk(self.layouts, state, started))
            if chunk.left.ended == len(batch) or chunk.seconds >= seconds or stop.is_set():
                return
            so_far, rest = so_far + request.visits - max(0, chunk.left.visits), state[1:]
            pace = so_far / chunk.seconds
            request = chunk.left._replace(visits=lasting(seconds - chunk.seconds), room=room)


def executor_for(language: Language, problem: Problem, tour: Tour, noted: int = 0) -> Executor:
    leaves, structure = jax.tree.flatten((problem, tour))
    with _compiling:
        return _compiled(
            language, noted, structure, tuple(leaf.shape for leaf in leaves), tuple(leaf.dtype for leaf in leaves)
        )


@lru_cache(256)
def _compiled(
    language: Language, noted: int, structure: Any, shapes: tuple[Any, ...], kinds: tuple[Any, ...]
) -> Executor:
    cpu = jax.sharding.make_single_device_sharding(cpu_device())

    def words(*shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, np.int32, sharding=cpu)

    leaves = (jax.ShapeDtypeStruct(*leaf, sharding=cpu) for leaf in zip(shapes, kinds, strict=True))
    problem, tour = jax.tree.unflatten(structure, leaves)
    layouts, start, batch = layouts_for(language, tour, noted), begin.lower(tour), batch_size(language)
    (positions,), summaries = tour.nodes.shape, words(batch, layouts.summary.size)
    tables = jax.eval_shape(partial(new_tables, language, problem.nodes, positions))
    state = State(words(len(Request._fields)), summaries, words(BESTS, positions), start.out_info, tables)
    state = state._replace(notes=layouts.notes and words(layouts.notes.size))
    chunk = run_chunk.lower(language, layouts, problem, words(batch, layouts.entry.size), state.lane, state)
    started = time.perf_counter()
    compiled = with_loop_options(chunk.compile, PRODUCTS_IN_LOOPS if has_small_products(language) else None)
    executor = Executor(start.compile(), compiled, layouts, batch, positions, tables)
    # Reading the code takes a tenth as long as loading it, and it was read when it was compiled.
    is_new = time.perf_counter() - started > LOADING_SECONDS
    if not (is_new or has_own_code(language) or lacks_flag()):
        return executor
    # Those over the searches and over their iterations are meant to be. A terminal's matrix product may also split the
    # ranking, which comes only once an iteration.
    if loose_loops(compiled) > 2 + has_own_code(language):
        warn_of_loose_loops(problem.nodes)
    return executor
