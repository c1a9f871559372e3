"""Elites and parents from an evaluated population and its archive: lines 12 to 17 of Algorithm 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_array, checked_callable, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.niching.archive import checked_rows, round_half_up, stratum_count

Pool = Int[np.ndarray, " pool"]
Chosen = Int[np.ndarray, " count"]


class Slots(NamedTuple):
    """How many places of the next generation are filled in each way.

    Attributes:
        population_elites: By copies of the population's fittest.
        archive_elites: By copies of the archive's fittest.
        population_parents: By children of parents from the population.
        archive_parents: By children of parents from the archive.
    """

    population_elites: int
    archive_elites: int
    population_parents: int
    archive_parents: int


class Selection(NamedTuple):
    elites: Int[np.ndarray, " elites"]
    parents: Int[np.ndarray, " parents"]  # shuffled


def divide(population: int, elite_ratio: float, share: float, has_archive_elites: bool, archived: int) -> Slots:
    """Table 2. The population fills the places that an archive of so many rules cannot."""
    elites = min(round_half_up(elite_ratio * population), population - 1)
    wanted = min(elites, stratum_count(share, population), population - elites) if has_archive_elites else 0
    archive_elites = min(wanted, archived)
    archive_parents = round_half_up(share * (population - elites - wanted)) if archived else 0
    return Slots(elites, archive_elites, population - elites - archive_elites - archive_parents, archive_parents)


def tournaments(rng: np.random.Generator, keys: Float[Any, " candidates"], pool: Pool, count: int, size: int) -> Chosen:
    """Entrants are drawn with replacement, and the first with the lowest key wins."""
    entrants = rng.choice(pool, (count, size))
    return entrants[np.arange(count), keys[entrants].argmin(axis=1)]


def select(
    rng: np.random.Generator,
    fitness: Float[Any, " candidates"],
    archive: Int[Any, " strata"],
    slots: Slots,
    tournament_size: int = 3,
) -> Selection:
    """The indices of the `elites` and of the shuffled `parents`, which win tournaments.

    Args:
        rng: For the tournaments.
        fitness: `[candidates]`. The population is as large as the slots together; candidates after it can be chosen
            only as the archive's.
        archive: Indices into the fitness.
        slots: From `breeding_slots`.
        tournament_size: Rules that compete to be a parent.
    """
    keys, size = checked_rows("fitness", fitness, 1), checked_number("tournament_size", tournament_size, int, 1)
    return select_with(lambda pool, count: tournaments(rng, keys, pool, count, size), rng, keys, archive, slots)


def select_with(
    choose: Callable[[Pool, int], Any],
    rng: np.random.Generator,
    fitness: Float[Any, " candidates"],
    archive: Int[Any, " strata"],
    slots: Slots,
) -> Selection:
    """As `select`, with the paper's elites and pools, but with your own way of choosing parents.

    `choose(pool, count)` is given the indices of a pool's rules, fittest first, and returns `count` of them. It is
    called for the population without its elites, and then for the archive if that supplies parents.
    """
    checked_callable("choose", choose)
    checked_type("rng", rng, np.random.Generator, "a numpy.random.Generator")
    fitness, population = checked_rows("fitness", fitness, 1), sum(checked_type("slots", slots, Slots))
    archive = checked_array("archive", archive)
    if archive.ndim != 1 or not np.isin(archive, np.arange(len(fitness))).all():
        raise InputError("the archive must be a list of indices into the fitness")
    if len(fitness) < population or len(archive) < max(slots.archive_elites, slots.archive_parents > 0):
        raise InputError(f"{len(fitness)} individuals and an archive of {len(archive)} cannot fill {slots}")
    archive = archive.astype(int)

    elites, pool = np.split(np.argsort(fitness[:population], kind="stable"), [slots.population_elites])
    ranked_archive = archive[np.lexsort((archive, fitness[archive]))]
    archive_elites, archive_pool = np.split(ranked_archive, [slots.archive_elites])
    pools = zip((pool, archive_pool if len(archive_pool) else ranked_archive), slots[2:], strict=True)
    parents = [parent for members, count in pools if count for parent in choose(members, count)]
    return Selection(np.r_[elites, archive_elites], rng.permutation(np.array(parents) if parents else pool[:0]))
