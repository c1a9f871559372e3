"""The `batched` driver: the host keeps a pool of lanes on each device filled, and launches its rounds."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxgls.base.checks import checked_list, checked_type
from jaxgls.base.errors import InputError, warn
from jaxgls.base.settings import bounded, validate
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.gpu import lane_pool
from jaxgls.drivers.gpu.pool_size import (
    exchanged_at_once,
    fitted_kernels,
    padded_library,
    size_in_bytes,
    wanted_lanes,
)
from jaxgls.drivers.gpu.rounds import MAX_ENTRIES, ROUNDS_A_RANKING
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
    with_own_stop,
)
from jaxgls.rules.postfix import compile_rule, compile_rules
from jaxgls.rules.tiers import extent_of
from jaxgls.search.lane import LaneOptions
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.settings import SearchSettings
from jaxgls.xla.runtime import start_jax, usual_settings

DEFAULT_MEMORY = 1 << 30  # for a device that does not tell what it has
ROUNDS_A_READ = 32


@dataclass
class Batched:
    """The driver for GPUs: many searches advance together on each device. Pass it as `driver=`.

    Each device gets a pool of lanes and an equal share of the searches, and finished lanes are refilled. A pool's lanes
    are the smallest power of two that holds the searches, and at least 512 (16 on CPU), or else as many as fit the
    memory. Penalty tables are indexed with 32 bits, which caps a pool at 32,768 lanes for 239 customers, and at 1,024
    for 1,079.

    Attributes:
        memory: Bytes on each device. Default: half of what it has.
        devices: From `jax.devices()`. Default: all.
        tiled: Whether to run the GPU's program, which on a CPU is slow. Default: on accelerators only.
        tally: Counts of its rounds, reads and moves so far.
    """

    memory: int | None = bounded(None, 1, kind=int)
    devices: Sequence[Any] | None = None
    tiled: bool | None = None
    tally: Counter[str] = field(default_factory=Counter, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        validate(self)
        checked_type("tiled", self.tiled, int | np.bool_ | None, "True, False or None")
        for device in [] if self.devices is None else checked_list("devices", self.devices):
            checked_type("a device", device, jax.Device, "one of jax.devices()")

    def chosen_devices(self) -> list[Any]:
        """Those that it will use."""
        start_jax()
        return list(() if self.devices is None else self.devices) or jax.local_devices()

    def describe(self) -> str:
        """The driver and its devices, in words."""
        devices = self.chosen_devices()
        return f"batched driver on {len(devices)} x {devices[0].device_kind}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        """One outcome for each job, in order. `evaluate` calls this."""
        if any(job.strategy for job in jobs):
            raise InputError("any strategy but 'single' needs the fused driver")
        outcomes = self.run_most(jobs, budget, settings, watch, stragglers=0)
        return [outcomes[index] for index in range(len(jobs))]

    @usual_settings()
    def run_most(
        self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch, stragglers: float
    ) -> dict[int, Outcome]:
        """Outcomes by job index. A pool is given up once only the share `stragglers` of its searches is left."""
        devices, watch = self.chosen_devices(), with_own_stop(watch)
        enable_compilation_cache()
        memory = self.memory or min(map(_default_memory, devices))
        outcomes: dict[int, Outcome] = {}
        for group in _groups(jobs, settings, memory):
            with out_of_memory_as(f"set --memory, or Batched(memory=), below the present {memory / 1e9:.3g} GB"):
                workers = [
                    _Worker(device, self.tiled, memory, group[offset :: len(devices)], budget, watch)
                    for offset, device in enumerate(devices[: len(group)])
                ]
                in_threads([partial(worker.run, stragglers) for worker in workers], len(workers), watch)
            for worker in workers:
                outcomes |= worker.outcomes
                self.tally.update(worker.tally)
            del workers, worker  # their pools must go before the next are made
        cut_short = (budget.iterations, budget.work) != (None, None) and any(
            outcome.iterations < budget.iteration_limit and outcome.work < budget.work_limit
            for outcome in outcomes.values()
        )
        if cut_short and len(jobs) > 1 and not watch.stop.is_set():
            warn("the time limit cut searches short; batched lanes share their device for all of that time")
        return outcomes


PendingJob = tuple[int, Job, Start]


def _default_memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", 2 * DEFAULT_MEMORY) // 2


def _shape(job: Job, start: Start) -> tuple:
    problem, tour = start.prepared
    return job.language, problem.nodes, len(tour.nodes), jax.tree.structure(problem)


def _groups(jobs: Sequence[Job], settings: SearchSettings, memory: int) -> Iterator[list[PendingJob]]:
    """Jobs that can share kernels, on few enough instances to leave most of the memory to lanes."""
    groups: dict[Any, list[PendingJob]] = defaultdict(list)
    held = 0
    for instance, indices in by_instance(jobs).items():
        start = make_start(instance, settings)
        for index in indices:
            groups[_shape(jobs[index], start)].append((index, jobs[index], start))
        held += size_in_bytes(start.prepared)
        if held > min(memory // 4, MAX_ENTRIES):
            yield from groups.values()
            groups, held = defaultdict(list), 0
    yield from groups.values()


class _Worker:
    """Keeps one device's pool of lanes busy until its tasks run out."""

    def __init__(
        self, device: Any, tiled: bool | None, memory: int, tasks: list[PendingJob], budget: Budget, watch: Watch
    ) -> None:
        self.budget, self.watch, self.queue = budget, watch, deque(tasks)
        self.place = partial(jax.device_put, device=device)
        self.outcomes: dict[int, Outcome] = {}
        self.running: dict[int, tuple[PendingJob, float]] = {}  # by slot, with the time of admission

        _, job, first = tasks[0]
        starts = {start.instance: start.prepared for _, _, start in tasks}
        self.row_of = {instance: row for row, instance in enumerate(starts)}
        lanes = wanted_lanes(len(tasks), device, (_shape(job, first), tiled, memory))
        library = padded_library(list(starts.values()), lanes, memory)

        language, is_tiled = job.language, device.platform != "cpu" if tiled is None else bool(tiled)
        extent = extent_of([job.rule for _, job, _ in tasks]) if is_tiled else None
        self.kernels = fitted_kernels(language, extent, library, device, lanes, memory, first.instance.name)
        self.size, self.exchange = self.kernels.lanes, exchanged_at_once(self.kernels.lanes)
        self.library = self.place(library)
        program = self.place(compile_rule(job.rule, library.problem.nodes))
        self.pool = lane_pool.empty_pool(is_tiled, self.size, self.library, program)
        self.tally = Counter(lanes=self.size)

    def run(self, stragglers: float) -> None:
        # These two compile now, before any search's clock runs.
        self.pool, _ = lane_pool.release(self.pool, self._padded([]))
        last, few = self._read(lane_pool.status(self.pool)), stragglers * len(self.queue)
        while self.queue or len(self.running) > few:
            self._admit()
            self._rounds()
            now = self._read(lane_pool.status(self.pool))
            self.tally.update(dict(zip(now.tally._fields, np.subtract(now.tally, last.tally).tolist(), strict=True)))
            self._release(now.iterations)
            last = now

    def _rounds(self) -> None:
        deadline = min(self._deadline(slot) for slot in self.running)
        for _ in range(ROUNDS_A_READ):
            if self.watch.stop.is_set() or time.perf_counter() >= deadline:
                return
            self.pool = self.kernels.run_round(self.pool, self.library.problem)
            self.tally.update(rounds=1, launches=1)
            if self.tally["rounds"] % ROUNDS_A_RANKING == 0:
                self.pool = self.kernels.run_ranking(self.pool, self.library.problem)
                self.tally.update(launches=1)
            if self.budget.time_limit is not None:
                jax.block_until_ready(self.pool.tally)  # or launches would queue up past the deadline

    def _deadline(self, slot: int) -> float:
        (_, _, start), admitted = self.running[slot]
        return admitted + self.budget.seconds - start.seconds

    def _admit(self) -> None:
        free = [slot for slot in range(self.size) if slot not in self.running][: len(self.queue)]
        for slots in self._chunks(free):
            tasks = [self.queue.popleft() for _ in slots]
            self._start(slots, tasks)
            self.running |= {slot: (task, time.perf_counter()) for slot, task in zip(slots, tasks, strict=True)}

    def _start(self, slots: list[int], tasks: list[PendingJob]) -> None:
        tasks = tasks + tasks[:1] * (self.exchange - len(tasks))
        rows = np.array([self.row_of[start.instance] for _, _, start in tasks], np.int32)
        options = LaneOptions._make(np.transpose([job.options(self.budget) for _, job, _ in tasks]))
        programs = compile_rules([job.rule for _, job, _ in tasks], self.library.problem.nodes)
        entrants = self.place(lane_pool.Entrants(rows, programs, options))  # type: ignore[arg-type]
        self.pool = self.kernels.admit(self.pool, self.library, self._padded(slots), entrants)
        self.tally.update(launches=1)

    def _release(self, iterations: np.ndarray) -> None:
        now, stopped = time.perf_counter(), self.watch.stop.is_set()
        (_, _, start), admitted = next(iter(self.running.values()))
        self.watch.on_progress(max(0, int(iterations.max())), start.seconds + now - admitted)
        over = [slot for slot in self.running if iterations[slot] < 0 or stopped or now >= self._deadline(slot)]
        for slots in self._chunks(over):
            self.pool, summaries = lane_pool.release(self.pool, self._padded(slots))
            self.tally.update(launches=1)
            self._take_outcomes(slots, self._read(summaries), now)
            self.watch.on_finished(len(slots))

    def _take_outcomes(self, slots: list[int], summaries: Summary, now: float) -> None:
        ended = [self.running.pop(slot) for slot in slots]
        for places in by_instance([job for (_, job, _), _ in ended]).values():
            tasks, admitted = zip(*(ended[place] for place in places), strict=True)
            own = Summary._make(np.take(leaf, places, axis=0) for leaf in summaries)
            outcomes = tasks[0][2].outcomes(own, [now - then for then in admitted])
            self.outcomes |= {index: outcome for (index, _, _), outcome in zip(tasks, outcomes, strict=True)}
            self.tally.update(moves=int(own.totals[:, OPERATORS:].sum()))

    def _chunks(self, slots: list[int]) -> list[list[int]]:
        return [slots[first : first + self.exchange] for first in range(0, len(slots), self.exchange)]

    def _padded(self, slots: list[int]) -> jax.Array:
        return self.place(np.array(slots + [self.size] * (self.exchange - len(slots)), np.int32))

    def _read(self, arrays: Any) -> Any:
        self.tally.update(reads=1)
        return jax.device_get(arrays)
