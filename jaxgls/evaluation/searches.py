"""Every rule's search of every instance. On request, a rule that fails does so alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from jaxgls.base.errors import InputError
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Driver, Job, Outcome, Watch
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language, as_compiled, has_own_code
from jaxgls.rules.library import RuleLike
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule, guides_read
from jaxgls.search.additions import as_they_are_now, check_traceable
from jaxgls.search.guides import for_instance, in_search_language
from jaxgls.search.pricing import warn_of_underpriced
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.strategies import Strategy

GUIDE_BYTES = 1 << 28  # of the matrices that exist at once

Column = tuple[Instance, int]  # with its seed


class Searches:
    """`rules` and `failures` have an entry for each candidate, and one of the two is None."""

    def __init__(self, candidates: Sequence[RuleLike], strategy: Strategy, keeps_going: bool) -> None:
        self._strategy, self._keeps_going = strategy, keeps_going
        self.failures: list[str | None] = [None] * len(candidates)
        parsed: dict[int, Rule] = {}
        for index, candidate in enumerate(candidates):
            with self._failing([index]):
                parsed[index] = simplify(candidate)
        self._ready = dict(zip(parsed, as_they_are_now(list(parsed.values())), strict=True))

    @property
    def rules(self) -> list[Rule | None]:
        return [None if failure else self._ready[index] for index, failure in enumerate(self.failures)]

    def run(
        self, columns: Sequence[Column], driver: Driver, budget: Budget, settings: SearchSettings, watch: Watch
    ) -> list[list[Outcome] | None]:
        # Rules that simplify to the same tree compute the same utilities, and are searched once.
        twins: dict[Rule, list[int]] = {}
        for index, rule in self._ready.items():
            twins.setdefault(rule, []).append(index)
        checked = cache(lambda language: _trace_error(language, columns[0][0]))
        for rule, indices in twins.items():
            with self._failing(indices):
                self._strategy.check_rule(rule)
                if self._keeps_going and has_own_code(rule.language) and (error := checked(as_compiled(rule.language))):
                    raise error
        warn_of_underpriced(twins, budget.work)
        found: dict[tuple[Rule, Column], Outcome] = {}
        searched, distinct = 0, list(dict.fromkeys(columns))
        watch.on_finished(len(self.failures) * len(columns) - len(twins) * len(distinct))
        for jobs in self._jobs(twins, distinct):
            found |= zip(jobs, driver.run(list(jobs.values()), budget, settings, watch), strict=True)
            searched += len(jobs)
        if dropped := len(twins) * len(distinct) - searched:
            watch.on_finished(dropped)
        return [[found[rule, column] for column in columns] if rule else None for rule in self.rules]

    def _jobs(self, twins: dict[Rule, list[int]], columns: list[Column]) -> Iterator[dict[tuple[Rule, Column], Job]]:
        """All at once, unless their guides take much memory."""
        jobs: dict[tuple[Rule, Column], Job] = {}
        arranged, held = None if self._strategy.is_one_lane else self._strategy, 0
        alike: dict[tuple[Rule, bool], Rule] = {}  # a rule without guides is the same for all instances of a kind
        for column in columns:
            for rule, indices in twins.items():
                if self.failures[indices[0]]:
                    continue
                if known := alike.get(kind := (rule, column[0].is_tour)):
                    jobs[rule, column] = Job(known, *column, arranged)
                    continue
                with self._failing(indices):
                    own = for_instance(in_search_language(rule, column[0]), column[0])
                    jobs[rule, column], guides = Job(own, *column, arranged), len(guides_read(rule))
                    alike |= {} if guides else {kind: own}
                    held += 4 * guides * (column[0].customers + 1) ** 2
                if held > GUIDE_BYTES:
                    yield jobs
                    jobs, held = {}, 0
        if failed := {rule for rule, indices in twins.items() if self.failures[indices[0]]}:
            jobs = {key: job for key, job in jobs.items() if key[0] not in failed}
        yield from [jobs] if jobs else []

    @contextmanager
    def _failing(self, indices: list[int]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._keeps_going:
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            for index in indices:
                self.failures[index] = "\n".join([f"{kind}{error}", *getattr(error, "__notes__", ())])


def _trace_error(language: Language, instance: Instance) -> Exception | None:
    try:
        check_traceable(language, instance)
    except Exception as error:
        return error
    return None
