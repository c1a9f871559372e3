"""Generations and then a race, as ask and tell. The trainer never sees how rules are evaluated."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxgls.base.checks import checked_array, checked_choice, checked_list, checked_optional, checked_type
from jaxgls.base.errors import InputError
from jaxgls.base.files import naming
from jaxgls.drivers.budget import Budget
from jaxgls.evaluation.scores import Scores, stand_ins, with_stand_ins
from jaxgls.evolution.parts import Parts
from jaxgls.evolution.state import State
from jaxgls.evolution.step import assess, begin, reproduce, step
from jaxgls.evolution.variation import Variation
from jaxgls.niching import Generation
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import STANDARD, Language, able_to_read, tour_terminals
from jaxgls.rules.library import parse_rule
from jaxgls.rules.tree import Rule
from jaxgls.solving.strategies import check_searchable
from jaxgls.training import race, schedule
from jaxgls.training.config import TrainConfig
from jaxgls.training.history import Record, record_of
from jaxgls.training.state import TrainerState


class Trainer:
    """The evolution alone, for use with an evaluator of your own.

    `while not trainer.done: trainer.tell(*my_evaluator(trainer.ask()))`

    Args:
        config: Default: `TrainConfig()`.
        language: With your own terminals and functions.
        state: Another trainer's `state`, to go on from.
    """

    def __init__(
        self, config: TrainConfig | None = None, language: Language = STANDARD, state: TrainerState | None = None
    ) -> None:
        self.config: TrainConfig = checked_optional("config", config, TrainConfig)
        self.language = language_for(self.config, checked_type("language", language, Language))
        self._parts = Parts(self.config.composition, self.config, variation_of(self.config, self.language))
        self.state: TrainerState = self._begun() if state is None else self._adopted(state)
        self.niching_seconds = 0.0  # of the last `tell`; not in the state, which is reproducible
        self._unbred: State | None = None
        self._latest: Generation | None = None

    @property
    def generation(self) -> int:
        """How many generations have been told."""
        return len(self.state.history)

    @property
    def step(self) -> int:
        """Generations and rounds of the race told so far."""
        return self.generation + len(self.state.rounds)

    @property
    def racing(self) -> bool:
        """Whether `ask` gives the race's field, and no longer a generation."""
        return self.generation >= self.config.generations and len(self._field()) > 1

    @property
    def done(self) -> bool:
        """Whether all generations, and all rounds of any race, have been told."""
        return self.generation >= self.config.generations and not self.racing

    @property
    def budget(self) -> Budget:
        """The limits of a search in the current step: `iterations`, `time_limit` and `work`."""
        return self.config.final_budget if self.racing else self.config.budget

    @property
    def history(self) -> list[Record]:
        """A dict for each generation told, as in `history.jsonl`."""
        return self.state.history

    @property
    def latest(self) -> Generation | None:
        """The generation that this trainer was last told, with its archive. None before the first."""
        return self._latest

    @property
    def memory(self) -> dict[Any, Any]:
        """A copy of the dict that the method's parts get as `memory`."""
        return self._parts.keeper.shared(self.state.memory)

    @property
    def against_baseline(self) -> Float[np.ndarray, "generations 2"]:
        """Each generation's median and best rule against the baseline on the same batch, in percent of cost."""
        fitness = np.reshape([(record["median_fitness"], record["best_fitness"]) for record in self.history], (-1, 2))
        baseline = np.array(self.state.baseline_fitness, float)[:, None]
        return 100 * (fitness - baseline) / np.where(baseline > -1, 1 + baseline, np.nan)

    @property
    def best_rule(self) -> Rule:
        """The race's leader, or the fittest of the latest generation. Generations see different instances."""
        if not self.history:
            raise InputError("no generation has been evaluated yet")
        if self.state.rounds:
            return self.state.rounds[-1][0].rule
        return parse_rule(self.history[-1]["best_rule"], self.language)

    def ask(self) -> list[Rule]:
        """The rules to evaluate now: a generation and then any survivors of a lasting archive, or the race's field."""
        return self._field() if self.racing else [*self.state.population, *self.state.survivors]

    def batch(self, instances: Sequence[Instance]) -> list[Instance]:
        """The instances that the schedule gives to the current step."""
        return self._batch(instances).instances

    def seeds(self, instances: Sequence[Instance]) -> list[int]:
        """A search seed for each of `batch(instances)`."""
        return self._batch(instances).seeds

    def tell(
        self,
        fitness: Float[Any, " rules"],
        descriptors: Float[Any, "rules descriptors"],
        baseline: float | None = None,
        *,
        costs: Float[Any, "rules instances"] | None = None,
        failures: Sequence[Any] | None = None,
    ) -> Record:
        """Give the scores of the rules from `ask`, and get a record of the step. After an error, nothing has changed.

        Args:
            fitness: `[rules]`. Lower is better.
            descriptors: `[rules, descriptors]`: numbers that say how each rule behaved. A race does not use them.
            baseline: The fitness of `config.baseline` on the same batch. It is only shown, and steers nothing.
            costs: `[rules, instances]`, for a method that needs them, such as "lexicase".
            failures: `[rules]`: something true for each rule that has no score, as in `Scores.failures`. Its numbers
                are ignored. It counts as a twin of the worst other rule, with a fitness that is worse still.

        Raises:
            InputError: For a wrong shape, a value that is not finite, or a trainer that is done.
        """
        return self._tell(fitness, descriptors, baseline, costs, None, failures)

    def tell_scores(self, scores: Scores, baseline: float | None = None) -> Record:
        """As `tell`, with what `evaluate` gave for the rules from `ask`. The method makes its own descriptors of it."""
        checked_type("scores", scores, Scores)
        whole = with_stand_ins(scores)  # for the method's own parts
        return self._tell(scores.fitness, scores.descriptors, baseline, scores.costs, whole, scores.failures)

    def end_at(self, generations: int) -> None:
        """Change the number of generations, so that the run goes on as if it had always been that.

        It may be as low as `generation` right after a `tell`, which ends the evolution there; any race still follows.
        It may be raised at any time, also when the run is done; a race that has begun is then dropped.
        """
        config, was_over = replace(self.config, generations=generations), self.generation >= self.config.generations
        if config.generations < self.generation + (not was_over and self._unbred is None):
            raise InputError(
                f"{self.generation} generations have been told, and it is too late to end at {generations}"
            )
        if was_over and config.generations > self.generation:
            state, (fitness, _, descriptors, archive) = self.state.evolution, self.state.evaluated
            scores = {"archive": archive, "share": self.history[-1]["archive_share"], **state.costs}
            last = state.as_generation(self.generation - 1, fitness, descriptors, **scores)
            self.state = self.state._replace(**reproduce(state, last, self._parts)._asdict(), rounds=())
            self._unbred = state
        elif not was_over and config.generations == self.generation and self._unbred is not None:
            self.state = self.state._replace(**self._unbred._asdict())
        self.config = config

    def _batch(self, instances: Sequence[Instance]) -> schedule.Batch:
        # With an evaluator of the user's own, they may be anything that stands for instances.
        if not (pool := checked_list("instances", instances)):
            raise InputError("there are no instances to draw a batch from")
        return schedule.batch(self.config, pool, self.step)

    def _field(self) -> list[Rule]:
        if self.state.rounds:
            return race.survivors(self.state.rounds[-1])
        population = self.state.population
        return race.finalists(population, self.state.evaluated.fitness[: len(population)], self.config.race)

    def _begun(self) -> TrainerState:
        depths = self.config.min_initial_depth, self.config.max_initial_depth
        given = [parse_rule(text, self.language) for text in self.config.initial_rules]
        return TrainerState(**begin(self._parts, depths, given)._asdict(), history=[], baseline_fitness=(), rounds=())

    def _adopted(self, state: TrainerState) -> TrainerState:
        """Its rules are read in this trainer's language, as a checkpoint's are, or their children would mix two."""

        def read(rule: Rule) -> Rule:
            if rule.language is self.language:
                return rule
            with naming("the state has a rule that this language cannot read"):
                again = parse_rule(str(rule), self.language)
                if tour_terminals(again.language) != tour_terminals(self.language):
                    raise InputError("it reads a terminal of tours, which `terminals` does not name")
                return again

        rounds = checked_type("state", state, TrainerState).rounds
        return state._replace(
            population=list(map(read, state.population)),
            survivors=tuple(map(read, state.survivors)),
            rounds=tuple([one._replace(rule=read(one.rule)) for one in standings] for standings in rounds),
        )

    def _tell(
        self, fitness: Any, descriptors: Any, baseline: Any, costs: Any, scores: Scores | None, failures: Any
    ) -> Record:
        if self.done:
            raise InputError(f"all {self.config.generations} generations have been told")
        baseline = None if baseline is None else float(_checked("baseline", baseline, ()))
        if failures is not None and any(failures := checked_list("failures", failures)):
            fitness, descriptors, costs = _filled(len(self.ask()), failures, fitness, descriptors, costs)
        fitness = _checked("fitness", fitness, (len(self.ask()),))
        if self.racing:
            return self._tell_round(fitness)
        generation = self.state.evolution.as_generation(
            self.generation,
            fitness,
            _checked_rows("descriptors", descriptors, len(fitness)),
            costs=None if costs is None else _checked_rows("costs", costs, len(fitness)),
            initial_costs=scores and scores.initial_costs,
        )
        return self._tell_generation(generation, baseline, scores)

    def _tell_round(self, fitness: Float[np.ndarray, " field"]) -> Record:
        rounds = self.state.rounds
        standings = race.next_round(rounds, self._field(), fitness, self.config.race)
        self.state, self.niching_seconds = self.state._replace(rounds=(*rounds, standings)), 0.0
        return {"round": len(rounds), "best_fitness": standings[0].fitness, "best_rule": str(standings[0].rule)}

    def _tell_generation(self, generation: Generation, baseline: float | None, scores: Scores | None) -> Record:
        started, before = time.perf_counter(), self.state
        self._parts = self._parts.following(self.config.composition, self.config)
        if self.generation + 1 < self.config.generations:
            state, info = step(before.evolution, generation, self._parts, scores)
        else:
            state = (info := assess(before.evolution, generation, self._parts, scores)).unbred
        history = [*before.history, record_of(info, generation.fitness)]
        self.state = before._replace(
            **state._asdict(), history=history, baseline_fitness=(*before.baseline_fitness, baseline)
        )
        self._unbred, self._latest, self.niching_seconds = info.unbred, info.generation, time.perf_counter() - started
        return history[-1]


