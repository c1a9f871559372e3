"""MAP-Elites (Mouret and Clune 2015): a grid that keeps the fittest rule of each cell, and parents drawn from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_choice, checked_list, checked_number
from jaxgls.niching.archive import behaviour_scores, standardised
from jaxgls.niching.generation import Generation
from jaxgls.niching.selection import Selection, Slots


def map_elites(
    fitness: Float[np.ndarray, " rules"],
    sizes: Int[np.ndarray, " rules"],
    descriptors: Float[np.ndarray, "rules descriptors"],
    share: float,
    generation: Generation,
    memory: dict[Any, Any],
    axes: Sequence[str | int] = ("size", "behaviour"),
    bins: int = 6,
) -> list[int]:
    """An archiver. A rule holds its cell until a rule that falls into it is fitter on the same batch.

    An axis is "size", "behaviour" for the paper's score, or the index of a descriptor, which is standardised. Their
    ranges are not known beforehand, so each is cut into `bins` at the quantiles of the first generation.
    """
    values = {"size": sizes, "behaviour": behaviour_scores(descriptors)}
    values |= {str(index): column for index, column in enumerate(standardised(descriptors).T)}
    columns = [values[checked_choice("axis", str(axis), values)] for axis in checked_list("axes", axes)]
    cuts = np.linspace(0, 1, checked_number("bins", bins, int, 1) + 1)[1:-1]
    grid = memory.setdefault("map-elites", {"edges": [np.quantile(column, cuts) for column in columns], "cells": {}})

    # Descriptors vary from batch to batch, so a rule stays in the cell where it was first placed.
    cell_of = {rule: cell for cell, rule in grid["cells"].items()}
    is_new = np.array([rule not in cell_of for rule in generation.rules])
    winners: dict[tuple[int, ...], int] = {}
    for index in np.lexsort((is_new, fitness)).tolist():
        cell = tuple(int(np.sum(edges < column[index])) for edges, column in zip(grid["edges"], columns, strict=True))
        winners.setdefault(cell_of.setdefault(generation.rules[index], cell), index)
    grid["cells"] = {cell: generation.rules[index] for cell, index in winners.items()}
    return list(winners.values())


def select_from_archive(
    rng: np.random.Generator, fitness: Float[np.ndarray, " rules"], archive: Int[np.ndarray, " archive"], slots: Slots
) -> Selection:
    """A selection. Every rule of the archive is as likely a parent as any other.

    The archive's rules are also the elites, in up to half of the places. Searching them again on the next batch thus
    comes out of the population's budget.
    """
    members = archive if len(archive) else np.arange(len(fitness))
    elites = members[np.argsort(fitness[members], kind="stable")][: sum(slots) // 2]
    return Selection(elites, rng.choice(members, sum(slots) - len(elites)))
