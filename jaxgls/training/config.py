"""Everything that decides a training run. The defaults are the `standard` preset."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from jaxgls.base.checks import checked_choice, checked_flag, checked_list, checked_type
from jaxgls.base.errors import InputError
from jaxgls.base.settings import bounded, nested, updated, validate
from jaxgls.drivers.budget import Budget
from jaxgls.niching import NAMED_METHODS, ControllerSettings, Method
from jaxgls.problem.generator import FAMILIES, SET_SIZE
from jaxgls.problem.instance import MAX_CUSTOMERS, MAX_IN_ONE_SEARCH
from jaxgls.rules.language import BASIC_TERMINALS
from jaxgls.rules.library import as_text
from jaxgls.rules.tree import DIALS, MAX_DEPTH
from jaxgls.search.settings import MAX_ITERATIONS, SearchSettings
from jaxgls.solving.strategies import strategy_named
from jaxgls.training.race import RaceSettings

MOST = 100_000  # rules of a population, or instances of a batch
MOST_SEARCHES, MOST_GENERATED = 2_000_000, 100_000_000  # of one step; customers of all generated instances


@dataclass(frozen=True)
class TrainConfig:
    """Everything that decides a training run. The defaults are the paper's protocol, with shorter searches.

    Start from `TrainConfig.preset("practical")` for a rule to use, and change it with `dataclasses.replace`. A value
    out of range raises `InputError`.

    A configuration file that gives `iterations` and no `work` turns its preset's work off.

    Attributes:
        method: A `niching.Method`, or the name of one. The paper's are "gpgls", "fn-fixed", "bn-fixed-0.2",
            "bn-fixed-0.5", "bn-adaptive" and "bn-size-aware", and others' are "lexicase", "double-tournament",
            "parsimony" and "map-elites".
        seed: Of the evolution.
        population: Rules in a generation.
        generations: How many are evaluated.
        tournament_size: Rules that compete to be a parent.
        crossover: The probability that two parents swap subtrees.
        mutation: The probability that a child gets a new subtree.
        elite_ratio: The share of the population that is copied unchanged.
        min_initial_depth: Of the first random trees.
        max_initial_depth: Likewise.
        max_depth: Of any tree.
        terminals: The features of an edge that trees may read.
        initial_rules: They replace the first random trees.
        customers: Of the generated instances.
        instance_seed: Of the first generated set.
        instance_sets: Of 90 instances each.
        schedule_seed: Of the order in which instances are used.
        batch_size: Instances in a generation.
        iterations: Of each search.
        time_limit: Of each search, in seconds.
        controller: The thresholds of the adaptive methods.
        search: The search's settings.
        work: Of each search, in place of `iterations`.
        vary_seeds: Whether an instance gets a new search seed each time that it comes round.
        verdict_pairs: Pairs of searches in the final comparison with the baseline.
        race: Among the last generation's best rules.
        dials: Trees that evolve beside the edge tree, of "weight", "threshold" and "chain".
        strategy: Of every search: "single", "population" or "subproblems".
        families: Of the generated instances: "paper", "xl" or "tours".
        without: Terminals and functions that do not evolve, such as "/", or an addition of your own in a control.
        lineage: Whether the run's folder gets `lineage.csv`, with every rule of every generation.
        more_functions: Built-in functions that evolve beside the language's, such as "sqrt", "**", "<" and "where".
    """

    method: str | Method = "bn-adaptive"  # a composition that equals a named one becomes its name
    seed: int = bounded(0, 0)
    population: int = bounded(100, 2, MOST)
    generations: int = bounded(18, 1, 10 * MOST)
    tournament_size: int = bounded(3, 1, MOST)
    crossover: float = bounded(0.8, 0, 1)
    mutation: float = bounded(0.15, 0, 1)
    elite_ratio: float = bounded(0.05, 0, 0.5)
    min_initial_depth: int = bounded(2, 0, 8)
    max_initial_depth: int = bounded(6, 0, 8)
    max_depth: int = bounded(8, 0, MAX_DEPTH)
    terminals: tuple[str, ...] = tuple(terminal.name for terminal in BASIC_TERMINALS)
    initial_rules: tuple[str, ...] = ()

    customers: int = bounded(200, 1, MAX_CUSTOMERS)
    instance_seed: int = bounded(1, 0)
    instance_sets: int = bounded(1, 1, 10_000)
    schedule_seed: int = bounded(2026, 0)
    batch_size: int = bounded(5, 1, MOST)
    iterations: int = bounded(100, 0, MAX_ITERATIONS)
    time_limit: float | None = bounded(None, 0.001, kind=float)

    controller: ControllerSettings = field(default_factory=ControllerSettings)
    search: SearchSettings = field(default_factory=SearchSettings)

    # Beyond the paper. Stored runs that lack a key mean its default.
    work: int | None = bounded(None, 0, MAX_ITERATIONS, kind=int)
    vary_seeds: bool = False
    verdict_pairs: int | None = bounded(None, 1, 100_000, kind=int)
    race: RaceSettings = field(default_factory=RaceSettings)
    dials: tuple[str, ...] = ()
    strategy: str = "single"
    families: str = "paper"
    without: tuple[str, ...] = ()
    lineage: bool = False
    more_functions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        validate(self)
        for name, kind in {"controller": ControllerSettings, "search": SearchSettings, "race": RaceSettings}.items():
            checked_type(name, getattr(self, name), kind)
        validate(self.controller)
        is_composed = isinstance(self.method, Method | Mapping)
        method = nested("method", Method(), self.method) if is_composed else Method.preset(self.method)  # type: ignore[arg-type]
        object.__setattr__(
            self, "method", next((name for name, named in NAMED_METHODS.items() if named == method), method)
        )
        if not self.min_initial_depth <= self.max_initial_depth <= self.max_depth:
            raise InputError("depths must satisfy min_initial_depth <= max_initial_depth <= max_depth")
        for name in ("terminals", "initial_rules", "dials", "without", "more_functions"):
            values = checked_list(name, getattr(self, name), "a list of strings")
            values = list(map(as_text, values)) if name == "initial_rules" else values
            if not all(isinstance(value, str) for value in values):
                raise InputError(f"{name} must be a list of strings")
            object.__setattr__(self, name, tuple(values))
        object.__setattr__(self, "dials", tuple({checked_choice("dial", name, DIALS): None for name in self.dials}))
        for name in ("vary_seeds", "lineage"):
            object.__setattr__(self, name, checked_flag(name, getattr(self, name)))
        object.__setattr__(self, "strategy", strategy_named(self.strategy).name)
        object.__setattr__(self, "families", checked_choice("families", self.families, FAMILIES))
        if self.customers > MAX_IN_ONE_SEARCH and not strategy_named(self.strategy).cuts_pieces:
            raise InputError(f"over {MAX_IN_ONE_SEARCH:,} customers need the strategy 'subproblems'")
        if self.families == "tours" and not strategy_named(self.strategy).takes_tours:
            raise InputError(f"the strategy '{self.strategy}' takes no tours")
        totals = {
            "population times batch_size": (self.population * self.batch_size, MOST_SEARCHES),
            "the race's finalists times first_batch": (self.race.finalists * self.race.first_batch, MOST_SEARCHES),
            "90 times instance_sets times customers": (SET_SIZE * self.instance_sets * self.customers, MOST_GENERATED),
            "verdict_pairs times customers": ((self.verdict_pairs or 0) * self.customers, MOST_GENERATED),
        }
        for keys, (total, limit) in totals.items():
            if total > limit:
                raise InputError(f"{keys} is {total:,}, past the limit of {limit:,}")
        if not self.terminals:
            raise InputError("terminals must name at least one terminal")
        if len(self.initial_rules) > self.population:
            raise InputError("initial_rules holds more rules than the population")

    @property
    def composition(self) -> Method:
        """Its method as a `niching.Method`."""
        return NAMED_METHODS[self.method] if isinstance(self.method, str) else self.method

    @property
    def baseline(self) -> str:
        """The rule that the run is compared with."""
        return strategy_named(self.strategy).usual_rule

    @property
    def budget(self) -> Budget:
        """Of a search in a generation."""
        return Budget(self.iterations if self.work is None else None, self.time_limit, self.work)

    @property
    def final_budget(self) -> Budget:
        """Of a search in the race, and in the comparison with the baseline."""
        return self.budget.times(self.race.length) if self.race.batch_sizes else self.budget

    def overridden(self, table: Mapping[str, Any]) -> "TrainConfig":
        """With a TOML table's values. One that gives only `iterations` means them in place of a preset's work."""
        return updated(self, {"work": None, **table} if "iterations" in table else table)

    @classmethod
    def preset(cls, name: str) -> "TrainConfig":
        """One of "practical", "large", "tours", "quick", "standard" and "paper"."""
        return replace(cls(), **PRESETS[checked_choice("preset", name, PRESETS)])


_PRACTICAL = {
    "method": "bn-fixed-0.2",
    "population": 60,
    "generations": 14,
    "mutation": 0.3,
    "max_initial_depth": 4,
    "terminals": ("length", "width", "penalty", "saving", "nearest", "demand", "load"),
    "dials": ("weight", "threshold", "chain"),
    "batch_size": 16,
    "work": 30,
    "instance_sets": 11,
    "vary_seeds": True,
    "verdict_pairs": 540,
    "race": RaceSettings(finalists=32, first_batch=24),
}
PRESETS: dict[str, dict] = {
    "practical": _PRACTICAL,
    "large": {
        **_PRACTICAL,
        "strategy": "subproblems",
        "families": "xl",
        "customers": 1000,
        "initial_rules": ("learned",),
        "population": 24,
        "generations": 8,
        "max_initial_depth": 3,
        "batch_size": 8,
        "work": 1000,
        "instance_sets": 2,
        "verdict_pairs": 120,
        "race": RaceSettings(finalists=16, first_batch=8),
    },
    "tours": {
        **_PRACTICAL,
        "families": "tours",
        "terminals": ("length", "alpha", "rank", "nearest", "penalty", "noise"),
        "population": 90,
        "tournament_size": 5,
        "crossover": 0.5,
        "mutation": 0.5,
        "max_initial_depth": 3,
        "max_depth": 5,
        "batch_size": 54,
        "work": 60,
        "race": RaceSettings(finalists=16, first_batch=90),
    },
    "quick": {"population": 60, "generations": 12, "iterations": 70},
    "standard": {},
    "paper": {"iterations": 5000, "time_limit": 20.0},
}
