"""What a search's behaviour is described by. Each function gives a few numbers for each search."""

import numpy as np
from jaxtyping import Float, Int


def run_descriptors(
    evaluated: Int[np.ndarray, "*runs 3"], executed: Int[np.ndarray, "*runs 3"]
) -> Float[np.ndarray, "*runs 6"]:
    """Equations 2 and 3: evaluation shares, then execution rates, to six decimal places."""
    shares = evaluated / (evaluated.sum(axis=-1, keepdims=True) + 1e-9)
    rates = executed / (evaluated + 1e-9)
    return np.concatenate([shares, rates], axis=-1).round(6)


def time_descriptors(
    iterations: Int[np.ndarray, "*runs"], work: Int[np.ndarray, "*runs"], bests: Float[np.ndarray, "*runs 3"]
) -> Float[np.ndarray, "*runs 4"]:
    """Work an iteration; the share of iterations that found a new best; their mean and last place in the search."""
    found, total, last = np.moveaxis(bests, -1, 0)
    columns = np.stack([work, found, total / np.maximum(found, 1), last], axis=-1)
    return (columns / np.maximum(iterations, 1)[..., None]).round(6)


def transition_descriptors(transitions: Float[np.ndarray, "*runs 9"]) -> Float[np.ndarray, "*runs 9"]:
    """Of all pairs of consecutive moves, the share that each pair of operators made."""
    return (transitions / np.maximum(transitions.sum(axis=-1, keepdims=True), 1)).round(6)
