"""Semi-dynamic epsilon-lexicase selection (La Cava, Helmuth, Spector and Moore 2019). Each instance is a case."""

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.errors import InputError
from jaxgls.niching.generation import Generation
from jaxgls.niching.selection import Pool, Selection, Slots, select_with


def lexicase(
    rng: np.random.Generator,
    fitness: Float[np.ndarray, " rules"],
    archive: Int[np.ndarray, " archive"],
    slots: Slots,
    generation: Generation,
) -> Selection:
    """For each parent, go through the instances in a random order, and keep the rules within epsilon of the best left.

    An instance's epsilon is the median absolute deviation of the population's costs on it.
    """
    if (costs := generation.costs) is None:
        raise InputError("it needs each rule's cost on each instance: use tell_scores, or give tell the costs")
    own = costs[: generation.population]
    epsilons = np.median(np.abs(own - np.median(own, axis=0)), axis=0)

    def one_of(pool: Pool) -> int:
        for case in rng.permutation(costs.shape[1]):
            pool = pool[costs[pool, case] <= costs[pool, case].min() + epsilons[case]]
        return rng.choice(pool)

    return select_with(lambda pool, count: [one_of(pool) for _ in range(count)], rng, fitness, archive, slots)
