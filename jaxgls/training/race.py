"""Successive halving among the last generation's best trees. One batch cannot tell them apart; a race can."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.settings import bounded, validate
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule


@dataclass(frozen=True)
class RaceSettings:
    """A race picks the final rule: its field is halved again and again, on ever more instances.

    Attributes:
        finalists: The last generation's fittest rules that enter it. Fewer than two mean no race.
        first_batch: Instances in the first round. Each later one has twice as many.
        length: Of a search, as a multiple of a generation's.
        size_charge: Fitness that each node of a rule costs it.
    """

    finalists: int = bounded(0, 0, 1024)
    first_batch: int = bounded(16, 1, 10_000)
    length: float = bounded(3.0, 0.01, 1000)
    size_charge: float = bounded(1e-5, 0, 1)

    def __post_init__(self) -> None:
        validate(self)

    @property
    def batch_sizes(self) -> list[int]:
        """The instances of each round that halves a full field, down to one rule."""
        return [self.first_batch << number for number in range(max(self.finalists - 1, 0).bit_length())]

    @property
    def round_searches(self) -> list[int]:
        """The searches of each round, with a full field."""
        return [size * -(-self.finalists >> number) for number, size in enumerate(self.batch_sizes)]


class Standing(NamedTuple):
    rule: Rule
    fitness: float  # the mean over all its instances in the race


Round = list[Standing]  # the leader first


def finalists(population: Sequence[Rule], fitness: Sequence[float], settings: RaceSettings) -> list[Rule]:
    """The fittest trees that differ once simplified."""
    ranked = (simplify(population[index]) for index in np.argsort(fitness, kind="stable"))
    return list(dict.fromkeys(ranked))[: settings.finalists] if settings.finalists else []


def survivors(standings: Round) -> list[Rule]:
    return [standing.rule for standing in standings[: (len(standings) + 1) // 2]]


def next_round(
    rounds: Sequence[Round], field: Sequence[Rule], fitness: Float[np.ndarray, " field"], settings: RaceSettings
) -> Round:
    """The standings once the field has run one more batch. Earlier batches still count."""
    if rounds:
        sizes = settings.batch_sizes[: len(rounds) + 1]
        earlier = [standing.fitness for standing in rounds[-1][: len(field)]]
        fitness = np.average([earlier, fitness], axis=0, weights=[sum(sizes[:-1]), sizes[-1]])
    standings = map(Standing, field, fitness.tolist())
    return sorted(standings, key=lambda s: (s.fitness + settings.size_charge * s.rule.size, s.rule.size))
