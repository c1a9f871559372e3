"""From an evaluated population and its archive to the next population: lines 12 to 18 of Algorithm 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.evolution.variation import Variation
from jaxgls.niching import Slots
from jaxgls.rules.tree import Rule


class Selection(NamedTuple):
    elites: Int[np.ndarray, " elites"]
    parents: Int[np.ndarray, " parents"]  # shuffled


def tournaments(
    rng: np.random.Generator,
    pool: Int[np.ndarray, " pool"],
    fitness: Float[np.ndarray, " population"],
    count: int,
    size: int,
) -> Int[np.ndarray, " count"]:
    if not count:
        return np.empty(0, int)
    entrants = rng.choice(pool, (count, size))
    return entrants[np.arange(count), fitness[entrants].argmin(axis=1)]


def select(
    rng: np.random.Generator,
    fitness: Float[np.ndarray, " population"],
    archive: Int[np.ndarray, " strata"],
    slots: Slots,
    tournament_size: int,
) -> Selection:
    elites, pool = np.split(np.argsort(fitness, kind="stable"), [slots.population_elites])
    ranked_archive = archive[np.lexsort((archive, fitness[archive]))]
    archive_elites, archive_pool = np.split(ranked_archive, [slots.archive_elites])
    if not len(archive_pool):
        archive_pool = ranked_archive
    from_population = tournaments(rng, pool, fitness, slots.population_parents, tournament_size)
    from_archive = tournaments(rng, archive_pool, fitness, slots.archive_parents, tournament_size)
    return Selection(np.r_[elites, archive_elites], rng.permutation(np.r_[from_population, from_archive]))


def vary(
    rng: np.random.Generator, parents: Sequence[Rule], variation: Variation, crossover: float, mutation: float
) -> list[Rule]:
    """Cross neighbouring pairs, then mutate each child, each with its own probability."""
    children = list(parents)
    for second in range(1, len(children), 2):
        if rng.random() < crossover:
            children[second - 1 : second + 1] = variation.crossover(rng, children[second - 1], children[second])
    return [variation.mutate(rng, child) if rng.random() < mutation else child for child in children]
