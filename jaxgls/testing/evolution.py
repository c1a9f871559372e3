"""Invariants over many generations, by a state machine that runs a whole method on made-up scores."""

import copy
import json
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from hypothesis import seed as with_seed
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from jaxgls.base.checks import checked_list, checked_number, checked_optional
from jaxgls.base.errors import InputError
from jaxgls.base.functions import name_of_function
from jaxgls.drivers.jobs import Outcome
from jaxgls.evaluation.scores import Scores
from jaxgls.evolution.objects import with_own_objects
from jaxgls.niching import Method
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.tree import Rule
from jaxgls.testing.checking import chosen, options
from jaxgls.testing.supplies import INSTANCES, START
from jaxgls.testing.variation import names_in
from jaxgls.training.config import TrainConfig
from jaxgls.training.state import TrainerState
from jaxgls.training.trainer import Trainer, variation_of

EVOLUTION_INVARIANTS = ("count", "elites", "vocabulary", "pure", "resumes")
POPULATION, BATCHES = 12, 4


def check_evolution(
    method: Method | str,
    invariants: Iterable[str | Callable[[Trainer, Trainer], Any]] | None = None,
    *,
    config: TrainConfig | None = None,
    language: Language = STANDARD,
    examples: int = 15,
    steps: int = 12,
) -> None:
    """Run a whole method on made-up scores, which repeat, tie or look alike at times, and resume it now and then.

    - `count`: the population keeps its size.
    - `elites`: a fittest rule lives on.
    - `vocabulary`: as in `check_mutation`.
    - `resumes`: a run that goes through a checkpoint equals one that does not.

    Args:
        method: As for `TrainConfig.method`.
        invariants: Names from `EVOLUTION_INVARIANTS`, and functions `(before, after)` of the `Trainer` after two
            generations in a row. Such a function fails by returning False, or by an assertion. Default: all the names.
        config: The other settings. Default: a population of 12, of which a quarter are elites.
        language: With your own terminals and functions.
        examples: How many runs to try.
        steps: The most generations and resumptions in one.

    Raises:
        AssertionError: With the shortest run found that breaks an invariant.
    """
    small = TrainConfig(population=POPULATION, max_initial_depth=3, elite_ratio=0.25, mutation=0.5)
    base: TrainConfig = small if config is None else checked_optional("config", config, TrainConfig)
    base = replace(base, method=method, generations=checked_number("steps", steps, int, 1) + 1)
    usual = EVOLUTION_INVARIANTS[3:] if base.composition.optimiser is not None else EVOLUTION_INVARIANTS
    given = checked_list("invariants", usual if invariants is None else invariants, "a list of names and functions")
    own, names = list(filter(callable, given)), [each for each in given if not callable(each)]
    wanted = chosen(names, EVOLUTION_INVARIANTS) if names or not own else []

    variation = variation_of(base, language)

    def begun(seed: int, state: TrainerState | None = None) -> Trainer:
        return Trainer(replace(base, seed=seed, method=with_own_objects(base.method)), language, state)

    def demand(name: str, holds: Any, complaint: str) -> None:
        if name in wanted and not holds:
            raise AssertionError(f"'{name}' does not hold: {complaint}")

    class Run(RuleBasedStateMachine):
        """Its twin is told the same, and is the one that is resumed."""

        @initialize(seed=st.integers(0, 99))
        def begin(self, seed: int) -> None:
            self.trainer, self.twin = begun(seed), begun(seed)
            self.was_resumed = False

        @rule(batch=st.integers(0, BATCHES - 1), ties=st.booleans(), alike=st.booleans())
        def generation(self, batch: int, ties: bool, alike: bool) -> None:
            trainer, before = self.trainer, copy.copy(self.trainer)
            for each in (trainer, self.twin):
                each.tell_scores(_made_up(each.ask(), batch, ties, alike))
            number, population = before.generation, trainer.state.population
            is_same = _as_text(trainer) == _as_text(self.twin)
            twins = f"after generation {number}, {'a resumed' if self.was_resumed else 'a second'} run differs"
            demand("resumes" if self.was_resumed else "pure", is_same, f"{twins}; keep what is remembered in memory")
            demand("count", len(population) == base.population, f"generation {number + 1} has {len(population)} rules")
            assert trainer.latest is not None
            fitness = trainer.latest.fitness[: trainer.latest.population]
            best = [trainer.latest.rules[index] for index in np.flatnonzero(fitness == fitness.min())]
            demand("elites", set(best) & set(trainer.ask()), f"the fittest rule of generation {number} is lost")
            strange = names_in(population) - names_in(before.ask()) - {*variation.terminals, *variation.functions}
            demand("vocabulary", not strange, f"generation {number + 1} has {sorted(strange)}, which do not evolve")
            for invariant in own if number else ():
                if (holds := invariant(before, trainer)) is not None and not holds:
                    raise AssertionError(f"'{name_of_function(invariant)}' does not hold after generation {number}")

        @precondition(lambda self: "resumes" in wanted)
        @rule()
        def resume(self) -> None:
            state = TrainerState.from_json(json.loads(_as_text(self.twin)), variation.language)
            self.twin, self.was_resumed = begun(self.twin.config.seed, state), True

    settings = options(
        checked_number("examples", examples, int, 1), stateful_step_count=steps, report_multiple_bugs=False
    )
    begun(0)  # a method that cannot begin is refused as in training
    try:
        run_state_machine_as_test(with_seed(0)(Run), settings=settings)
    except (InputError, ExceptionGroup) as error:  # hypothesis groups failures that do not repeat
        cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        raise AssertionError(str(cause) if isinstance(cause, AssertionError) else f"it raised: {cause}") from error


def _as_text(trainer: Trainer) -> str:
    return json.dumps(trainer.state.as_json())


def _made_up(rules: Sequence[Rule], batch: int, ties: bool, alike: bool) -> Scores:
    """As in a search, equal rules get equal scores, and a rule's scores on two batches are related."""

    def draws(rule: Rule) -> np.ndarray:
        key = zlib.crc32(str(rule).encode())
        return (np.random.default_rng(key).random(9) + np.random.default_rng([key, batch]).random((INSTANCES, 9))) / 2

    values = np.array([draws(rule) for rule in rules])
    costs = START * (1 - (values[:, :1, 0].round(1).repeat(INSTANCES, 1) if ties else values[..., 0]) / 10)
    counts = 1 + ((np.full_like(values, 0.5) if alike else values)[..., 1:] * 100).astype(int)
    blank = [[Outcome(np.zeros(1, int), 0, 0, 0, 0, np.zeros(6, int), 0)] * INSTANCES] * len(rules)
    starts, by_operator = np.full(INSTANCES, START), (100 * counts[..., :3], counts[..., 3:6])
    return Scores(costs, starts, *by_operator, counts[..., 6], counts[..., 7], blank)
