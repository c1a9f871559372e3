"""How long a search may run."""

import math
from dataclasses import dataclass, replace

from jaxgls.base.settings import bounded, validate
from jaxgls.search.settings import MAX_ITERATIONS


@dataclass(frozen=True)
class Budget:
    """A search ends at whichever limit comes first. Time covers the start and the search, not compilation."""

    iterations: int | None = bounded(None, 0, MAX_ITERATIONS, kind=int)
    time_limit: float | None = bounded(None, 0, kind=float)
    work: int | None = bounded(None, 0, MAX_ITERATIONS, kind=int)

    def __post_init__(self) -> None:
        validate(self)

    def or_iterations(self, default: int) -> "Budget":
        """So many iterations, if there is no limit at all."""
        return replace(self, iterations=default) if self == Budget() else self

    def times(self, factor: float) -> "Budget":
        def scaled(count: int | None) -> int | None:
            return None if count is None else min(round(count * factor), MAX_ITERATIONS)

        return Budget(scaled(self.iterations), self.time_limit and self.time_limit * factor, scaled(self.work))

    @property
    def iteration_limit(self) -> int:
        return MAX_ITERATIONS if self.iterations is None else self.iterations

    @property
    def work_limit(self) -> int:
        return MAX_ITERATIONS if self.work is None else self.work

    @property
    def seconds(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit

    def __str__(self) -> str:
        limits = {"iterations": self.iterations, "units of work": self.work, "s": self.time_limit}
        return " or ".join(f"{limit:,.10g} {unit}" for unit, limit in limits.items() if limit is not None)
