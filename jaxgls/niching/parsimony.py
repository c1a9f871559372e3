"""Lexicographic parsimony pressure (Luke and Panait 2002): size only breaks ties of fitness."""

import numpy as np
from jaxtyping import Float, Int
from scipy.stats import rankdata

from jaxgls.base.checks import checked_number
from jaxgls.niching.generation import Generation
from jaxgls.niching.selection import Selection, Slots, select_with, tournaments


def parsimony(
    rng: np.random.Generator,
    fitness: Float[np.ndarray, " rules"],
    archive: Int[np.ndarray, " archive"],
    slots: Slots,
    generation: Generation,
    tournament_size: int,
    buckets: int = 0,
) -> Selection:
    """Tournaments in which the fitter rule wins, and among equally fit ones the smaller.

    Only rules that search alike are equally fit. With `buckets`, the ranks are cut into so many groups of equal length,
    and all rules of a group count as equally fit.
    """
    ranks = rankdata(fitness, "min") - 1
    if buckets := checked_number("buckets", buckets, int, 0):
        ranks = ranks * buckets // len(ranks)
    keys = ranks * (generation.sizes.max() + 1) + generation.sizes
    return select_with(lambda pool, n: tournaments(rng, keys, pool, n, tournament_size), rng, fitness, archive, slots)
