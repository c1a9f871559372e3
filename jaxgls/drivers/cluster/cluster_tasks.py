"""What a Dask worker does for `Cluster`."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from weakref import WeakValueDictionary

from jaxgls.base.errors import JaxglsWarning
from jaxgls.base.sources import code_digest
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.choice import accelerators_of, driver_named
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.jobs import Job, Outcome, Watch
from jaxgls.rules.language import Language, with_data
from jaxgls.search.settings import SearchSettings

_languages: dict[str, Language] = {}
_stops: WeakValueDictionary[str, threading.Event] = WeakValueDictionary()  # of the calls that have a task running
_stops_lock = threading.Lock()
_heard: dict[object, list[str]] = {}  # warnings, for each task that is running
_hearing, _hearing_lock = ExitStack(), threading.Lock()


class Drivers(NamedTuple):
    name: str | None  # None: the worker's default
    fused: Fused
    batched: Batched


class Task(NamedTuple):
    call: str  # shared by the tasks of one `Cluster.run`
    drivers: Drivers
    languages: dict[str, Language]  # by keys that last from call to call
    budget: Budget
    settings: SearchSettings
    jobs: list[Job]


class Reply(NamedTuple):
    outcomes: list[Outcome]
    warnings: list[str]


@cache
def running_code() -> str | None:
    """This module has imported the whole search, so later edits no longer reach this process."""
    return code_digest()


def gate() -> Callable[[str | None, bytes | None], Reply | str | None]:
    """A function that runs a packed task, or gives its worker's address if that has other code than the one named.

    Dask sends a local function whole, and this one uses no name from here, so it works with any jaxgls or with none.
    """

    def search(code: str | None, packed: bytes | None) -> "Reply | str | None":
        from distributed import get_worker
        from distributed.protocol import deserialize_bytes

        try:
            from jaxgls.drivers.cluster import cluster_tasks

            is_ours = cluster_tasks.running_code() == code
        except (ImportError, AttributeError):
            is_ours = False
        if not is_ours:
            return get_worker().address if packed else "other code"
        return cluster_tasks.run(deserialize_bytes(packed)()) if packed else None

    return search


def accelerators(drivers: Drivers) -> int:
    return accelerators_of(driver_named(*drivers))


def run(task: Task, stopped: threading.Event | None = None) -> Reply:
    with _stops_lock:
        stopped = stopped or _stops.setdefault(task.call, threading.Event())
    # A user's functions arrive as new objects with every task, and JAX would trace them anew.
    kept = {language: _languages.setdefault(key, language) for key, language in task.languages.items()}
    languages = (with_data(kept[job.language], dict(job.rule.language.data)) for job in task.jobs)
    jobs = [job._replace(rule=replace(job.rule, language=own)) for job, own in zip(task.jobs, languages, strict=True)]
    with _overheard() as said:
        return Reply(driver_named(*task.drivers).run(jobs, task.budget, task.settings, Watch(stopped)), said)


@contextmanager
def _overheard() -> Iterator[list[str]]:
    """Python's warnings belong to the process, so tasks that overlap share one hook, and each hears them all."""

    def hear(message: Warning | str, *_: object, **__: object) -> None:
        for said in list(_heard.values()):
            said.append(str(message))

    with _hearing_lock:
        if not _heard:
            _hearing.enter_context(warnings.catch_warnings(action="always", category=JaxglsWarning))
            warnings.showwarning = hear
        _heard[key := object()] = []
    try:
        yield _heard[key]
    finally:
        with _hearing_lock:
            del _heard[key]
            if not _heard:
                _hearing.close()


def stop(call: str) -> None:
    if stopped := _stops.get(call):
        stopped.set()
