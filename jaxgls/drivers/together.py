"""The default driver beside a GPU: the cores and each GPU's pool take searches from one queue.

The cores begin at once, and never wait for a pool; `shared_queue` says how. A pool is compiled meanwhile, which may
take many calls.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from functools import cache
from typing import Any

from jaxgls.base.errors import InputError, warn
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.fused import Fused, search_on_cores
from jaxgls.drivers.gpu.background import compiling
from jaxgls.drivers.gpu.batched import Batched, plan_for
from jaxgls.drivers.gpu.feeding import alike_columns, serve
from jaxgls.drivers.gpu.lane_pool import LanePool
from jaxgls.drivers.gpu.pool_size import PoolPlan, Shape, smallest_pool
from jaxgls.drivers.jobs import POLL_SECONDS, Job, Outcome, Watch
from jaxgls.drivers.search_queue import Column
from jaxgls.drivers.shared_queue import SharedQueue
from jaxgls.rules.language import has_own_code
from jaxgls.rules.tiers import Extent, extent_of
from jaxgls.rules.tree import Rule
from jaxgls.search.settings import SearchSettings
from jaxgls.xla.runtime import usual_settings

# On an H200, a core finishes about so many searches while the smallest pool finishes its first ones.
LAG_A_CORE = 64
# A larger pool makes more iterations a second, but each search takes longer in it. So it must be filled twice over.
POOL_FACTORS = (1, 4, 16)  # of the smallest pool

_in_use: dict[Any, threading.Lock] = defaultdict(threading.Lock)  # for each device
_unreliable: set[Any] = set()  # devices that have failed or disagreed in this process


@dataclass(frozen=True)
class Together:
    fused: Fused
    batched: Batched
    waits_for_pools: bool = False  # before the cores begin, so that a short call shows the pace of a long run

    def describe(self) -> str:
        return f"{self.fused.describe()}, together with the {self.batched.describe()}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        lag = LAG_A_CORE * self.fused.cores
        devices = [device for device in self.batched.chosen_devices() if device not in _unreliable]
        if len(jobs) <= lag or not devices or not may_use_pools(jobs, budget):
            return self.fused.run(jobs, budget, settings, watch)

        enable_compilation_cache()
        is_exact = cache(_is_exact_on_a_gpu)
        queue = SharedQueue(jobs, budget, settings, watch, lambda job: is_exact(job.rule), lag)
        helpers = [_Helper(self.batched, device, len(devices), queue, lag) for device in devices]
        try:
            for helper in helpers:
                helper.start()
            while self.waits_for_pools and not watch.stop.is_set() and not all(one.has_begun for one in helpers):
                time.sleep(POLL_SECONDS)
            search_on_cores(queue, self.fused.threads)
        finally:
            queue.close()

        if queue.has_disagreed:
            _unreliable.update(devices)
            warn("the GPU's results differ from the CPU's, so the CPU has searched again and goes on alone")
        for helper in helpers:
            if helper.failure:
                _unreliable.add(helper.device)
                warn(f"the GPU failed, so the searches go on without it: {helper.failure}")
        self.batched.tally.update(searches=len(queue.from_pools))
        return queue.outcomes()


def may_use_pools(jobs: Sequence[Job], budget: Budget) -> bool:
    """In a given time, a lane with a core to itself gets much further than one of a pool."""
    return budget.time_limit is None and not any(job.strategy for job in jobs)


def _is_exact_on_a_gpu(rule: Rule) -> bool:
    """Return whether the usual pool holds the rule. A GPU may round a user's code or further functions otherwise."""
    return not has_own_code(rule.language) and extent_of([rule]) == Extent()


class _Helper(threading.Thread):
    """Feeds one device's pool during one call. The call does not wait for it, and it ends by itself soon after."""

    def __init__(self, driver: Batched, device: Any, devices: int, queue: SharedQueue, lag: int) -> None:
        super().__init__(name="jaxgls-pool")
        self.device = device
        self.failure: str | None = None
        self.has_begun = False
        self._driver = driver
        self._devices = devices
        self._queue = queue
        self._lag = lag

    @usual_settings()
    def run(self) -> None:
        try:
            with _in_use[self.device]:
                for columns in alike_columns(self._queue):
                    serve(self._queue, columns, self._make_pool)
        except Exception as error:  # a fault of the searches themselves will recur on the cores
            self.failure = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            self._queue.note_failure()
        finally:
            self.has_begun = True

    def _make_pool(self, shape: Shape, columns: Sequence[Column]) -> LanePool | None:
        searches = sum(len(column.indices) for column in columns)
        if searches <= self._lag:
            return None
        sizes = [factor * smallest_pool(self.device) for factor in POOL_FACTORS]
        lanes = max((size for size in sizes if 2 * size * self._devices <= searches), default=sizes[0])
        plan = plan_for(self._driver, self.device, shape, Extent(), lanes)
        pool = open_pool(plan, self.device, self._queue)
        self.has_begun = True
        return pool


def open_pool(plan: PoolPlan, device: Any, queue: SharedQueue) -> LanePool | None:
    """Return a pool once it is compiled; or None if the call ends first, or not even one lane fits the memory."""
    compiled = compiling(plan, device)
    while not wait([compiled], POLL_SECONDS).done:
        if queue.is_closed:
            return None
    if isinstance(compiled.exception(), InputError):
        return None
    return LanePool(compiled.result(), plan.shape, device, queue.budget, Watch())
