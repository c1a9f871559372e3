"""The ways to form strata and to represent one, by name. A function of the user's own takes the same arguments."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from jaxgls.niching.archive import behaviour_scores, cut_in_order, representative, standardised

Fitness = Float[np.ndarray, " population"]
Descriptors = Float[np.ndarray, "population descriptors"]
Members = Int[np.ndarray, " members"]


def kmeans_strata(_: Fitness, descriptors: Descriptors, count: int, rng: np.random.Generator) -> list[Members]:
    """Clusters of the standardised descriptors. Equal rows stay together, so there may be fewer than `count`."""
    points, row_of, copies = np.unique(
        standardised(descriptors).round(6), axis=0, return_inverse=True, return_counts=True
    )
    clusters = KMeans(min(count, len(points)), n_init=3, random_state=rng.integers(2**31))
    with threadpool_limits(1):  # sums over threads would depend on their number
        labels = clusters.fit_predict(points, sample_weight=copies)[row_of.ravel()]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


STRATA: dict[str, Callable[..., Sequence[Members]]] = {
    "behaviour": lambda fitness, descriptors, count, rng: cut_in_order(behaviour_scores(descriptors), count),
    "fitness": lambda fitness, descriptors, count, rng: cut_in_order(fitness, count),
    "kmeans": kmeans_strata,
    "random": lambda fitness, descriptors, count, rng: cut_in_order(rng.random(len(fitness)), count),
    "none": lambda fitness, descriptors, count, rng: [],
}
REPRESENTATIVES: dict[str, Callable[..., Any]] = {
    "smallest": lambda members, fitness, sizes, rng: representative(members, fitness, sizes),
    "fittest": lambda members, fitness, sizes, rng: min(members, key=lambda i: (fitness[i], sizes[i], i)),
    "random": lambda members, fitness, sizes, rng: rng.choice(members),
}
