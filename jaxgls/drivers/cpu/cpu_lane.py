"""One lane as one compiled loop on the CPU, run in chunks so that it can be watched and stopped."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.drivers.cache.stored_traces import with_stored_trace
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Lane, Orders, Setup, Stage, Tables, new_lane, new_tables
from jaxgls.search.loop import State, advance
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.search.walks import Walk, compacted
from jaxgls.xla.arrays import ZERO, Scalar, Tree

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


@partial(jax.jit, static_argnums=0)
def begin(language: Language, origin: Tour | Lane, orders: Orders) -> State:
    """A lane at a tour, or a copy of one that has made its first descent."""
    if isinstance(origin, Tour):
        lane = new_lane(origin, orders)
    else:
        lane = origin._replace(orders=orders)
        stage = jnp.where((lane.stage == Stage.DONE) & lane.may_go_on, Stage.RANK, lane.stage)
        lane = lane._replace(stage=stage.astype(jnp.int32))
    return lane, new_tables(language, len(lane.tour.position), len(lane.tour.nodes))


@partial(jax.jit, static_argnums=0, donate_argnums=(3, 4), compiler_options=COMPILER_OPTIONS)
def run_chunk(
    language: Language, problem: Problem, program: Program, lane: Lane, tables: Tables, visits: Scalar
) -> tuple[Lane, Tables, Summary]:
    def update(state: State, inputs: tuple[Problem, Program, Scalar]) -> State:
        problem, program, visits = inputs
        # Python comes here only to trace, so only when nothing is stored.
        kept = "It is kept for later runs" if language == STANDARD and cache_folder() else "Only this process keeps it"
        _log.warning("Compiling the search for %s, about 10 s. %s.", _variant(problem, state[0].tour), kept)
        return advance(Setup(language, Sweeper()), problem, program, *state, visits)

    arguments = (lane, tables), (problem, program, visits)
    # A user's own terminals may change between processes without our knowing.
    lane, tables = with_stored_trace(update, "lane", *arguments) if language == STANDARD else update(*arguments)
    return lane, tables, summarise(lane)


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


class Kernels(NamedTuple):
    """`begin` at a tour and `run_chunk`, compiled for one shape. They take NumPy arrays at a fraction of the cost."""

    begin: Callable[[Tour, Orders], State]
    run_chunk: Callable[[Problem, Program, Lane, Tables, np.int32], tuple[Lane, Tables, Summary]]


def kernels_for(language: Language, problem: Problem, program: Program, tour: Tour) -> Kernels:
    leaves, structure = jax.tree.flatten((problem, program, tour))
    with _compiling:
        return _compiled(
            language, structure, tuple(leaf.shape for leaf in leaves), tuple(leaf.dtype for leaf in leaves)
        )


@lru_cache(256)
def _compiled(language: Language, structure: Any, shapes: tuple[Any, ...], kinds: tuple[Any, ...]) -> Kernels:
    cpu = jax.sharding.make_single_device_sharding(_cpu())
    leaves = (jax.ShapeDtypeStruct(*leaf, sharding=cpu) for leaf in zip(shapes, kinds, strict=True))
    problem, program, tour = jax.tree.unflatten(structure, leaves)
    start = begin.lower(language, tour, DESCENT_ONLY)
    return Kernels(start.compile(), run_chunk.lower(language, problem, program, *start.out_info, ZERO).compile())


class Chunk(NamedTuple):
    """The next chunk takes over this one's arrays: copy what is to be kept."""

    lane: Lane
    tables: Tables
    summary: Summary
    seconds: float  # since the first began

    @property
    def best(self) -> Walk:
        return compacted(self.summary.nodes)

    @property
    def current(self) -> Walk:
        """Where its next iteration would begin."""
        return self.best if int(self.summary.iteration) < 0 else compacted(self.lane.accepted.nodes)


def in_chunks(
    kernels: Kernels,
    problem: Problem,
    program: Program,
    state: State,
    seconds: float,
    stop: threading.Event,
    pace: float = 0,
) -> Iterator[Chunk]:
    """At least one. `pace` is in visits a second, if like searches have told it."""

    def lasting(left: float) -> int:
        # The pace varies, so a chunk aims at only half of the time that is left.
        return max(SMALLEST_CHUNK, int(pace * min(CHUNK_SECONDS, left / 2)))

    started, is_timed, (lane, tables) = time.perf_counter(), seconds < float("inf"), state
    size = lasting(seconds) if is_timed else UNTIMED_CHUNK // problem.nodes
    size, so_far = 0 if seconds <= 0 or stop.is_set() else size, 0
    while True:
        lane, tables, summary = kernels.run_chunk(problem, program, lane, tables, np.int32(size))
        is_done, elapsed = int(lane.stage) == Stage.DONE, time.perf_counter() - started
        yield Chunk(lane, tables, summary, elapsed)
        if is_done or elapsed >= seconds or stop.is_set():
            return
        so_far += size
        pace = so_far / elapsed
        size = lasting(seconds - elapsed)
