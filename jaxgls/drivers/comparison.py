"""The same searches on the cores, in pools, and on both together: how fast each is, and whether they agree."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.jobs import Driver, Job, Outcome, Watch, are_same
from jaxgls.drivers.together import Together
from jaxgls.search.settings import SearchSettings


class Comparison(NamedTuple):
    """Rates are in lane-iterations a second, and include the first descents that a driver makes."""

    cores: float
    pools: float
    together: float
    equal: int  # searches for which all three give the same


def compare_drivers(jobs: Sequence[Job], iterations: int, fused: Fused, batched: Batched) -> Comparison:
    def timed(driver: Driver, warming: Driver) -> tuple[float, list[Outcome]]:
        warming.run(jobs, Budget(1), SearchSettings(), Watch())  # compiles, and makes the starts
        started = time.perf_counter()
        outcomes = driver.run(jobs, Budget(iterations), SearchSettings(), Watch())
        return iterations * len(jobs) / (time.perf_counter() - started), outcomes

    together = Together(fused, batched)
    cores_rate, expected = timed(fused, fused)
    pools_rate, by_pools = timed(batched, batched)
    together_rate, by_both = timed(together, replace(together, waits_for_pools=True))
    equal = sum(
        are_same(one, two) and are_same(one, three) for one, two, three in zip(expected, by_pools, by_both, strict=True)
    )
    return Comparison(cores_rate, pools_rate, together_rate, equal)
