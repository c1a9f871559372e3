"""One lane as one compiled loop on the CPU, run in chunks so that it can be watched and stopped."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.base.errors import InputError
from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.drivers.cache.stored_traces import with_stored_trace
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import Lane, Orders, Setup, Stage, Tables, new_lane, new_tables
from jaxgls.search.loop import advance
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.search.walks import Walk, compacted
from jaxgls.xla.arrays import ZERO, Scalar, Tree, put
from jaxgls.xla.fusion import loose_loops, warn_of_loose_loops
from jaxgls.xla.packing import Layout, layout_of, packed, packed_on_host

CHUNK_SECONDS = 0.1  # between looks at the clock and the stop signal
SMALLEST_CHUNK = 100  # visits
UNTIMED_CHUNK = 5_000_000  # visits times nodes, before the pace is known
DESCENT_ONLY = Orders._make(np.zeros(3, np.int32))
COMPILER_OPTIONS = {
    # The first splits long reductions for threads that a lane does not have, into loops that do not vectorise.
    # The second moves work out of loops that mostly make no trip.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies
    "xla_llvm_disable_expensive_passes": True,  # they gain nothing here
}
if jax.__version_info__ < (0, 11):  # later ones refuse the option
    COMPILER_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # loops are fused for them, and do not use them

_log = logging.getLogger("jaxgls")  # without a handler, Python prints its warnings
_compiling = threading.Lock()  # threads that meet a new shape together would each compile it


Words = Int32[Array, " words"]
Packed = Int32[np.ndarray, " words"]  # the same on the host


class Request(NamedTuple):
    """What the host asks of a chunk."""

    program: Program
    orders: Orders
    is_new: Scalar  # 1 in a leg's first chunk: the penalties are cleared, and an ended lane may go on
    visits: Scalar


class Reply(NamedTuple):
    """What it reads after every chunk. The lane follows in the same array."""

    stage: Scalar
    summary: Summary


def _replied(lane: Lane) -> Words:
    return packed((Reply(lane.stage, summarise(lane)), lane))


@partial(jax.jit, static_argnums=0)
def begin(language: Language, tour: Tour) -> tuple[Words, Tables]:
    return _replied(new_lane(tour, DESCENT_ONLY)), new_tables(language, len(tour.position), len(tour.nodes))


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=5, compiler_options=COMPILER_OPTIONS)
def run_chunk(
    language: Language, layouts: tuple[Layout, Layout], problem: Problem, request: Words, lane: Words, tables: Tables
) -> tuple[Words, Tables]:
    def update(state: tuple[Words, Tables], inputs: tuple[Problem, Words]) -> tuple[Words, Tables]:
        (words, tables), (problem, request) = state, inputs
        (program, orders, is_new, visits), (_, lane) = layouts[0].unpack(request), layouts[1].unpack(words)
        # Python comes here only to trace, so only when nothing is stored.
        kept = "It is kept for later runs" if language == STANDARD and cache_folder() else "Only this process keeps it"
        _log.warning("Compiling the search for %s, about 10 s. %s.", _variant(problem, lane.tour), kept)
        tables = tables._replace(penalties=_cleared(tables.penalties, is_new * problem.nodes, problem.nodes))
        lane, tables = advance(
            Setup(language, Sweeper()), problem, program, _with(lane, orders, is_new), tables, visits
        )
        return _replied(lane), tables

    arguments = (lane, tables), (problem, request)
    # A user's own terminals may change between processes without our knowing.
    return with_stored_trace(update, "lane", *arguments) if language == STANDARD else update(*arguments)


def _with(lane: Lane, orders: Orders, is_new: Scalar) -> Lane:
    """A lane that has ended after its first descent goes on under new orders."""
    lane = lane._replace(orders=orders)
    goes_on = (is_new > 0) & (lane.stage == Stage.DONE) & lane.may_go_on
    return lane._replace(stage=jnp.where(goes_on, Stage.RANK, lane.stage).astype(jnp.int32))


def _cleared(table: Any, rows: Scalar, length: int) -> Array:
    """In place, and at no cost if there are no rows to clear."""
    return lax.fori_loop(ZERO, rows, lambda row, table: put(table, row * length, jnp.zeros(length, table.dtype)), table)


def _variant(problem: Problem, tour: Tour) -> str:
    """What sets this compilation apart, or a second notice would look like a cache that failed."""
    traits = {
        "a route limit": problem.limit is not None,
        "directed distances": problem.is_directed,
        "very short routes": len(tour.start) > problem.nodes,
        "strategy 'population'": problem.overload_price is not None,
    }
    special = ", ".join(trait for trait, applies in traits.items() if applies)
    return f"up to {problem.nodes - 1} customers" + (f" ({special})" if special else "")


def _cpu() -> jax.Device:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError("the fused driver needs JAX's CPU backend: add cpu to JAX_PLATFORMS") from None


def on_cpu(arrays: Tree) -> Tree:
    return jax.block_until_ready(jax.device_put(arrays, _cpu()))


def program_words(rule: Rule) -> Packed:
    return packed_on_host(compile_rule(rule))


class Chunk:
    """Where a lane stands after a chunk. The next chunk takes over its tables."""

    def __init__(self, executor: "Executor", words: Words, tables: Tables, started: float) -> None:
        self.words, self.tables, self._layout, self._host = words, tables, executor.state, np.asarray(words)
        stage, self.summary = executor.reply.unpack(self._host)
        self.is_done, self.seconds = stage == Stage.DONE.value, time.perf_counter() - started

    @cached_property
    def lane(self) -> Lane:
        return self._layout.unpack(self._host)[1]

    @property
    def best(self) -> Walk:
        return compacted(self.summary.nodes)

    @property
    def current(self) -> Walk:
        """Where its next iteration would begin."""
        return self.best if self.summary.iteration < 0 else compacted(self.lane.accepted.nodes)


class Executor(NamedTuple):
    """`begin` and `run_chunk`, compiled for one shape. They take NumPy arrays at a fraction of the cost."""

    begin: Callable[[Tour], tuple[Words, Tables]]
    run_chunk: Callable[[Problem, Any, Words, Tables], tuple[Words, Tables]]
    reply: Layout
    state: Layout  # the reply, and the lane

    def search(
        self,
        problem: Problem,
        program: Packed,
        origin: tuple[Words, Tables],
        orders: Orders,
        seconds: float,
        stop: threading.Event,
        pace: float = 0,
    ) -> Iterator[Chunk]:
        """At least one chunk. `pace` is in visits a second, if like searches have told it.

        The origin is from `begin`, or is a lane that has made its first descent. Its tables are used up.
        """

        def lasting(left: float) -> int:
            # The pace varies, so a chunk aims at only half of the time that is left.
            return max(SMALLEST_CHUNK, int(pace * min(CHUNK_SECONDS, left / 2)))

        started, is_timed, is_new = time.perf_counter(), seconds < float("inf"), True
        size = lasting(seconds) if is_timed else UNTIMED_CHUNK // problem.nodes
        size, so_far = 0 if seconds <= 0 or stop.is_set() else size, 0
        while True:
            request = np.concatenate([program, np.array([*orders, is_new, size], np.int32)])
            yield (chunk := Chunk(self, *self.run_chunk(problem, request, *origin), started))
            if chunk.is_done or chunk.seconds >= seconds or stop.is_set():
                return
            origin, is_new, so_far = (chunk.words, chunk.tables), False, so_far + size
            pace = so_far / chunk.seconds
            size = lasting(seconds - chunk.seconds)


def executor_for(language: Language, problem: Problem, tour: Tour) -> Executor:
    leaves, structure = jax.tree.flatten((problem, tour))
    with _compiling:
        return _compiled(
            language, structure, tuple(leaf.shape for leaf in leaves), tuple(leaf.dtype for leaf in leaves)
        )


@lru_cache(256)
def _compiled(language: Language, structure: Any, shapes: tuple[Any, ...], kinds: tuple[Any, ...]) -> Executor:
    cpu = jax.sharding.make_single_device_sharding(_cpu())
    leaves = (jax.ShapeDtypeStruct(*leaf, sharding=cpu) for leaf in zip(shapes, kinds, strict=True))
    problem, tour = jax.tree.unflatten(structure, leaves)
    lane = jax.eval_shape(new_lane, tour, DESCENT_ONLY)
    reply = Reply(lane.stage, jax.eval_shape(summarise, lane))
    layouts = (
        layout_of(Request(compile_rule(Rule((0.0,), language)), DESCENT_ONLY, ZERO, ZERO)),
        layout_of((reply, lane)),
    )
    start, request = begin.lower(language, tour), jax.ShapeDtypeStruct((layouts[0].size,), np.int32, sharding=cpu)
    chunk = run_chunk.lower(language, layouts, problem, request, *start.out_info)
    executor = Executor(start.compile(), compiled := chunk.compile(), layout_of(reply), layouts[1])
    if loose_loops(compiled) > 1:  # the outermost is meant to be
        warn_of_loose_loops(problem.nodes)
    return executor