def language_for(config: TrainConfig, language: Language) -> Language:
    """With the terminals of tours, if the configuration needs them."""
    read = (name for rule in config.initial_rules for name in tour_terminals(parse_rule(rule, language).language))
    return able_to_read(language, (*config.terminals, *config.without, *read))


def check_instances(config: TrainConfig, language: Language, own: Sequence[Instance]) -> None:
    """Refuse now what a search of these, or else of the generated ones, would refuse only when its turn came."""
    check_searchable(own, config.strategy)
    names = tour_terminals(language_for(config, language))
    if names and not (all(instance.is_tour for instance in own) if own else config.families == "tours"):
        remedy = "not all the instances are" if own else "families is not 'tours'"
        raise InputError(f"only tours have the terminals {' and '.join(names)}, and {remedy}")


def variation_of(config: TrainConfig, language: Language) -> Variation:
    """A language's own additions evolve too, unless the configuration is without them."""
    language = language_for(config, language)
    for name in config.without:
        checked_choice("terminal or function", name, (*language.terminal_names, *language.all_arities))
    named = [checked_choice("terminal", name, language.terminal_names) for name in config.terminals]
    added = [terminal.name for terminal in language.terminals if terminal.compute and terminal.name not in named]
    terminals = tuple(name for name in (*named, *added) if name not in config.without)
    more = tuple(checked_choice("function", name, language.all_arities) for name in config.more_functions)
    variation = Variation(language, terminals, config.max_depth, config.dials, config.without, more)
    if config.without and not (terminals and variation.functions):
        raise InputError("without must leave at least one terminal and one function")
    return variation


