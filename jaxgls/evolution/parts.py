"""The parts of one run, each with one signature whether it is the paper's, one that we ship or a user's."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.functions import asked_for, extras
from jaxgls.evaluation.scores import Scores, checked_descriptor
from jaxgls.evolution import answers
from jaxgls.evolution.memory import Keeper, Memory
from jaxgls.evolution.outsider import Outsider
from jaxgls.evolution.variation import Variation
from jaxgls.niching import ControllerSettings, ControllerState, Gates, Generation, Method, select
from jaxgls.niching.methods import part_of, resolved
from jaxgls.niching.parts import Part
from jaxgls.niching.policies import gated
from jaxgls.niching.selection import Selection, divide
from jaxgls.rules.tree import Rule


class Settings(NamedTuple):
    """Those of a `TrainConfig` that a generation needs."""

    seed: int
    population: int
    elite_ratio: float
    tournament_size: int
    crossover: float
    mutation: float
    controller: ControllerSettings


class Turn(NamedTuple):
    """What any part may ask for by name."""

    generation: Generation
    memory: Memory
    rng: np.random.Generator

    def offers(self, **more: Any) -> dict[str, Any]:
        return {"generation": self.generation, "memory": self.memory.shared, "rng": self.rng, **more}


class Parts:
    def __init__(self, method: Method, config: Any, variation: Variation) -> None:
        """`config` is a `TrainConfig`, which an optimiser may ask for whole."""
        self.settings, self.variation = Settings._make(getattr(config, key) for key in Settings._fields), variation
        self.method, self._given = resolved(method), method
        self.keeper = Keeper(self.method.functions, method.controller_start, variation.language)
        kinds = ("fitness", "controller", "selection", "crossover", "mutation", "screen")
        self._parts = {kind: part_of(self.method, kind) for kind in kinds}
        maker = self.method.optimiser
        self.outsider = None if maker is None else Outsider(maker, config, variation.language, self.keeper.seeded)

    def following(self, method: Method, config: Any) -> "Parts":
        """A user may put another configuration in a trainer's place between generations."""
        is_same = all(getattr(config, key) == value for key, value in self.settings._asdict().items())
        return self if is_same and method is self._given else Parts(method, config, self.variation)

    def describe(self, turn: Turn, scores: Scores) -> Float[np.ndarray, "rules descriptors"]:
        def column(kind: Any) -> Float[np.ndarray, "rules ..."]:
            if isinstance(kind, str):
                return scores.described_by([kind])
            check = partial(checked_descriptor, rules=count)
            return Part("descriptor", kind)(scores.of_rules(0, count), offered=turn.offers(), check=check)

        count = len(turn.generation.rules)
        return np.column_stack([column(kind) for kind in self.method.descriptors])

    def rate(self, turn: Turn, scores: Scores | None) -> Float[np.ndarray, " rules"]:
        if not (part := self._parts["fitness"]):
            return turn.generation.fitness
        count = len(turn.generation.rules)
        offered = turn.offers(scores=scores and scores.of_rules(0, count))
        return part(turn.generation, offered=offered, check=partial(answers.checked_fitness, rules=count))

    def control(
        self, turn: Turn, observed: Sequence[np.ndarray], signals: ControllerState, gates: Gates
    ) -> tuple[Gates, float]:
        """The gates and the share. `observed` is what the paper's controller made its signals and gates of."""
        share, wanted = self.method.share, self.method.gates
        if part := self._parts["controller"]:
            turn.memory.controller, decision = part(
                turn.memory.controller, *observed, offered=turn.offers(), check=answers.checked_control
            )
            if isinstance(decision, Gates):
                gates, wanted = decision, wanted or Gates._fields
            else:
                share = decision
        return gates, gated(share, wanted, gates, signals, turn.offers())

    def archive(self, turn: Turn) -> Int[np.ndarray, " archive"]:
        method, now = self.method, turn.generation
        # A lasting archive keeps its size while the gates are shut, and its survivors add no strata.
        share = method.share * now.population / len(now.rules) if method.lasting else now.share
        # Not breeding's generator: a run equals the control until it first uses its archive.
        seed = (self.settings.seed + 1 << 32) + now.number
        more = extras(asked_for(method.archive, 5), {"generation": now, "memory": turn.memory.shared})
        return method.archive(now.fitness, now.sizes, now.descriptors, share, seed=seed, **more)

    def select(self, turn: Turn) -> Selection:
        now, size = turn.generation, self.settings.tournament_size
        places, archived = min(self.settings.population, len(now.rules)), len(now.archive) if now.share else 0
        slots = divide(places, self.settings.elite_ratio, now.share, self.method.archive_elites, archived)
        if not (part := self._parts["selection"]):
            return select(turn.rng, now.fitness, now.archive, slots, size)
        check = partial(answers.checked_selection, candidates=len(now.rules), places=places)
        return part(turn.rng, now.fitness, now.archive, slots, offered=turn.offers(tournament_size=size), check=check)

    def cross(self, turn: Turn, mother: Rule, father: Rule) -> Sequence[Rule]:
        if not (part := self._parts["crossover"]):
            return self.variation.crossover(turn.rng, mother, father)
        check = partial(answers.checked_children, language=self.variation.language)
        children = part(turn.rng, mother, father, offered=turn.offers(variation=self.variation), check=check)
        return list(map(self._allowed, children, (mother, father)))

    def mutate(self, turn: Turn, rule: Rule) -> Rule:
        if not (part := self._parts["mutation"]):
            return self.variation.mutate(turn.rng, rule)
        check = partial(answers.checked_rule, language=self.variation.language)
        return self._allowed(part(turn.rng, rule, offered=turn.offers(variation=self.variation), check=check), rule)

    def screen(self, turn: Turn, children: Sequence[Rule], parents: Sequence[tuple[int, ...]]) -> Sequence[int]:
        """The indices of the children to keep, the most promising first."""
        if not (part := self._parts["screen"]):
            return range(len(children))
        offered = turn.offers(variation=self.variation, parents=list(parents))
        return part(list(children), offered=offered, check=partial(answers.checked_kept, children=children))

    def _allowed(self, child: Rule, parent: Rule) -> Rule:
        return child if self.variation.allows(child) else parent
