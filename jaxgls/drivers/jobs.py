"""What every driver takes and returns."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array
from jax.errors import JaxRuntimeError
from jaxtyping import Float, Float32, Int, Int32

from jaxgls.base.checks import checked_callable, checked_optional, wrong_type
from jaxgls.base.errors import warn
from jaxgls.drivers.budget import Budget
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language, as_compiled, guides_of
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import COUNTER_BITS, Lane, LaneOptions, best_nodes
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import compacted

BATCH = 16
POLL_SECONDS = 0.05  # on Windows, Ctrl-C does not interrupt a wait that has no timeout


class Job(NamedTuple):
    rule: Rule  # with its guides computed for the instance
    instance: Instance
    seed: int
    # A search of many lanes, which the host arranges. None: one lane.
    strategy: "Callable[[Job, Budget, SearchSettings, Watch], Outcome] | None" = None

    @property
    def language(self) -> Language:
        """Jobs with the same share compiled code."""
        return as_compiled(self.rule.language)

    def options(self, budget: Budget) -> LaneOptions:
        return lane_options(budget, self.seed)


def lane_options(budget: Budget, seed: int) -> LaneOptions:
    return LaneOptions._make(np.array([budget.iteration_limit, budget.work_limit, seed], np.int32))


def batch_size(language: Language) -> int:
    """Return how many searches a core takes at once, at the most. A guide's matrix would make a batch large."""
    return 1 if guides_of(language) else BATCH


def by_instance(jobs: Sequence[Job]) -> dict[Instance, list[int]]:
    indices: dict[Instance, list[int]] = {}
    for index, job in enumerate(jobs):
        indices.setdefault(job.instance, []).append(index)
    return indices


class Outcome(NamedTuple):
    nodes: Int[np.ndarray, " positions"]  # the best giant tour
    cost: int | float
    initial_cost: int | float
    iterations: int
    work: int
    counters: Int[np.ndarray, " 2*operators"]  # evaluated, then executed
    seconds: float
    trail: Float[np.ndarray, " operators*operators+3"] = np.zeros(OPERATORS**2 + 3)  # its transitions, then its bests


def are_same(one: Outcome, other: Outcome) -> bool:
    """Return whether two outcomes agree in all but their time and their padding."""

    def numbers(outcome: Outcome) -> Float[np.ndarray, " numbers"]:
        totals = outcome.cost, outcome.iterations, outcome.work
        return np.concatenate([compacted(outcome.nodes), outcome.counters, outcome.trail, totals])

    return np.array_equal(numbers(one), numbers(other))


@dataclass
class Watch:
    """A window on running searches. Pass it as `watch=`. Its callbacks may come from several threads.

    Attributes:
        stop: Set this event to end them with the best so far. jaxgls never sets or clears it.
        on_finished: Called with the number of searches that have just ended.
        on_progress: Called with the iterations and seconds of a running one.
    """

    stop: threading.Event = field(default_factory=threading.Event)
    on_finished: Callable[[int], None] = lambda searches: None
    on_progress: Callable[[int, float], None] = lambda iterations, seconds: None

    def __post_init__(self) -> None:
        if not hasattr(self.stop, "is_set"):
            raise wrong_type("stop", "a threading.Event", self.stop)
        checked_callable("on_finished", self.on_finished)
        checked_callable("on_progress", self.on_progress)


def checked_watch(watch: Any) -> Watch:
    watch = checked_optional("watch", watch, Watch)
    if watch.stop.is_set():
        warn("the Watch's stop is already set, so these searches end at their starts; clear it, or make a new Watch")
    return watch


class _OwnStop(threading.Event):
    def __init__(self, callers: threading.Event) -> None:
        super().__init__()
        self._callers = callers

    def is_set(self) -> bool:
        return super().is_set() or self._callers.is_set()


def with_own_stop(watch: Watch) -> Watch:
    """A failure stops its call's searches through this one, and leaves the caller's fit for the next call."""
    return replace(watch, stop=_OwnStop(watch.stop))


class Driver(Protocol):
    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        """One outcome a job, in order."""

    def describe(self) -> str:
        """The driver and its devices, in words."""


class Summary(NamedTuple):
    """What the host reads of a finished lane."""

    nodes: Int32[Array, "*lanes positions"]
    iteration: Int32[Array, "*lanes"]
    work: Int32[Array, "*lanes"]
    counters: Int32[Array, "*lanes 2*operators"]
    counter_carries: Int32[Array, "*lanes 2*operators"]
    transitions: Int32[Array, "*lanes operators*operators"]
    bests: Float32[Array, "*lanes 3"]

    @property
    def totals(self) -> Int[np.ndarray, "*lanes 2*operators"]:
        return (np.asarray(self.counter_carries, np.int64) << COUNTER_BITS) + np.asarray(self.counters)


def summarise(lane: Lane) -> Summary:
    return Summary(best_nodes(lane), lane.iteration, lane.work, lane.counters, lane.counter_carries, *lane.trail[1:])


def wait_for(futures: Iterable[Future]) -> None:
    """Until all are done, or one raises."""
    while futures:
        done, futures = wait(futures, POLL_SECONDS, FIRST_EXCEPTION)
        for future in done:
            future.result()


@contextmanager
def search_threads(threads: int, watch: Watch) -> Iterator[ThreadPoolExecutor]:
    """On an error or Ctrl-C, the searches are stopped before it is passed on. `watch` is one `with_own_stop`."""
    with ThreadPoolExecutor(threads) as pool:
        try:
            yield pool
        except BaseException:
            watch.stop.set()
            pool.shutdown(cancel_futures=True)
            raise


@contextmanager
def out_of_memory_as(remedy: str) -> Iterator[None]:
    try:
        yield
    except (JaxRuntimeError, ValueError) as error:  # JAX raises either
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise MemoryError(f"out of device memory; {remedy}") from None
