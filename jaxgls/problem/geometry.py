"""Estimates that need points in the plane."""

import numpy as np
from jaxtyping import Float

SAMPLE = 100


def _sample(nodes: int) -> np.ndarray:
    return np.linspace(0, nodes - 1, min(nodes, SAMPLE)).astype(int)


def embed(matrix: Float[np.ndarray, "nodes nodes"]) -> Float[np.ndarray, "nodes 2"]:
    """Points whose distances resemble the matrix: classical scaling on landmarks, so linear in the nodes."""
    landmarks = _sample(len(matrix))
    # An edge dearer than going through the depot is a prohibition, not geometry.
    squares = np.minimum(matrix[landmarks], matrix[0, landmarks, None] + matrix[0]) ** 2
    among = squares[:, landmarks]
    centred = among - among.mean(0) - among.mean(1, keepdims=True) + among.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    values, vectors = values[-2:], vectors[:, -2:]
    spread = values > 1e-9 * max(values[-1], 1e-300)
    axes = vectors * spread / np.sqrt(np.where(spread, values, 1))
    return (among.mean(1) - squares.T) @ axes / 2


def rounding_distortion(points: Float[np.ndarray, "nodes 2"], vehicle_shares: Float[np.ndarray, " nodes"]) -> float:
    """Rounding error on a customer's short edges, over what that customer adds to a solution's cost."""
    customers = 1 + _sample(len(points) - 1)
    x, y = points.T
    distances = np.sqrt((x[customers, None] - x) ** 2 + (y[customers, None] - y) ** 2)
    short = np.sort(distances, axis=1)[:, 1:7]
    error = np.abs(np.floor(short + 0.5) - short).mean()
    cost = short[:, :2].mean() + (2 * distances[:, 0] * vehicle_shares[customers]).mean()
    return float(error / cost) if cost > 0 else 0.0
