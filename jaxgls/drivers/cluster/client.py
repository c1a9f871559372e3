"""Searches spread over a Dask cluster. Tasks carry their instances, so no file system is shared."""

import logging
import math
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import accumulate, pairwise
from types import TracebackType
from typing import Any, NamedTuple

from jaxgls.base.checks import checked_choice, checked_number, checked_type
from jaxgls.base.errors import ClusterError, InputError, warn
from jaxgls.base.functions import own_modules
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import DRIVERS
from jaxgls.drivers.cluster import cluster_tasks
from jaxgls.drivers.cluster.cluster_tasks import Drivers, Reply, Task
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.jobs import Job, Outcome, Watch, by_instance
from jaxgls.drivers.together import may_use_pools
from jaxgls.rules.language import Language, has_own_code
from jaxgls.search.settings import SearchSettings

TASKS_A_THREAD = 4  # enough to even out slow workers
THREADS_A_GPU = 16  # about what one is worth
POLL_SECONDS = 0.2  # between looks at the stop signal and the connection


class _Chunk(NamedTuple):
    """The searches of one task."""

    indices: list[int]
    drivers: Drivers
    worker: str | None = None  # the address of the one that it is meant for

    @property
    def placement(self) -> dict[str, Any]:
        return {"workers": [self.worker], "allow_other_workers": True} if self.worker else {}


