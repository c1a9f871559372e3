"""BN-GPGLS and its controls as ask and tell. The trainer never sees how rules are evaluated."""

import time
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxgls import niching
from jaxgls.base.checks import checked_array, checked_list, checked_optional, checked_type
from jaxgls.base.errors import InputError, unknown
from jaxgls.drivers.budget import Budget
from jaxgls.evolution.variation import Variation
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import parse_rule
from jaxgls.rules.tree import Rule
from jaxgls.training import race, schedule
from jaxgls.training.breeding import breed
from jaxgls.training.config import TrainConfig

HISTORY_FORMAT = 1

Record = dict[str, Any]


class Evaluated(NamedTuple):
    """The generation last told, kept so that its strata can be drawn. Survivors of a lasting archive come last."""

    fitness: list[float]
    sizes: list[int]
    descriptors: list[list[float]]
    archive: list[int]


class TrainerState(NamedTuple):
    population: list[Rule]  # waiting for evaluation; once the run is done, the final generation
    random_state: dict[str, Any]
    controller: niching.ControllerState
    evaluated: Evaluated
    history: list[Record]
    baseline_fitness: tuple[float | None, ...] = ()  # on each generation's batch, where it was told
    rounds: tuple[race.Round, ...] = ()
    survivors: tuple[Rule, ...] = ()  # of a lasting archive, that the population lacks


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
        self.language = checked_type("language", language, Language)
        for name in self.config.terminals:
            if name not in language.terminal_names:
                raise unknown("terminal", name, language.terminal_names)
        added = [t.name for t in language.terminals if t.compute and t.name not in self.config.terminals]
        self._variation = Variation(
            language, (*self.config.terminals, *added), self.config.max_depth, self.config.dials
        )
        self.state: TrainerState = (
            self._initial_state() if state is None else checked_type("state", state, TrainerState)
        )
        self.niching_seconds = 0.0  # of the last `tell`; not in the state, which is reproducible
        self._unbred: TrainerState | None = None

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
        self, fitness: Float[Any, " rules"], descriptors: Float[Any, "rules descriptors"], baseline: float | None = None
    ) -> Record:
        """Give the scores of the rules from `ask`, and get a record of the step.

        Args:
            fitness: `[rules]`. Lower is better.
            descriptors: `[rules, descriptors]`: numbers that say how each rule behaved. A race does not use them.
            baseline: The fitness of `config.baseline` on the same batch. It is only shown, and steers nothing.

        Raises:
            InputError: For a wrong shape, a value that is not finite, or a trainer that is done.
        """
        if self.done:
            raise InputError(f"all {self.config.generations} generations have been told")
        if baseline is not None:
            baseline = float(_checked("baseline", baseline, ()))
        return self._tell_round(fitness) if self.racing else self._tell_generation(fitness, descriptors, baseline)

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
        self.config = config
        if was_over and config.generations > self.generation:
            self._breed()
        elif not was_over and config.generations == self.generation and self._unbred is not None:
            self.state = self._unbred

    def _batch(self, instances: Sequence[Instance]) -> schedule.Batch:
        # With an evaluator of the user's own, they may be anything that stands for instances.
        if not (pool := checked_list("instances", instances)):
            raise InputError("there are no instances to draw a batch from")
        return schedule.batch(self.config, pool, self.step)

    def _field(self) -> list[Rule]:
        if self.state.rounds:
            return race.survivors(self.state.rounds[-1])
        return race.finalists(
            self.state.population, self.state.evaluated.fitness[: self.config.population], self.config.race
        )

    def _tell_round(self, fitness: Float[Any, " field"]) -> Record:
        field, rounds = self._field(), self.state.rounds
        standings = race.next_round(rounds, field, _checked("fitness", fitness, (len(field),)), self.config.race)
        self.state, self.niching_seconds = self.state._replace(rounds=(*rounds, standings)), 0.0
        return {"round": len(rounds), "best_fitness": standings[0].fitness, "best_rule": str(standings[0].rule)}

    def _tell_generation(
        self, fitness: Float[Any, " rules"], descriptors: Float[Any, "rules descriptors"], baseline: float | None
    ) -> Record:
        """Algorithm 1."""
        config, method, state, candidates = self.config, self.config.composition, self.state, self.ask()
        fitness, descriptors = (
            _checked("fitness", fitness, (len(candidates),)),
            checked_array("descriptors", descriptors),
        )
        width = max(1, descriptors.shape[1]) if descriptors.ndim == 2 else 6
        descriptors = _checked("descriptors", descriptors, (len(candidates), width))
        sizes, own = np.array([rule.size for rule in candidates]), slice(config.population)

        started = time.perf_counter()
        previous_sizes = np.array([state.evaluated.sizes[index] for index in state.evaluated.archive], int)
        controller, gates = niching.observe(
            state.controller, fitness[own], sizes[own], descriptors[own], previous_sizes, config.controller
        )
        share = method.share_at(gates, controller)
        # A lasting archive keeps its size while the gates are shut, and its survivors add no strata.
        cut_at = method.share * config.population / len(candidates) if method.lasting else share
        # Not breeding's generator: a run equals the control until it first uses its archive.
        archive = method.archive(fitness, sizes, descriptors, cut_at, seed=(config.seed + 1 << 32) + self.generation)
        self.niching_seconds = time.perf_counter() - started

        evaluated = Evaluated(fitness.tolist(), sizes.tolist(), descriptors.tolist(), archive.tolist())
        record = self._record(evaluated, controller, gates, share)
        self.state = self._unbred = state._replace(
            controller=controller,
            evaluated=evaluated,
            history=[*state.history, record],
            baseline_fitness=(*state.baseline_fitness, baseline),
        )
        if self.generation < config.generations:
            self._breed()
        return record

    def _breed(self) -> None:
        """From the generation last told."""
        state, rng = self.state, np.random.default_rng()
        rng.bit_generator.state = state.random_state
        candidates, share = [*state.population, *state.survivors], state.history[-1]["archive_share"]
        fitness, archive = np.array(state.evaluated.fitness), np.array(state.evaluated.archive, int)
        population = breed(rng, self.config, self._variation, candidates, fitness, archive, share)
        kept = dict.fromkeys(candidates[index] for index in archive if self.config.composition.lasting)
        self.state = state._replace(
            population=population,
            random_state=dict(rng.bit_generator.state),
            rounds=(),
            survivors=tuple(rule for rule in kept if rule not in population),
        )

    def _initial_state(self) -> TrainerState:
        config = self.config
        rng = np.random.default_rng(config.seed)
        depths = (config.min_initial_depth, config.max_initial_depth)
        population = self._variation.ramped_half_and_half(rng, config.population, depths)
        population[: len(config.initial_rules)] = [parse_rule(text, self.language) for text in config.initial_rules]
        return TrainerState(
            population, dict(rng.bit_generator.state), niching.ControllerState(), Evaluated([], [], [], []), []
        )

    def _record(
        self, evaluated: Evaluated, controller: niching.ControllerState, gates: niching.Gates, share: float
    ) -> Record:
        fitness, sizes = evaluated.fitness[: self.config.population], evaluated.sizes[: self.config.population]
        best = int(np.argmin(fitness))
        return {
            "format": HISTORY_FORMAT,
            "generation": self.generation,
            "best_fitness": fitness[best],
            "median_fitness": float(np.median(fitness)),
            "best_size": sizes[best],
            "median_size": float(np.median(sizes)),
            "mean_size": fmean(sizes),
            "archive_share": share,
            "archive_size": len(evaluated.archive),
            "stagnation": controller.stagnation,
            "dispersion": controller.dispersion,
            "dispersion_decline": fmean(controller.declines),
            "size_gap": fmean(controller.size_gaps),
            **{f"{name}_gate": bool(is_open) for name, is_open in gates._asdict().items()},
            "best_rule": str(self.state.population[best]),
        }


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    array = checked_array(name, values)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        where = f", and is not for rule {np.argwhere(~np.isfinite(array))[0, 0]}" if shape else ""
        raise InputError(f"{name} must be finite{where}")
    return array
