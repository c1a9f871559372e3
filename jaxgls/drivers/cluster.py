"""Searches spread over a Dask cluster. Tasks carry their instances, so no file system is shared."""

import math
from collections.abc import Sequence
from types import TracebackType

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DRIVERS, get_driver
from jaxgls.drivers.fused import Fused
from jaxgls.drivers.jobs import Job, Outcome, Watch, by_instance
from jaxgls.errors import InputError, unknown, warn
from jaxgls.search.settings import SearchSettings

TASKS_A_THREAD = 4  # enough to even out slow workers


class Cluster:
    """A driver that runs another driver on each Dask worker. Use it in a `with` block, or `close` it."""

    def __init__(self, scheduler: str, driver: str | None = None, timeout: float = 20) -> None:
        if driver is not None and driver not in DRIVERS:
            raise unknown("driver", driver, DRIVERS)
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: install jaxgls with its [dask] extra") from None
        try:
            self._client = Client(scheduler, timeout=timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self._scheduler, self._driver = scheduler, driver

    def describe(self) -> str:
        threads = self._client.nthreads()
        driver = f"{self._driver} driver" if self._driver else "each worker's default driver"
        return f"{driver} on {len(threads)} Dask worker(s), {sum(threads.values())} thread(s), at {self._scheduler}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        from distributed import as_completed

        threads = sum(self._client.nthreads().values())
        if not threads:
            warn("the Dask scheduler has no workers yet; waiting for one")
        # A device wants one large batch. CPU threads want several small ones, of few instances each.
        tasks = max(threads, 1) * (1 if self._driver == "batched" else TASKS_A_THREAD)
        order = [index for indices in by_instance(jobs).values() for index in indices]
        size = max(1, math.ceil(len(order) / tasks))
        chunks = [order[first : first + size] for first in range(0, len(order), size)]
        futures = {
            self._client.submit(
                _run_on_worker, _Parcel([jobs[i] for i in chunk]), budget, settings, self._driver, pure=False
            ): chunk
            for chunk in chunks
        }
        outcomes: dict[int, Outcome] = {}
        for future in as_completed(futures, loop=self._client.loop):
            outcomes |= zip(futures[future], future.result(), strict=True)
            watch.on_finished(len(futures[future]))
        return [outcomes[index] for index in range(len(jobs))]

    def close(self) -> None:
        self._client.close()

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()


class _Parcel:
    """Keeps Dask from walking through the jobs in search of tasks."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs


def _run_on_worker(parcel: _Parcel, budget: Budget, settings: SearchSettings, name: str | None) -> list[Outcome]:
    driver = get_driver(name)
    # Dask already runs one task on each of the worker's threads.
    return (Fused(threads=1) if isinstance(driver, Fused) else driver).run(parcel.jobs, budget, settings, Watch())
