"""All that a trainer knows, and the same as JSON for a checkpoint."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxgls.evolution.state import Birth, Evaluated, State
from jaxgls.niching import ControllerState
from jaxgls.rules.language import Language
from jaxgls.rules.parser import parse_expression
from jaxgls.rules.tree import Rule
from jaxgls.training.history import Record
from jaxgls.training.race import Round, Standing


class TrainerState(NamedTuple):
    """The evolution's `State`, with the history and the race."""

    population: list[Rule]
    random_state: dict[str, Any]
    controller: ControllerState
    evaluated: Evaluated
    history: list[Record]
    baseline_fitness: tuple[float | None, ...]  # on each generation's batch, where it was told
    rounds: tuple[Round, ...]
    survivors: tuple[Rule, ...]
    births: tuple[Birth, ...]
    costs: dict[str, Any]
    memory: dict[str, Any]

    @property
    def evolution(self) -> State:
        return State._make(getattr(self, name) for name in State._fields)

    def as_json(self) -> dict[str, Any]:
        return {
            "population": [str(rule) for rule in self.population],
            "random_state": self.random_state,
            "controller": self.controller._asdict(),
            "evaluated": self.evaluated._asdict(),
            "history": self.history,
            "baseline_fitness": self.baseline_fitness,
            "race": [[(str(rule), fitness) for rule, fitness in standings] for standings in self.rounds],
            "survivors": [str(rule) for rule in self.survivors],
            "births": self.births,
            "costs": self.costs,
            "memory": self.memory,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], language: Language) -> "TrainerState":
        controller = ControllerState(**stored["controller"])
        return cls(
            population=[parse_expression(text, language) for text in stored["population"]],
            random_state=stored["random_state"],
            controller=controller._replace(declines=tuple(controller.declines), size_gaps=tuple(controller.size_gaps)),
            evaluated=Evaluated(**stored["evaluated"]),
            history=stored["history"],
            baseline_fitness=tuple(stored.get("baseline_fitness", [None] * len(stored["history"]))),
            rounds=tuple(
                [Standing(parse_expression(text, language), fitness) for text, fitness in standings]
                for standings in stored.get("race", [])
            ),
            survivors=tuple(parse_expression(text, language) for text in stored.get("survivors", [])),
            births=tuple(Birth(operator, tuple(parents)) for operator, parents in stored.get("births", [])),
            costs=stored.get("costs", {}),
            memory=stored.get("memory", {}),
        )