def _filled(rules: int, failures: list[Any], fitness: Any, *tables: Any) -> list[Any]:
    """With numbers for the rules that have failed. What has a wrong shape is left to be refused."""
    if len(failures) != rules or (fitness := checked_array("fitness", fitness)).shape != (rules,):
        raise InputError(f"fitness and failures must each have an entry for each of the {rules} rules")
    rows = stand_ins(fitness, failures)
    others = fitness[rows]
    worse = others.max() + (np.ptp(others) or 1)
    lists = (table if table is None else checked_list("descriptors and costs", table) for table in tables)
    filled = (table if table is None or len(table) != rules else [table[row] for row in rows] for table in lists)
    return [np.where(rows == np.arange(rules), others, worse), *filled]


def _checked_rows(name: str, values: ArrayLike, rules: int) -> Float[np.ndarray, "rules columns"]:
    array = checked_array(name, values)
    if array.ndim != 2 or len(array) != rules or not array.size:
        raise InputError(f"{name} must have shape ({rules}, one or more), not {array.shape}")
    return _checked(name, array, array.shape)


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    array = checked_array(name, values)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        where = f", and is not for rule {np.argwhere(~np.isfinite(array))[0, 0]}" if shape else ""
        raise InputError(f"{name} must be finite{where}")
    return array
