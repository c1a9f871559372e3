"""The default beside an accelerator: whichever driver is faster for the searches at hand.

Each call's searches are grouped by size. Where a group is worth a pool, both drivers run it for a few iterations, and
the faster gets it. That trial is kept in the cache, for these devices, cores, versions and sizes; so is a disagreement,
until jaxgls or JAX changes. A pool's last few searches are done anew on the CPU, since the whole pool would go on for
them.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxgls.base.errors import warn
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.gpu.pool_size import power_of_two
from jaxgls.drivers.jobs import Job, Outcome, Watch
from jaxgls.drivers.trial import Trial, has_disagreed, remember, remember_disagreement, remembered, run_trial
from jaxgls.rules.language import Language
from jaxgls.rules.tiers import has_more_functions
from jaxgls.search.prepare import padded_nodes
from jaxgls.search.settings import SearchSettings
from jaxgls.search.work import ticks_a_unit

# By the launches of its rounds alone, an iteration on a GPU takes as long as some 100 do on a core.
FEWEST_A_CORE = 16
# Seconds on the CPU, before a pool's kernels are worth loading from the cache; or compiling, which takes some 60.
LOADING_PATIENCE, COMPILING_PATIENCE = 30, 180
# A pool's slowest lanes can take twice the rounds of the rest. The CPU redoes as many as take this share of its time.
STRAGGLERS_TIME = 0.1


class _Kind(NamedTuple):
    """Of searches that can share a pool."""

    language: Language
    nodes: int
    is_limited: bool
    is_directed: bool


_cpu_seconds: Counter[tuple[_Kind, int]] = Counter()  # by estimate, for each size of pool, over this process
_failed: set[_Kind] = set()


@dataclass(frozen=True)
class Auto:
    fused: Fused
    batched: Batched
    is_eager: bool = False  # to choose at once as it would in a long run

    def describe(self) -> str:
        return f"faster of the {self.fused.describe()}, and the {self.batched.describe()}"

    def run(self, jobs: Sequence[Job], budget: Budget, settings: SearchSettings, watch: Watch) -> list[Outcome]:
        if any(job.strategy for job in jobs):
            return self.fused.run(jobs, budget, settings, watch)
        enable_compilation_cache()
        kinds: dict[_Kind, list[int]] = defaultdict(list)
        for index, job in enumerate(jobs):
            nodes, is_limited = padded_nodes(job.instance.customers + 1), job.instance.route_limit is not None
            kinds[_Kind(job.language, nodes, is_limited, job.instance.directed)].append(index)
        outcomes: dict[int, Outcome] = {}
        for kind, indices in kinds.items():
            group = [jobs[index] for index in indices]
            found = self._found_by_batched(kind, group, budget, settings, watch)
            left = [place for place in range(len(group)) if place not in found]
            found |= zip(left, self.fused.run([group[place] for place in left], budget, settings, watch), strict=True)
            outcomes |= {indices[place]: outcome for place, outcome in found.items()}
        return [outcomes[index] for index in range(len(jobs))]

    def _found_by_batched(
        self, kind: _Kind, jobs: list[Job], budget: Budget, settings: SearchSettings, watch: Watch
    ) -> dict[int, Outcome]:
        try:
            if trial := self._won_by_batched(kind, jobs, budget, settings, watch):
                stragglers = STRAGGLERS_TIME * trial.fused_rate / trial.batched_rate
                return self.batched.run_most(jobs, budget, settings, watch, min(stragglers, STRAGGLERS_TIME))
        except (RuntimeError, ValueError, MemoryError, OSError) as error:  # a fault of the searches will recur
            _failed.add(kind)
            cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            warn(f"the GPU failed, so these searches go on with the CPU: {cause}")
        return {}

    def _won_by_batched(
        self, kind: _Kind, jobs: list[Job], budget: Budget, settings: SearchSettings, watch: Watch
    ) -> Trial | None:
        # In a given time, a lane with a core to itself gets much further than one of a pool.
        if budget.time_limit is not None or len(jobs) < FEWEST_A_CORE * self.fused.cores or kind in _failed:
            return None
        units = min(budget.iteration_limit, budget.work_limit)
        ticks = sum(ticks_a_unit(job.instance.customers) for job in jobs)
        pool = kind, power_of_two(len(jobs))
        _cpu_seconds[pool] += 1e-9 * units * ticks / self.fused.cores  # type: ignore[assignment]
        # A GPU may round a user's terminals and our further functions otherwise, which says nothing of other rules.
        unusual = kind.language.additions + ["more functions"] * any(has_more_functions(job.rule) for job in jobs)
        case = self.describe(), self.batched.memory, unusual, *kind[1:], pool[1]
        trial = remembered(case)
        if not self.is_eager and _cpu_seconds[pool] < (LOADING_PATIENCE if trial else COMPILING_PATIENCE):
            return None
        if trial is None and not has_disagreed(self.batched):
            trial = run_trial(jobs, settings, self.fused, self.batched, watch)
            if watch.stop.is_set():
                return None
            remember(case, trial)
            if trial.different and not unusual:
                remember_disagreement(self.batched, trial)
        if trial is None or trial.different or has_disagreed(self.batched):
            warn("the GPU's results differ from the CPU's, so the searches stay on the CPU; see `jaxgls doctor`")
            return None
        return trial if trial.favours_batched(len(jobs)) else None
