"""A whole optimiser from elsewhere, with `ask` and `tell`.

Its object cannot be stored without pickle. So a run keeps what it was told, and resumes by telling a new one the same.
"""

import copy
import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from jaxgls.base.checks import checked_list
from jaxgls.base.errors import InputError
from jaxgls.base.functions import blaming, name_of_function
from jaxgls.evolution.answers import checked_rule
from jaxgls.niching import Generation
from jaxgls.niching.parts import Part
from jaxgls.rules.language import Language
from jaxgls.rules.tree import MAX_DEPTH, MAX_SIZE, Rule, steps_of

Told = dict[str, Any]
_SCORES = ("fitness", "descriptors", "costs", "initial_costs")


def as_told(generation: Generation) -> Told:
    arrays = {name: getattr(generation, name) for name in _SCORES}
    return {"asked": _digest(generation.rules), **{name: a.tolist() for name, a in arrays.items() if a is not None}}


class Outsider:
    def __init__(
        self, maker: Any, config: Any, language: Language, seeded: Callable[..., AbstractContextManager[None]]
    ) -> None:
        self._maker, self._config, self._language, self._seeded = maker, config, language, seeded
        self._title = f"the optimiser '{name_of_function(maker)}'"
        self._optimiser: Any = None
        self._told: list[Told] = []
        self._asked: list[Rule] = []

    def ask_after(self, told: Sequence[Told]) -> list[Rule]:
        """What it asks for once it has been told these generations."""
        optimiser, self._optimiser = self._optimiser, None  # after a failure, it is in no known state
        with blaming(self._title, self._maker):
            if optimiser is None or self._told != list(told[: len(self._told)]):
                with self._seeded(self._config.seed, 0, 2):
                    optimiser = self._made()
                    self._told, self._asked = [], self._ask(optimiser)
            for scores in told[len(self._told) :]:
                with self._seeded(self._config.seed, len(self._told) + 1, 2):
                    self._tell(optimiser, scores)
                    self._told, self._asked = [*self._told, scores], self._ask(optimiser)
        self._optimiser = optimiser
        return self._asked

    def _made(self) -> Any:
        if hasattr(self._maker, "ask") and not isinstance(self._maker, type):
            return copy.deepcopy(self._maker)
        offered = {"config": self._config, "language": self._language, "rng": np.random.default_rng(self._config.seed)}
        optimiser = Part("optimiser", self._maker, self._title)(offered=offered)
        if not all(callable(getattr(optimiser, name, None)) for name in ("ask", "tell")):
            raise InputError(f"it must make an object with ask and tell, and gave {optimiser!r:.60}")
        return optimiser

    def _ask(self, optimiser: Any) -> list[Rule]:
        return Part("ask", optimiser.ask, self._title)(offered={}, check=self._checked)

    def _checked(self, answer: Any) -> list[Rule]:
        rules = [checked_rule(rule, self._language) for rule in checked_list("what it asks for", answer)]
        if not rules or any(steps_of(rule) > MAX_SIZE or rule.depth > MAX_DEPTH for rule in rules):
            raise InputError(f"it must ask for one rule or more, of at most {MAX_SIZE} nodes and depth {MAX_DEPTH}")
        return rules

    def _tell(self, optimiser: Any, scores: Told) -> None:
        if scores["asked"] != _digest(self._asked):
            raise InputError(
                f"told the same again, it asks for other rules in generation {len(self._told)} than it did before, so "
                "its run cannot go on. It must draw from the rng that it is given, or be seeded with config.seed"
            )
        arrays: dict[str, Any] = {name: scores.get(name) for name in _SCORES}
        generation = Generation(len(self._told), tuple(self._asked), len(self._asked), **arrays)
        offered = {"generation": generation, "descriptors": generation.descriptors.copy()}
        Part("tell", optimiser.tell, self._title)(generation.fitness, offered=offered)


def _digest(rules: Sequence[Rule]) -> str:
    return hashlib.sha256("\n".join(map(str, rules)).encode()).hexdigest()[:16]
