"""An instance made ready for its searches, and kept for later calls.

Making a start takes as long as some 40 iterations, and programs that score one rule after another ask for the same
starts again and again.
"""

import math
import random
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Outcome, Summary
from jaxgls.problem.instance import Instance, walk_costs
from jaxgls.search.prepare import Prepared, compile_start, padded_size, prepare
from jaxgls.search.settings import SearchSettings

KEPT_BYTES = 1 << 28  # about 1,000 starts of 200 customers, or 50 of 1,000


class Descent(NamedTuple):
    """A lane that has made its first descent on a CPU. No rule and no seed has a say in that."""

    lane: Int32[np.ndarray, " lane_words"]
    summary: Int32[np.ndarray, "1 summary_words"]


@dataclass(eq=False)
class Start:
    prepared: Prepared
    cost: int | float
    seconds: float
    descent: Descent | None = None

    def outcomes(self, instance: Instance, summaries: Summary, search_seconds: Sequence[float]) -> list[Outcome]:
        """Return the outcomes of searches from this start, whose summaries are stacked."""
        nodes = np.array(summaries.nodes)
        columns = (
            nodes,
            walk_costs(instance, nodes),
            [self.cost] * len(nodes),
            np.maximum(summaries.iteration, 0).tolist(),
            np.asarray(summaries.work).tolist(),
            summaries.totals,
            [self.seconds + taken for taken in search_seconds],
            np.hstack([summaries.transitions, summaries.bests], dtype=float),
        )
        return list(map(Outcome, *columns))


def make_start(instance: Instance, settings: SearchSettings) -> Start:
    compile_start(instance)
    started = time.perf_counter()
    prepared = prepare(instance, settings)
    return Start(prepared, instance.walk_cost(np.asarray(prepared.tour.nodes)), time.perf_counter() - started)


def size_in_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class _KeptStarts:
    """Starts within `KEPT_BYTES`.

    Calls go round their instances in order, so dropping the oldest would always drop the next one to be asked for.
    A random one goes instead.
    """

    def __init__(self) -> None:
        self.bytes = 0
        self._starts: dict[Any, Start] = {}
        self._lock = threading.Lock()
        self._random = random.Random(0)

    def get(self, instance: Instance, settings: SearchSettings) -> Start:
        key = instance.fingerprint, padded_size(instance, None), settings
        if start := self._starts.get(key):
            return start
        start = make_start(instance, settings)
        size = size_in_bytes(start.prepared)
        with self._lock:
            if size <= KEPT_BYTES and key not in self._starts:
                while self.bytes + size > KEPT_BYTES:
                    self.bytes -= size_in_bytes(self._starts.pop(self._random.choice(list(self._starts))).prepared)
                self._starts[key] = start
                self.bytes += size
        return start


_kept = _KeptStarts()


class LazyStart:
    """One instance's start in one call. The first thread to ask makes it, so all searches are charged the same time."""

    def __init__(self, instance: Instance, settings: SearchSettings, budget: Budget) -> None:
        self.lock = threading.RLock()
        self._instance = instance
        self._settings = settings
        self._is_timed = budget.time_limit is not None
        self._start: Start | None = None

    def get(self) -> Start:
        with self.lock:
            if self._start is None:
                # A time limit covers the start, and a kept one may have been made on a busier machine.
                source = make_start if self._is_timed else _kept.get
                self._start = source(self._instance, self._settings)
            return self._start
