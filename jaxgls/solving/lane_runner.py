"""The threads that search for one solve: they run its lanes, leg by leg, and keep its accounts."""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.cpu_lane import Chunk, Executor, executor_for, program_words
from jaxgls.drivers.jobs import POLL_SECONDS, Outcome, Watch, lane_options, search_threads, wait_for, with_own_stop
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import as_compiled
from jaxgls.rules.tree import Rule
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.search.walks import Walk
from jaxgls.solving.allowance import Allowance
from jaxgls.solving.recorder import Recorder
from jaxgls.xla.runtime import COMPILER_THREAD, usual_settings

UNTIMED_WINDOW = 8  # tasks under way at once, whatever the threads, so that their number cannot change a result

History = list[tuple[float, int | float]]


class WorkItem(NamedTuple):
    run: Callable[[], Any]  # in any thread
    absorb: Callable[[Any], None]  # its result, in the order in which tasks were given


class LaneRunner:
    def __init__(
        self,
        rule: Rule,
        budget: Budget,
        threads: int,
        watch: Watch,
        max_routes: float = math.inf,
        recorder: Recorder | None = None,
    ) -> None:
        enable_compilation_cache()
        self.max_routes = max_routes
        self._rule, self._recorder = rule, recorder
        self._threads, self.watch, self.allowance = threads, with_own_stop(watch), Allowance(budget, threads)
        self._window = UNTIMED_WINDOW if budget.time_limit is None else 2 * threads - 1
        self.iterations, self.work, self.counters = 0, 0, np.zeros(2 * OPERATORS, np.int64)
        self._transitions, self._bests = np.zeros(OPERATORS**2), np.zeros(3)
        self.history: History = []
        self._executor: Executor
        self._accounts = threading.Lock()
        self._pace = 0.0  # of the latest leg. Each chunk holds Python's lock, so feeling for it anew would stall others

    def compile_for(self, problem: Problem, tour: Tour) -> bool:
        """Off the clock. False if told to stop meanwhile; XLA cannot be stopped, so its thread is left to finish."""
        pool = ThreadPoolExecutor(1, COMPILER_THREAD)
        with self.allowance.paused():
            language, noted = as_compiled(self._rule.language), self._recorder.room if self._recorder else 0
            compiled = pool.submit(usual_settings()(executor_for), language, problem, tour, noted)
            pool.shutdown(wait=False)
            while not wait([compiled], POLL_SECONDS).done:
                if self.watch.stop.is_set():
                    return False
            self._executor, self._program = compiled.result(), program_words(self._rule, problem.nodes)
        return True

    def run_leg(
        self,
        problem: Problem,
        tour: Tour,
        portion: Budget,
        seed: int,
        look: Callable[[Chunk], None] | None = None,
    ) -> Chunk:
        """A new lane's search from the tour, which has the shapes that were compiled for.

        `look` sees each chunk, with its new best tours.
        """
        origin, batch = self._executor.begin(tour), [(self._program, lane_options(portion, seed))]
        seconds = min(portion.seconds, self.allowance.seconds_left)
        counted = 0
        for chunk in self._executor.search(problem, batch, origin, seconds, self.watch.stop, self._pace, bool(look)):
            if look:
                look(chunk)
            if self._recorder:
                self._recorder.look(chunk)
            done = max(0, int(chunk.summary.iteration))
            with self._accounts:
                self.iterations, counted = self.iterations + done - counted, done
            self.watch.on_progress(self.iterations, self.allowance.elapsed)
        with self._accounts:
            self._pace = int(chunk.lane.visits) / chunk.seconds
            self.work += int(chunk.summary.work)
            self.counters += chunk.summary.totals
            self._transitions += np.asarray(chunk.summary.transitions)
            found, total, last = np.asarray(chunk.summary.bests).tolist()
            if found:  # a leg counts its iterations from 1, and the solve goes on counting
                before = self.iterations - counted
                self._bests = np.array([self._bests[0] + found, self._bests[1] + total + found * before, last + before])
        return chunk

    def work_through(self, next_task: Callable[[], WorkItem | None]) -> None:
        """Until the budget is spent. `next_task` gives None to wait for one that is under way."""
        under_way: deque[tuple[Future, WorkItem]] = deque()
        with search_threads(self._threads, self.watch) as pool:
            while True:
                while len(under_way) < self._window and self._may_go_on() and (task := next_task()):
                    under_way.append((pool.submit(usual_settings()(task.run)), task))
                if not under_way:
                    return
                future, task = under_way.popleft()
                wait_for([future])
                task.absorb(future.result())

    def note(self, cost: int | float, seconds: float | None = None) -> bool:
        """Take down the cost of a solution that could be returned now, and say whether it is the lowest yet."""
        if is_lowest := not self.history or cost < self.history[-1][1]:
            self.history.append((self.allowance.elapsed if seconds is None else seconds, cost))
        return is_lowest

    def outcome(self, instance: Instance, walk: Walk) -> Outcome:
        cost, initial_cost = instance.walk_cost(walk), self.history[0][1]
        # Costs that were summed from changes, or compared as rounded lengths, can be a little too low.
        earlier = [entry for entry in self.history if entry[1] > cost]
        reached = self.history[len(earlier)][0] if len(earlier) < len(self.history) else self.allowance.elapsed
        self.history = [*earlier, (reached, cost)]
        work, trail = self.work + self.allowance.overhead, np.concatenate([self._transitions, self._bests])
        return Outcome(walk, cost, initial_cost, self.iterations, work, self.counters, self.allowance.elapsed, trail)

    def _may_go_on(self) -> bool:
        return self.allowance.progress < 1 and not self.watch.stop.is_set()
