"""A search that is recorded, and its tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jaxgls.base.checks import checked_number, checked_optional
from jaxgls.base.files import PathLike
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.jobs import Watch
from jaxgls.problem.instance import Instance, Routes, checked_instance
from jaxgls.rules.language import guides_of, tour_terminals
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import Rule, guides_read
from jaxgls.search.additions import ready_to_search
from jaxgls.search.guides import in_search_language
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import routes_of
from jaxgls.solving.defaults import DEFAULT_ITERATIONS, default_rule
from jaxgls.solving.recorder import Iteration, Penalties, Recorder
from jaxgls.solving.solver import Result, solve
from jaxgls.solving.strategies import strategy_named

EVENT_COLUMNS = ("iteration", "from_node", "to_node", "utility", "moves")


@dataclass(frozen=True, eq=False)
class Recording:
    """What `record` saw. Iterations count from 1, and one that a time limit or a stop cut short is left out.

    Attributes:
        result: What `solve` gives for the same search.
        instance: That was searched.
        rule: That guided it.
    """

    result: Result
    instance: Instance
    rule: Rule
    _iterations: list[Iteration] = field(repr=False)

    @cached_property
    def penalties(self) -> pd.DataFrame:
        """A row for each penalty, in their order.

        It has the `iteration`, the edge's `from_node` and `to_node`, its `utility`, and the `moves` that followed
        before the next penalty. Then come all terminals as they were when the iteration began, but `penalty` counts up
        to this row. A guide that the rule does not read is left out, and a terminal of yours that has the name of
        another column gets an underscore after it.
        """
        language = in_search_language(self.rule, self.instance).language
        found = [iteration.penalties for iteration in self._iterations]
        blank = Penalties(*[np.zeros(0, int)] * 5, np.zeros((0, len(language.terminals)), np.float32))  # type: ignore[call-arg]
        whole = Penalties(*map(np.concatenate, zip(*found or [blank], strict=True)))
        numbers = np.repeat(np.arange(len(found)), [len(some.tail) for some in found]).astype(int)
        terminals = dict(zip(language.terminal_names, whole.features.T, strict=True))
        terminals["penalty"] = whole.earlier.astype(np.float32)
        unread = guides_of(language).keys() - guides_read(*ready_to_search([self.rule]))
        unread |= set(() if self.instance.is_tour else tour_terminals(language))
        columns = {name + "_" * (name in EVENT_COLUMNS): row for name, row in terminals.items() if name not in unread}
        return pd.DataFrame(dict(zip(EVENT_COLUMNS, (numbers, *whole[:4]), strict=True)) | columns)

    @cached_property
    def iterations(self) -> pd.DataFrame:
        """A row for each iteration.

        It has the `iteration`, its `penalties`, all its `moves`, the `guided_moves` among them that the perturbation
        made, and each operator's moves. `cost` is what it ended with, `accepted` whether the search went on from there,
        and `new_best` whether no solution had been as good. `current_cost`, `best_cost` and `work` are those after it.
        """
        every, cost = self._iterations, self.instance.walk_cost
        executed = np.diff(np.reshape([one.executed for one in every], (-1, OPERATORS)), axis=0, prepend=0)
        table = pd.DataFrame(
            {
                "iteration": np.arange(len(every)),
                "penalties": [len(one.penalties.tail) for one in every],
                "moves": executed.sum(axis=1),
                "guided_moves": [one.penalties.moves.sum() for one in every],
                **dict(zip(self.result.executed, executed.T, strict=True)),
                "cost": [cost(one.reached) for one in every],
                "accepted": [one.is_accepted for one in every],
                "new_best": np.array([one.is_best for one in every], bool),
                "current_cost": [cost(one.kept) for one in every],
                "work": [one.work for one in every],
            }
        )
        bests = table["cost"].where(table["new_best"]).ffill().astype(table["cost"].dtype)
        table.insert(len(table.columns) - 1, "best_cost", bests)
        return table[1:].reset_index(drop=True)

    def routes(self, iteration: int) -> Routes:
        """The solution that the search went on from after this iteration; for 0, after the first descent."""
        number = checked_number("iteration", iteration, int, 0, len(self._iterations) - 1)
        return routes_of(self._iterations[number].kept)

    def animate(self, path: PathLike, frames: int = 60) -> None:
        """Write a .gif of the routes and the penalised edges, with up to so many frames spread over the search."""
        from jaxgls.plots.animation import write_animation

        moments = np.unique(
            np.linspace(0, len(self._iterations) - 1, checked_number("frames", frames, int, 2, 1000)).round()
        )
        routes = (
            {int(moment): self.routes(moment) for moment in moments} if self._iterations else {0: self.result.routes}
        )
        write_animation(path, self.instance, routes, self.penalties, self.iterations)


def record(
    instance: Instance,
    rule: RuleLike | None = None,
    *,
    iterations: int | None = None,
    time_limit: float | None = None,
    work: int | None = None,
    routes: Sequence[Sequence[int]] | None = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
) -> Recording:
    """The search of `solve(strategy="single")` with the same arguments, and tables of what it did.

    Recording compiles once more, and slows the search. So under a time limit it gets less far than `solve`.
    """
    instance, settings = checked_instance(instance), checked_optional("settings", settings, SearchSettings)
    budget, recorder = Budget(iterations, time_limit, work).or_iterations(DEFAULT_ITERATIONS), Recorder(settings)
    single = replace(strategy_named("single"), recorder=recorder)
    parsed = parse_rule(default_rule(instance, budget, single) if rule is None else rule)
    result = solve(
        instance, parsed, iterations=iterations, time_limit=time_limit, work=work, routes=routes, strategy=single,  # type: ignore[arg-type]
        driver="fused", settings=settings, watch=watch,
    )  # fmt: skip
    return Recording(result, instance, parsed, recorder.iterations)
