"""The double tournament (Luke and Panait 2002, Fighting Bloat with Nonparametric Parsimony Pressure)."""

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_number
from jaxgls.niching.generation import Generation
from jaxgls.niching.selection import Chosen, Pool, Selection, Slots, select_with, tournaments


def double_tournament(
    rng: np.random.Generator,
    fitness: Float[np.ndarray, " rules"],
    archive: Int[np.ndarray, " archive"],
    slots: Slots,
    generation: Generation,
    tournament_size: int,
    parsimony_size: float = 1.4,
) -> Selection:
    """The winners of two fitness tournaments meet, and the smaller wins with probability `parsimony_size` / 2."""
    chance, sizes = checked_number("parsimony_size", parsimony_size, float, 1, 2) / 2, generation.sizes

    def choose(pool: Pool, count: int) -> Chosen:
        first, second = (tournaments(rng, fitness, pool, count, tournament_size) for _ in range(2))
        # The two are drawn alike, so between equal sizes either is a fair pick.
        first_wins = (sizes[first] < sizes[second]) == (rng.random(count) < chance)
        return np.where(first_wins, first, second)

    return select_with(choose, rng, fitness, archive, slots)
