"""From an evaluated generation and its archive to the next population: lines 12 to 18 of Algorithm 1."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxgls import niching
from jaxgls.evolution.variation import Variation
from jaxgls.rules.tree import Rule
from jaxgls.training.config import TrainConfig


def breed(
    rng: np.random.Generator,
    config: TrainConfig,
    variation: Variation,
    candidates: Sequence[Rule],
    fitness: Float[np.ndarray, " candidates"],
    archive: Int[np.ndarray, " strata"],
    share: float,
) -> list[Rule]:
    slots = niching.breeding_slots(config.composition.policy(), share, config.population, config.elite_ratio)
    # A composed method's gates may be shut, or its strata fewer than asked for.
    unfilled = max(0, slots.archive_elites - (len(archive) if share else 0))
    slots = slots._replace(
        archive_elites=slots.archive_elites - unfilled, population_parents=slots.population_parents + unfilled
    )
    elites, parents = niching.select(rng, fitness, archive, slots, config.tournament_size)
    children = vary(rng, [candidates[i] for i in parents], variation, config.crossover, config.mutation)
    return [candidates[i] for i in elites] + children


def vary(
    rng: np.random.Generator, parents: Sequence[Rule], variation: Variation, crossover: float, mutation: float
) -> list[Rule]:
    """Cross neighbouring pairs, then mutate each child, each with its own probability."""
    children = list(parents)
    for second in range(1, len(children), 2):
        if rng.random() < crossover:
            children[second - 1 : second + 1] = variation.crossover(rng, children[second - 1], children[second])
    return [variation.mutate(rng, child) if rng.random() < mutation else child for child in children]
