"""One budget, handed out in portions to many lanes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from jaxgls.drivers.budget import Budget

SECONDS_AN_ITERATION = 0.00019  # roughly, for `kgls` on few customers
DOUBLED_AT = 400  # customers


def expected_iterations(budget: Budget, customers: int, threads: int) -> float:
    """In all, of lanes with so many customers."""
    timed = threads * budget.seconds / (SECONDS_AN_ITERATION * (1 + customers / DOUBLED_AT))
    return min(timed, budget.iteration_limit, budget.work_limit)


class Allowance:
    """Its clock starts when it is made. Iterations and work count as spent once they are handed out."""

    def __init__(self, budget: Budget, threads: int) -> None:
        self.threads = 1 if budget.time_limit is None else threads  # that plans may reckon with
        self.budget, self._started = budget, time.perf_counter()
        self._iterations = self._work = self.overhead = 0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self.budget.seconds - self.elapsed

    @property
    def progress(self) -> float:
        """From 0 to 1, by whichever limit is nearest."""
        spent = (self._iterations, self.budget.iterations), (self._work, self.budget.work)
        shares = (
            (used, limit) for used, limit in (*spent, (self.elapsed, self.budget.time_limit)) if limit is not None
        )
        return max(1.0 if used >= limit else used / limit for used, limit in shares)

    def expected_iterations(self, customers: int) -> float:
        return expected_iterations(self.budget, customers, self.threads)

    def portion(self, share: float, longest: int) -> Budget:
        """A share of the whole, but no more than is left, or than `longest` iterations."""
        whole = self.budget
        iterations, work = longest, None
        if whole.iterations is not None:
            iterations = min(longest, max(1, round(share * whole.iterations)), whole.iterations - self._iterations)
        if whole.work is not None:
            work = min(iterations, max(1, round(share * whole.work)), whole.work - self._work)
            iterations = iterations if whole.iterations is not None else 2 * longest
        self._iterations, self._work = self._iterations + iterations, self._work + (work or 0)
        return Budget(iterations, whole.time_limit and whole.time_limit * share * self.threads, work)

    def stint(self, length: int) -> Budget:
        """So many iterations of a budget that counts them, or else as much work, which takes a more even time."""
        portion = self.portion(1, length)
        is_counted = self.budget.iterations is not None or self.budget.work is not None
        return portion if is_counted else Budget(work=length)

    def charge(self, work: int) -> None:
        """For what goes with a leg, and is not in its lane's count: the host's part and the first descent."""
        self._work, self.overhead = self._work + work, self.overhead + work

    @contextmanager
    def paused(self) -> Iterator[None]:
        elapsed = self.elapsed
        try:
            yield
        finally:
            self._started = time.perf_counter() - elapsed
