"""A short race between the two drivers on this machine, and its result on disk."""

import hashlib
import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxgls.base.files import write_atomic
from jaxgls.base.sources import code_digest
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.jobs import Driver, Job, Outcome, Watch, by_instance
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import compacted

FORMAT = 1
ITERATIONS = 20
SEARCHES_A_CORE = 64  # tell the pace of the fused driver well enough


class Trial(NamedTuple):
    """Rates are in lane-iterations a second, and include starts and first descents."""

    searches: int
    pool_lanes: int  # over all devices
    fused_rate: float
    batched_rate: float
    rounds: int
    compared: int  # searches that both drivers ran
    different: int

    def favours_batched(self, searches: int) -> bool:
        """A round takes as long whether or not its pool is full."""
        filled = min(searches, self.pool_lanes) / min(self.searches, self.pool_lanes)
        return not self.different and filled * self.batched_rate > self.fused_rate


def run_trial(
    jobs: Sequence[Job],
    settings: SearchSettings,
    fused: Fused,
    batched: Batched,
    watch: Watch,
    iterations: int = ITERATIONS,
    compares_all: bool = False,
) -> Trial:
    """Unless it compares all, the fused driver takes only some instances, each with all its searches."""
    sample: list[int] = []
    for indices in by_instance(jobs).values():
        sample += indices if compares_all or len(sample) < SEARCHES_A_CORE * fused.cores else []
    quiet, batched = Watch(watch.stop), replace(batched)

    def timed(driver: Driver, jobs: Sequence[Job]) -> tuple[float, list[Outcome]]:
        driver.run(jobs, Budget(1), settings, quiet)  # compiles, and launches each kernel once
        batched.tally.clear()
        started = time.perf_counter()
        outcomes = driver.run(jobs, Budget(iterations), settings, quiet)
        return iterations * len(jobs) / (time.perf_counter() - started), outcomes

    fused_rate, expected = timed(fused, [jobs[index] for index in sample])
    batched_rate, outcomes = timed(batched, jobs)
    different = sum(
        _comparable(outcomes[index]) != _comparable(one) for index, one in zip(sample, expected, strict=True)
    )
    tally = batched.tally
    return Trial(len(jobs), tally["lanes"], fused_rate, batched_rate, tally["rounds"], len(sample), different)


def _comparable(outcome: Outcome) -> list[int]:
    return np.r_[compacted(outcome.nodes), outcome.counters, outcome.trail, outcome.iterations, outcome.work].tolist()


_unsaved: dict[str, Trial] = {}  # for a process that has no cache


def _name(case: object) -> str:
    return f"drivers-{hashlib.sha256(repr((case, code_digest(), jax.__version__)).encode()).hexdigest()[:32]}.trial"


def remembered(case: object) -> Trial | None:
    """A file that cannot be used only costs a new trial."""
    name, folder = _name(case), cache_folder()
    if name not in _unsaved and folder is not None:
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads((folder / name).read_text())
            if stored["format"] == FORMAT:
                return Trial(*(kind(stored[field]) for field, kind in Trial.__annotations__.items()))
    return _unsaved.get(name)


def remember(case: object, trial: Trial) -> None:
    name, folder = _name(case), cache_folder()
    if folder is not None:
        with suppress(OSError):
            write_atomic(folder / name, json.dumps({"format": FORMAT, **trial._asdict()}))
            return
    _unsaved[name] = trial


def stored_trials() -> list[Path]:
    folder = cache_folder()
    return [] if folder is None else sorted(folder.glob("drivers-*.trial"))


def remember_disagreement(batched: Batched, trial: Trial) -> None:
    """It holds for all searches on these devices, whatever their size."""
    remember(("disagreement", batched.describe()), trial)


def has_disagreed(batched: Batched) -> bool:
    return remembered(("disagreement", batched.describe())) is not None