class Cluster:
    """The driver for a Dask cluster: it runs another driver on each worker. Use it in a `with` block, or `close` it.

    Parts run on the client, and your own terminals are sent along. Workers' warnings are passed on, and a lost worker's
    tasks are run again. A worker with other jaxgls source, a lost scheduler, or a task that keeps killing its workers
    raises `ClusterError`. A worker with a GPU uses that together with its threads. Start each GPU's worker so that it
    sees no other GPU, or every worker claims most of every GPU's memory.

    Args:
        scheduler: Its address, or one of Dask's cluster objects.
        driver: "fused" or "batched". Default: each worker's own.
        timeout: Seconds to wait for the scheduler.
        threads: For each task of the fused driver. Default: 1, or beside a GPU all of its worker's.
        memory: Bytes on each device of the batched driver.

    Raises:
        InputError: If Dask is not installed, or the scheduler cannot be reached.
    """

    def __init__(
        self,
        scheduler: str,
        driver: str | None = None,
        timeout: float = 20,
        *,
        threads: int | None = None,
        memory: int | None = None,
    ) -> None:
        # A scheduler may also be one of Dask's own cluster objects.
        self._scheduler = checked_type(
            "scheduler", getattr(scheduler, "scheduler_address", scheduler), str, "an address"
        )
        name = None if driver is None else checked_choice("driver", driver, DRIVERS)
        # By default Dask already runs one task on each of a worker's threads.
        self._drivers = Drivers(name, Fused(1 if threads is None else threads), Batched(memory))
        self._threads = threads
        self._accelerators_of: dict[str, int] = {}  # by the address of each worker that has been asked
        self._language_keys: dict[Language, str] = {}
        self._code = cluster_tasks.running_code()
        if self._code is None:
            raise InputError(
                "jaxgls has been edited since this process imported it, so no worker can match it; restart"
            )
        try:
            from dask.utils import parse_timedelta
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: install jaxgls with its [dask] extra") from None
        with suppress(ValueError, KeyError):
            timeout = parse_timedelta(timeout) if isinstance(timeout, str) else timeout
        timeout = checked_number("timeout", timeout, float, 0)
        try:
            self._client = Client(scheduler, timeout=timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None

    def describe(self) -> str:
        """The driver and its workers, in words."""
        with self._short_failures():
            threads = self._client.nthreads()
        driver = f"{self._drivers.name} driver" if self._drivers.name else "each worker's default driver"
        return f"{driver} on {len(threads)} Dask worker(s), {sum(threads.values())} thread(s), at {self._scheduler}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        """One outcome for each job, in order. `evaluate` calls this, and a lost cluster raises `ClusterError`."""
        languages = {job.language for job in jobs}
        keyed = {self._language_keys.setdefault(language, uuid.uuid4().hex): language for language in languages}
        call, gate = uuid.uuid4().hex, cluster_tasks.gate()
        outcomes: dict[int, Outcome] = {}
        said: dict[str, None] = {}
        with self._short_failures():
            for address, refusal in self._on_workers(gate, self._code, None).items():
                if refusal:
                    raise _other_code(address)
            chunks = self._chunks(jobs, budget)
            tasks = [
                Task(call, chunk.drivers, keyed, budget, settings, [jobs[index] for index in chunk.indices])
                for chunk in chunks
            ]
            futures = [
                self._client.submit(gate, self._code, task, pure=False, **chunk.placement)
                for task, chunk in zip(_packed(tasks, languages), chunks, strict=True)
            ]
            try:
                for number, found in self._results(futures, tasks, watch):
                    if isinstance(found, str):
                        raise _other_code(found)
                    outcomes |= zip(chunks[number].indices, found.outcomes, strict=True)
                    said |= dict.fromkeys(found.warnings)
                    watch.on_finished(len(found.outcomes))
            except BaseException:
                self._abandon(futures, call)
                raise
        for message in said:
            warn(f"on a Dask worker: {message}")
        return [outcomes[index] for index in range(len(jobs))]

    @property
    def accelerators(self) -> int:
        """How many GPUs its workers use."""
        with self._short_failures():
            return sum(self._accelerators(self._client.nthreads()).values())

    def _accelerators(self, workers: Iterable[str]) -> dict[str, int]:
        if unasked := [address for address in workers if address not in self._accelerators_of]:
            answers = self._client.run(cluster_tasks.accelerators, self._drivers, workers=unasked, on_error="ignore")
            self._accelerators_of |= answers
        return {address: self._accelerators_of.get(address, 0) for address in workers}

    def _chunks(self, jobs: Sequence[Job], budget: Budget) -> list[_Chunk]:
        threads = self._client.nthreads()
        if not threads:
            warn("the Dask scheduler has no workers yet; waiting for one")
        order = [index for indices in by_instance(jobs).values() for index in indices]
        accelerators = self._accelerators(threads) if may_use_pools(jobs, budget) else {}
        weights = {address: count + THREADS_A_GPU * accelerators.get(address, 0) for address, count in threads.items()}
        with_gpus = [address for address in threads if accelerators.get(address)]

        # A device wants one large task, which all the threads of its worker share with it.
        ends = [0, *accumulate(len(order) * weights[address] / sum(weights.values()) for address in with_gpus)]
        chunks = []
        for address, (first, stop) in zip(with_gpus, pairwise(map(round, ends)), strict=True):
            drivers = self._drivers._replace(fused=Fused(self._threads or threads[address]))
            chunks.append(_Chunk(order[first:stop], drivers, address))

        # Other threads want several small ones, of few instances each.
        rest = order[round(ends[-1]) :]
        others = sum(count for address, count in threads.items() if address not in with_gpus)
        tasks = max(others, 1) * (1 if self._drivers.name == "batched" else TASKS_A_THREAD)
        size = max(1, math.ceil(len(rest) / tasks))
        chunks += [_Chunk(rest[first : first + size], self._drivers) for first in range(0, len(rest), size)]
        return [chunk for chunk in chunks if chunk.indices]

    def _results(self, futures: list[Any], tasks: list[Task], watch: Watch) -> Iterator[tuple[int, Reply | str]]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        waiting = {future: number for number, future in enumerate(futures)}
        while waiting:
            with suppress(queue.Empty):
                future = finished.get(timeout=POLL_SECONDS)
                yield waiting.pop(future), future.result()
                continue
            if self._client.status != "running":
                raise ConnectionError
            # Told again and again, for the tasks that begin later. With no worker to tell, the starts are made here.
            if watch.stop.is_set() and not self._on_workers(cluster_tasks.stop, tasks[0].call):
                self._client.cancel(list(waiting))
                yield from ((number, cluster_tasks.run(tasks[number], watch.stop)) for number in waiting.values())
                return

    def _abandon(self, futures: list[Any], call: str) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # the error that led here matters more
                self._client.cancel(futures)
                self._on_workers(cluster_tasks.stop, call)

    def _on_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Workers that die meanwhile are left out."""
        return self._client.run(function, *arguments, on_error="ignore")

    @contextmanager
    def _short_failures(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            with _quiet():
                yield
        except KilledWorker as error:
            raise ClusterError(
                f"a task killed {error.allowed_failures + 1} Dask worker(s) in turn, most likely for lack of memory: "
                "give workers more, or fewer threads; or lower --memory"
            ) from None
        except Exception as error:
            if self._client.status != "running" or _is_lost_connection(error):
                raise ClusterError(f"lost the Dask scheduler at {self._scheduler}") from None
            raise

    def close(self) -> None:
        """Leave the scheduler, which goes on running."""
        with _quiet(), suppress(OSError):
            self._client.close()

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()


def _packed(tasks: list[Task], languages: set[Language]) -> list[bytes]:
    """Workers cannot import a user's own modules, so the functions of those travel whole."""
    import cloudpickle
    from distributed.protocol import serialize_bytes

    def pack(task: Task) -> bytes:
        # Dask turns to cloudpickle only for what Python's own cannot send, such as this lambda.
        return serialize_bytes(lambda: task, serializers=["pickle"], on_error="raise")

    known = cloudpickle.list_registry_pickle_by_value()
    has_additions = any(map(has_own_code, languages))
    own = [module for module in own_modules() if module.__name__ not in known] if has_additions else []
    with ExitStack() as stack:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return list(map(pack, tasks))


def _other_code(address: str) -> InputError:
    return InputError(
        f"the Dask worker at {address} runs other jaxgls code than this process, and its costs could differ: "
        "install the same jaxgls there, and restart it"
    )


def _is_lost_connection(error: Exception) -> bool:
    from concurrent.futures import CancelledError

    from distributed.comm import CommClosedError

    return isinstance(error, ConnectionError | CommClosedError | CancelledError) or "trying to connect" in str(error)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask's client logs a traceback for each failure that it also raises."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched", "distributed.core")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
