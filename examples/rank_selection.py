"""A selection: linear ranking. The fittest rule of a pool is `pressure` times as likely a parent as the median one."""

import numpy as np

from jaxgls import niching


def by_rank(rng, fitness, archive, slots, pressure=1.8):
    def choose(pool, count):
        weights = np.linspace(pressure, 2 - pressure, len(pool))  # a pool comes fittest first
        return rng.choice(pool, count, p=weights / weights.sum())

    return niching.select_with(choose, rng, fitness, archive, slots)
