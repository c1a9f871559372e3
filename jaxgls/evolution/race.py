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
    finalists: int = bounded(0, 0, 1024)  # fewer than two: no race
    first_batch: int = bounded(16, 1, 10_000)  # instances in the first round; each later round doubles that
    length: float = bounded(3.0, 0.01, 1000)  # of a search, as a multiple of a generation's
    size_charge: float = bounded(1e-5, 0, 1)  # fitness a node

    def __post_init__(self) -> None:
        validate(self)

    @property
    def batch_sizes(self) -> list[int]:
        """Of the rounds that halve a full field down to one."""
        return [self.first_batch << number for number in range(max(self.finalists - 1, 0).bit_length())]

    @property
    def round_searches(self) -> list[int]:
        """With a full field."""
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
