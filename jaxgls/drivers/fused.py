"""The `fused` driver: each lane is one compiled loop on one CPU thread."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import zip_longest

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.arrays import Scalar, Tree
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.compile_cache import enable_compilation_cache
from jaxgls.drivers.jobs import (
    Job,
    Outcome,
    Start,
    Summary,
    Watch,
    by_instance,
    in_threads,
    make_start,
    out_of_memory_as,
    summarise,
)
from jaxgls.drivers.stored_traces import with_stored_trace
from jaxgls.errors import InputError
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.runtime import available_cores, start_jax
from jaxgls.search.lane import Lane, Orders, Setup, Stage, Tables, new_lane, new_tables
from jaxgls.search.loop import State, advance
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.problem import Problem
from jaxgls.search.settings import SearchSettings
from jaxgls.search.tour import Tour
from jaxgls.settings import bounded, validate

CHUNK_SECONDS = 0.1  # between looks at the clock and the stop signal
SMALLEST_CHUNK = 100  # visits
UNTIMED_CHUNK = 5_000_000  # visits times nodes, before the pace is known
DESCENT_ONLY = Orders._make(np.zeros(3, np.int32))
# This pass splits long reductions for threads that a lane does not have, into loops that do not vectorise.
COMPILER_OPTIONS = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}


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
        return advance(Setup(language, Sweeper()), problem, program, *state, visits)

    arguments = (lane, tables), (problem, program, visits)
    # A user's own terminals may change between processes without our knowing.
    lane, tables = with_stored_trace(update, "lane", *arguments) if language == STANDARD else update(*arguments)
    return lane, tables, summarise(lane)


@dataclass(frozen=True)
class Fused:
    threads: int | None = bounded(None, 1, kind=int)  # None: use all cores

    def __post_init__(self) -> None:
        validate(self)

    def describe(self) -> str:
        return f"fused driver on cpu, {min(self.threads or available_cores(), available_cores())} core(s)"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        start_jax()
        enable_compilation_cache()
        launchers = _Launchers(jobs, budget, settings, watch)
        program_of = cache(lambda rule: _on_cpu(compile_rule(rule)))
        outcomes: dict[int, Outcome] = {}

        def search(index: int) -> None:
            program = program_of(jobs[index].rule)
            outcomes[index] = launchers.take(jobs[index], program).search(program, jobs[index].orders(budget))
            watch.on_finished(1)

        # A spare thread fills the gaps in which another is in Python. Against a clock, it would steal time.
        spare = budget.time_limit is None and available_cores() > 1
        threads = self.threads or available_cores() + spare
        with out_of_memory_as("each thread holds an instance: lower --threads"):
            in_threads((partial(search, index) for index in _order(jobs, threads)), threads, watch)
        return [outcomes[index] for index in range(len(jobs))]


def _order(jobs: Sequence[Job], threads: int) -> list[int]:
    """As many instances at a time as threads: few matrices exist at once, and no thread waits for a start."""
    columns = sorted(by_instance(jobs).items(), key=lambda item: -item[0].customers)
    bands = (columns[first : first + threads] for first in range(0, len(columns), threads))
    rows = (row for band in bands for row in zip_longest(*(indices for _, indices in band)))
    return [index for row in rows for index in row if index is not None]


def _on_cpu(arrays: Tree) -> Tree:
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError("the fused driver needs JAX's CPU backend: add cpu to JAX_PLATFORMS") from None
    return jax.block_until_ready(jax.device_put(arrays, device))


class _Launcher:
    """Runs searches of one instance, having done once what they have in common."""

    _compiling = threading.Lock()  # threads that meet a new shape together would each compile it

    def __init__(
        self, start: Start, language: Language, program: Program, budget: Budget, watch: Watch, shared: bool
    ) -> None:
        self.start, self.language, self.budget, self.watch = start, language, budget, watch
        problem, tour = start.prepared
        self.origin: Tour | Lane = tour
        with self._compiling:
            lane, tables, _ = run_chunk(language, problem, program, *begin(language, tour, DESCENT_ONLY), np.int32(0))
        jax.block_until_ready(lane.stage)
        if shared and budget.time_limit is None:
            # No rule has a say in the first descent.
            self.origin, _, _ = self._run(program, lane, tables)

    def search(self, program: Program, orders: Orders) -> Outcome:
        _, summary, seconds = self._run(program, *begin(self.language, self.origin, orders))
        return self.start.outcome(summary, seconds)

    def _run(self, program: Program, lane: Lane, tables: Tables) -> tuple[Lane, Summary, float]:
        problem, started = self.start.prepared.problem, time.perf_counter()
        allowed = self.budget.seconds - self.start.seconds
        visits = SMALLEST_CHUNK if self.budget.time_limit is not None else UNTIMED_CHUNK // problem.nodes
        visits = 0 if allowed <= 0 or self.watch.stop.is_set() else visits
        visits_so_far = 0
        while True:
            lane, tables, summary = run_chunk(self.language, problem, program, lane, tables, np.int32(visits))
            done = int(lane.stage) == Stage.DONE
            elapsed = time.perf_counter() - started
            self.watch.on_progress(max(0, int(summary.iteration)), self.start.seconds + elapsed)
            if done or elapsed >= allowed or self.watch.stop.is_set():
                return lane, summary, elapsed
            visits_so_far += visits
            # The pace varies, so a chunk aims at only half of the time that is left.
            visits = max(SMALLEST_CHUNK, int(visits_so_far / elapsed * min(CHUNK_SECONDS, (allowed - elapsed) / 2)))


class _Launchers:
    """Makes each instance's launcher for its first job, and lets go of it at its last."""

    def __init__(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> None:
        self._budget, self._settings, self._watch = budget, settings, watch
        self._jobs_left = Counter((job.instance, job.rule.language) for job in jobs)
        self._locks = {key: threading.Lock() for key in self._jobs_left}
        self._kept: dict[tuple[Instance, Language], _Launcher] = {}

    def take(self, job: Job, program: Program) -> _Launcher:
        key = job.instance, job.rule.language
        with self._locks[key]:
            self._jobs_left[key] -= 1
            shared = self._jobs_left[key] > 0
            launcher = self._kept.pop(key, None)
            if launcher is None:
                start = make_start(job.instance, self._settings, _on_cpu)
                launcher = _Launcher(start, job.rule.language, program, self._budget, self._watch, shared)
            if shared:
                self._kept[key] = launcher
            return launcher
