"""Elites and parents from an evaluated population and its archive: lines 12 to 17 of Algorithm 1."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_array, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.niching.archive import checked_rows
from jaxgls.niching.policies import Slots


class Selection(NamedTuple):
    elites: Int[np.ndarray, " elites"]
    parents: Int[np.ndarray, " parents"]  # shuffled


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
    checked_type("rng", rng, np.random.Generator, "a numpy.random.Generator")
    fitness, population = checked_rows("fitness", fitness, 1), sum(checked_type("slots", slots, Slots))
    archive, size = checked_array("archive", archive), checked_number("tournament_size", tournament_size, int, 1)
    if archive.ndim != 1 or not np.isin(archive, np.arange(len(fitness))).all():
        raise InputError("the archive must be a list of indices into the fitness")
    if len(fitness) < population or len(archive) < max(slots.archive_elites, slots.archive_parents > 0):
        raise InputError(f"{len(fitness)} individuals and an archive of {len(archive)} cannot fill {slots}")
    archive = archive.astype(int)

    def tournaments(pool: Int[np.ndarray, " pool"], count: int) -> Int[np.ndarray, " count"]:
        entrants = rng.choice(pool, (count, size)) if count else np.empty((0, size), int)
        return entrants[np.arange(count), fitness[entrants].argmin(axis=1)]

    elites, pool = np.split(np.argsort(fitness[:population], kind="stable"), [slots.population_elites])
    ranked_archive = archive[np.lexsort((archive, fitness[archive]))]
    archive_elites, archive_pool = np.split(ranked_archive, [slots.archive_elites])
    from_population = tournaments(pool, slots.population_parents)
    from_archive = tournaments(archive_pool if len(archive_pool) else ranked_archive, slots.archive_parents)
    return Selection(np.r_[elites, archive_elites], rng.permutation(np.r_[from_population, from_archive]))
