"""The `batched` driver: a pool of lanes on each device takes searches from one queue."""

from collections import Counter
from collections.abc import Sequence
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
from jaxgls.drivers.gpu.feeding import alike_columns, serve
from jaxgls.drivers.gpu.lane_pool import LanePool
from jaxgls.drivers.gpu.pool_size import PoolPlan, Shape, default_memory, fitted_pool, wanted_lanes
from jaxgls.drivers.jobs import Job, Outcome, Watch, out_of_memory_as
from jaxgls.drivers.search_queue import Column, SearchQueue
from jaxgls.rules.tiers import Extent, extent_of
from jaxgls.search.settings import SearchSettings
from jaxgls.xla.runtime import start_jax


@dataclass
class Batched:
    """The driver for GPUs alone: many searches advance together on each device. Pass it as `driver=`.

    Each device gets a pool of lanes, and finished lanes are refilled. A pool's lanes are the smallest power of two that
    holds the device's share of the searches, and at least 512 (16 on CPU), or else as many as fit the memory. Penalty
    tables are indexed with 32 bits, which caps a pool at 32,768 lanes for 239 customers, and at 1,024 for 1,079.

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
        devices = self.chosen_devices()
        enable_compilation_cache()
        queue = SearchQueue(jobs, budget, settings, watch)
        memory = min(memory_on(self, device) for device in devices)
        with out_of_memory_as(f"set --memory, or Batched(memory=), below the present {memory / 1e9:.3g} GB"):
            for columns in alike_columns(queue):
                self._search(queue, columns, devices)
        outcomes = queue.outcomes()
        is_cut_short = (budget.iterations, budget.work) != (None, None) and any(
            outcome.iterations < budget.iteration_limit and outcome.work < budget.work_limit for outcome in outcomes
        )
        if is_cut_short and len(jobs) > 1 and not watch.stop.is_set():
            warn("the time limit cut searches short; batched lanes share their device for all of that time")
        return outcomes

    def _search(self, queue: SearchQueue, columns: list[Column], devices: list[Any]) -> None:
        rules = [queue.jobs[index].rule for column in columns for index in column.indices]
        extent = extent_of(rules)
        tallies: list[Counter[str]] = []

        def make_pool(device: Any, shape: Shape, _: Sequence[Column]) -> LanePool:
            lanes = wanted_lanes(-(-len(rules) // len(devices)), device, (shape, self.tiled, self.memory))
            compiled = fitted_pool(plan_for(self, device, shape, extent, lanes), device)
            pool = LanePool(compiled, shape, device, queue.budget, queue.watch)
            tallies.append(pool.tally)
            return pool

        queue.in_threads(
            [partial(serve, queue, columns, partial(make_pool, device)) for device in devices[: len(rules)]]
        )
        for tally in tallies:
            self.tally.update(tally)


def memory_on(driver: Batched, device: Any) -> int:
    return driver.memory or default_memory(device)


def plan_for(driver: Batched, device: Any, shape: Shape, extent: Extent, lanes: int) -> PoolPlan:
    is_tiled = device.platform != "cpu" if driver.tiled is None else driver.tiled
    return PoolPlan(shape, extent if is_tiled else None, lanes, memory_on(driver, device))
