"""Many orders at one address. As single nodes they would be each other's only neighbours, and none could move.

So they become one node. A piece splits such nodes at a few random places, so that two routes can still share an
address.
"""

import numpy as np
from jaxtyping import Bool

from jaxgls.problem.integers import IntegerInstance
from jaxgls.search.walks import Walk

NEGLIGIBLE = 0.03  # share of the usual edge, up to which one may be within an address
MOST_EDGES, LITTLE_LENGTH = 0.6, 0.15  # shares; they are, if so many are that short and add up to so little
CUT_OCTAVES = (-3, 2)  # of the number of places at which a piece parts an address, so that its orders can change routes
FINE_CUTS = 2  # a piece with more takes only orders on the very same spot for one address


class Addresses:
    """A bundle is a run of orders at one address in a route. What counts as one is read from a good solution."""

    def __init__(self, units: IntegerInstance, walk: Walk) -> None:
        self._units = units
        lengths = np.sort(units.distances[walk[:-1], walk[1:]][(walk[:-1] > 0) & (walk[1:] > 0)])
        lengths = np.minimum(lengths, units.longest_road)
        # Half of the whole length lies in edges that are longer than the usual one, however many short ones there are.
        so_far = np.cumsum(lengths, dtype=float)
        reach = int(NEGLIGIBLE * lengths[np.searchsorted(so_far, so_far[-1] / 2)]) if len(lengths) else 0
        short = lengths[lengths <= reach]
        is_gap = len(short) > MOST_EDGES * len(lengths) and short.sum(dtype=float) <= LITTLE_LENGTH * so_far[-1]
        self._reach = reach if is_gap else 0
        customers, within = len(units.demands) - 1, np.count_nonzero(lengths <= self._reach)
        self.orders_a_bundle = customers / (customers - within)

    def bundled(self, walk: Walk, rng: np.random.Generator, whole: bool) -> Bool[np.ndarray, " stops"]:
        """Which stops go with the one before them, in one piece."""
        is_bundled = np.zeros(len(walk), bool)
        if self.orders_a_bundle > 1:
            cuts = 0 if whole else 2 ** rng.uniform(*CUT_OCTAVES)
            is_within = self._units.distances[walk[:-1], walk[1:]] <= (self._reach if cuts < FINE_CUTS else 0)
            is_bundled[1:] = is_within & (walk[:-1] > 0) & (walk[1:] > 0)
            bundle = np.cumsum(~is_bundled)
            is_bundled &= rng.random(len(walk)) * np.bincount(bundle, is_bundled)[bundle] > cuts
        return is_bundled
