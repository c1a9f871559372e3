"""The `batched` driver: the host sequences the steps, and each runs as one vmapped kernel over many lanes."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxgls.checks import checked_list, checked_type
from jaxgls.drivers import lane_pool
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.compile_cache import enable_compilation_cache
from jaxgls.drivers.jobs import Job, Outcome, Start, Watch, by_instance, in_threads, make_start, out_of_memory_as
from jaxgls.errors import InputError, warn
from jaxgls.rules.postfix import compile_rule, compile_rules
from jaxgls.runtime import start_jax
from jaxgls.search.lane import Orders, Stage
from jaxgls.search.settings import SearchSettings
from jaxgls.search.steps import STEPS
from jaxgls.settings import bounded, validate

DEFAULT_MEMORY = 1 << 30  # for a device that does not tell what it has
ROUNDS_A_READ = 32
WORKSPACE_A_LANE = 200_000  # bytes of temporaries, for the largest tile
# In 64ths of the pool. They follow how often a search takes each step, so that batches run nearly full.
BATCH_SHARES = {
    Stage.RANK: 1, Stage.SELECT: 32, Stage.PENALISE: 8, Stage.GUIDED_CROSS: 8, Stage.GUIDED_CHAIN: 4,
    Stage.LIN_KERNIGHAN: 24, Stage.CROSS: 24, Stage.CHAIN: 16, Stage.APPLY: 8, Stage.CONCLUDE: 1,
}  # fmt: skip
MAX_ENTRIES = 2**31 - 1  # tables are indexed with 32 bits


@dataclass
class Batched:
    memory: int | None = bounded(None, 1, kind=int)  # bytes a device; None: half of what it has
    devices: Sequence[Any] | None = None  # None: all that JAX sees
    tiled: bool | None = None  # None: tiles on accelerators, loops on CPU
    tally: Counter[str] = field(default_factory=Counter, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        validate(self)
        checked_type("tiled", self.tiled, int | np.bool_ | None, "True, False or None")
        for device in [] if self.devices is None else checked_list("devices", self.devices):
            checked_type("a device", device, jax.Device, "one of jax.devices()")

    def _devices(self) -> list[Any]:
        start_jax()
        return list(() if self.devices is None else self.devices) or jax.local_devices()

    def describe(self) -> str:
        devices = self._devices()
        return f"batched driver on {len(devices)} x {devices[0].device_kind}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        devices = self._devices()
        enable_compilation_cache()
        memory = self.memory or min(map(_default_memory, devices))
        outcomes: dict[int, Outcome] = {}
        for group in _groups(jobs, settings, memory):
            with out_of_memory_as(f"set --memory, or Batched(memory=), below the present {memory / 1e9:.3g} GB"):
                workers = [
                    _Worker(device, self.tiled, memory, group[offset :: len(devices)], budget, watch)
                    for offset, device in enumerate(devices[: len(group)])
                ]
                in_threads([worker.run for worker in workers], len(workers), watch)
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
        return [outcomes[index] for index in range(len(jobs))]


Task = tuple[int, Job, Start]


def _default_memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", 2 * DEFAULT_MEMORY) // 2


def _groups(jobs: Sequence[Job], settings: SearchSettings, memory: int) -> Iterator[list[Task]]:
    """Jobs that can share kernels, on few enough instances to leave most of the memory to lanes."""
    groups: dict[Any, list[Task]] = defaultdict(list)
    held = 0
    for instance, indices in by_instance(jobs).items():
        start = make_start(instance, settings)
        problem, tour = start.prepared
        for index in indices:
            shape = jobs[index].rule.language, problem.nodes, len(tour.nodes), problem.limit is None
            groups[shape].append((index, jobs[index], start))
        held += _bytes(start.prepared)
        if held > min(memory // 4, MAX_ENTRIES):
            yield from groups.values()
            groups, held = defaultdict(list), 0
    yield from groups.values()


def _bytes(tree: Any) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def batch_sizes(stage: Stage, lanes: int, tiled: bool) -> tuple[int, ...]:
    """The usual size and, for tiles, a small one for when few lanes are left. Loops skip unused groups themselves."""
    if lanes <= 16:
        return (lanes,)
    usual = max(lane_pool.CPU_WIDTH, lanes * BATCH_SHARES[stage] // 64 // lane_pool.CPU_WIDTH * lane_pool.CPU_WIDTH)
    return (usual, usual // 8) if tiled and usual >= 32 else (usual,)


class _Worker:
    """Keeps one device's pool of lanes busy until its tasks run out."""

    def __init__(
        self, device: Any, tiled: bool | None, memory: int, tasks: list[Task], budget: Budget, watch: Watch
    ) -> None:
        self.budget, self.watch, self.queue = budget, watch, deque(tasks)
        self.place = partial(jax.device_put, device=device)
        self.tiled = device.platform != "cpu" if tiled is None else tiled
        self.outcomes: dict[int, Outcome] = {}
        self.running: dict[int, tuple[Task, float]] = {}  # by slot, with the time of admission
        self.tally: Counter[str] = Counter()

        _, job, first = tasks[0]
        self.language, program = job.rule.language, compile_rule(job.rule)
        starts = {start.instance: start.prepared for _, _, start in tasks}
        self.row_of = {instance: row for row, instance in enumerate(starts)}
        padding = [first.prepared] * (_power_of_two(len(starts)) - len(starts))
        library = jax.tree.map(lambda *leaves: np.stack(leaves), *starts.values(), *padding)

        lane_bytes = lane_pool.bytes_a_lane(self.language, first.prepared, program)
        affordable = min((memory - _bytes(library)) // (lane_bytes + WORKSPACE_A_LANE), MAX_ENTRIES // lane_bytes)
        if affordable < 1:
            needed = _bytes(library) + lane_bytes + WORKSPACE_A_LANE
            raise InputError(
                f"one lane of {first.instance.name} needs {needed:,} bytes; the memory budget is {memory:,}"
            )
        self.size = min(_power_of_two(len(tasks)), _power_of_two(affordable + 1) // 2)
        self.sizes = {stage: batch_sizes(stage, self.size, self.tiled) for stage in STEPS}
        self.exchange = self.sizes[Stage.RANK][0]  # lanes admitted or released by one launch
        self.library = self.place(library)
        self.pool = lane_pool.empty_pool(self.language, self.size, self.library, self.place(program))
        self.tally.update(lanes=self.size)

    def run(self) -> None:
        self._compile()
        batches = {stage: sizes[0] for stage, sizes in self.sizes.items()}
        last = self._read(lane_pool.status(self.pool))
        while self.queue or self.running:
            self._admit()
            rounds = self._rounds(batches)
            now = self._read(lane_pool.status(self.pool))
            waiting, served, computed, _ = np.subtract(now.tally, last.tally)
            self.tally.update(rounds=rounds, served=int(served.sum()), computed=int(computed.sum()))
            # The next batches are sized from the demand just seen; lanes that do not fit wait a round.
            for stage, demand in zip(STEPS, waiting / max(rounds, 1), strict=True):
                batches[stage] = next((size for size in self.sizes[stage] if size <= 4 * demand), self.sizes[stage][-1])
            self._release(now.iterations)
            last = now

    def _compile(self) -> None:
        """Launch every kernel on the idle pool, so that no search's clock runs during compilation."""
        for stage, sizes in self.sizes.items():
            for batch in sizes:
                self.pool = lane_pool.run_step(self.language, self.tiled, stage, batch, self.pool, self.library)
        self._start([], [self.queue[0]])
        self.pool, _ = lane_pool.release(self.pool, self._padded([]))

    def _rounds(self, batches: dict[Stage, int]) -> int:
        deadline = min(self._deadline(slot) for slot in self.running)
        for done in range(ROUNDS_A_READ):
            if self.watch.stop.is_set() or time.perf_counter() >= deadline:
                return done
            for stage, batch in batches.items():
                self.pool = lane_pool.run_step(self.language, self.tiled, stage, batch, self.pool, self.library)
            self.tally.update(launches=len(batches))
            if self.budget.time_limit is not None:
                jax.block_until_ready(self.pool.tallies)  # or launches would queue up past the deadline
        return ROUNDS_A_READ

    def _deadline(self, slot: int) -> float:
        (_, _, start), admitted = self.running[slot]
        return admitted + self.budget.seconds - start.seconds

    def _admit(self) -> None:
        free = [slot for slot in range(self.size) if slot not in self.running][: len(self.queue)]
        for slots in self._chunks(free):
            tasks = [self.queue.popleft() for _ in slots]
            self._start(slots, tasks)
            self.running |= {slot: (task, time.perf_counter()) for slot, task in zip(slots, tasks, strict=True)}

    def _start(self, slots: list[int], tasks: list[Task]) -> None:
        tasks = tasks + tasks[:1] * (self.exchange - len(tasks))
        rows = np.array([self.row_of[start.instance] for _, _, start in tasks], np.int32)
        orders = Orders._make(np.transpose([job.orders(self.budget) for _, job, _ in tasks]))
        arguments = self.place((rows, compile_rules([job.rule for _, job, _ in tasks]), orders))
        self.pool = lane_pool.admit(self.pool, self.library, self._padded(slots), *arguments)
        self.tally.update(launches=1)

    def _release(self, iterations: np.ndarray) -> None:
        now, stopped = time.perf_counter(), self.watch.stop.is_set()
        (_, _, start), admitted = next(iter(self.running.values()))
        self.watch.on_progress(max(0, int(iterations.max())), start.seconds + now - admitted)
        over = [slot for slot in self.running if iterations[slot] < 0 or stopped or now >= self._deadline(slot)]
        for slots in self._chunks(over):
            self.pool, summaries = lane_pool.release(self.pool, self._padded(slots))
            self.tally.update(launches=1)
            for slot, *summary in zip(slots, *self._read(summaries), strict=False):
                (index, _, start), admitted = self.running.pop(slot)
                self.outcomes[index] = start.outcome(lane_pool.Summary(*summary), now - admitted)
            self.watch.on_finished(len(slots))

    def _chunks(self, slots: list[int]) -> list[list[int]]:
        return [slots[first : first + self.exchange] for first in range(0, len(slots), self.exchange)]

    def _padded(self, slots: list[int]) -> jax.Array:
        return self.place(np.array(slots + [self.size] * (self.exchange - len(slots)), np.int32))

    def _read(self, arrays: Any) -> Any:
        self.tally.update(reads=1)
        return jax.device_get(arrays)
