"""Points in the plane, for instances that have none."""

import numpy as np
from jaxtyping import Float

from jaxgls.problem.matrix import Roads
from jaxgls.problem.metrics import Metric

SAMPLE = 100


def sample(nodes: int) -> np.ndarray:
    return np.linspace(0, nodes - 1, min(nodes, SAMPLE)).astype(int)


def embed(matrix: Float[np.ndarray, "nodes nodes"], roads: Roads, is_tour: bool) -> Float[np.ndarray, "nodes 2"]:
    """Points whose distances resemble the matrix: classical scaling on landmarks, so linear in the nodes."""
    landmarks = sample(len(matrix))
    # An edge dearer than going through the depot is a prohibition, not geometry.
    out, back = roads.from_depot, roads.to_depot if roads.to_depot.any() else roads.from_depot
    if is_tour and roads.longest > 2 * (out.max() + back.max()):  # unless node 0 is a dummy, near to all others
        out = back = np.full(len(matrix), roads.longest / 2)
    there = np.minimum(matrix[landmarks], back[landmarks, None] + out)
    squares = ((there + np.minimum(matrix[:, landmarks].T, out[landmarks, None] + back)) / 2) ** 2
    among = squares[:, landmarks]
    centred = among - among.mean(0) - among.mean(1, keepdims=True) + among.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    values, vectors = values[-2:], vectors[:, -2:]
    spread = values > 1e-9 * max(values[-1], 1e-300)
    axes = vectors * spread / np.sqrt(np.where(spread, values, 1))
    return (among.mean(1) - squares.T) @ axes / 2


def flatten_globe(points: Float[np.ndarray, "nodes 2"], metric: Metric) -> Float[np.ndarray, "nodes 2"]:
    """East and north, from latitudes and longitudes: distances and bearings from the depot are true."""
    assert metric.radians is not None
    latitude, longitude = metric.radians(points).T
    east = longitude - longitude[0]
    north = np.cos(latitude[0]) * np.sin(latitude) - np.sin(latitude[0]) * np.cos(latitude) * np.cos(east)
    bearing = np.arctan2(np.sin(east) * np.cos(latitude), north)
    return metric.length(*points[0], *points.T)[:, None] * np.c_[np.sin(bearing), np.cos(bearing)]
