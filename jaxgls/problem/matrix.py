"""A distance matrix as users have it: directed, or symmetric but for its last bits; huge entries mean "no road".

Entries are huge if they stand apart: over GAP times all smaller entries, and the longest trip between two customers by
way of the depot. They cost the others no precision, and the search avoids them. The checker fails a solution that uses
an infinite one, and counts any other at its value. Under directed distances a customer's neighbours are the nearest by
the shorter way, and a penalty holds for both ways.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.problem.values import MAX_MAGNITUDE, check_values, is_single_precision, who

GAP = 16  # a "no road" entry is more than this many times any road
SMALLEST_MARK = 9999  # below this, a distance that stands apart is taken at its word

Matrix = Float[np.ndarray, "nodes nodes"]


class Roads(NamedTuple):
    longest: float  # larger entries mean "no road"
    from_depot: Float[np.ndarray, " nodes"]  # the direct road or, where there is none, the shortest path
    to_depot: Float[np.ndarray, " nodes"]
    lacks_one_to_the_depot: bool = False


def checked_matrix(values: Any, nodes: int, open_routes: bool, is_tour: bool, labels: tuple[str, ...] | None) -> Matrix:
    matrix = checked_array("the distance matrix", values)
    if matrix.shape == (nodes, nodes):
        np.fill_diagonal(matrix, 0)  # often a large number that forbids staying put
    largest = matrix.max(initial=0)
    np.minimum(matrix, MAX_MAGNITUDE, out=matrix)  # infinity or the largest integer, for "no road"
    check_values("the distance matrix", matrix, (nodes, nodes))
    if _is_symmetric_but_for_rounding(matrix):
        for node, row in enumerate(matrix):
            matrix[:, node] = row
    if largest < SMALLEST_MARK:
        return matrix
    _check_connected(matrix, "from the depot to {}", labels, largest == np.inf)
    if not open_routes and not is_symmetric(matrix):
        _check_connected(matrix.T, "from {} to the depot", labels, largest == np.inf)
    if largest > MAX_MAGNITUDE and roads_of(matrix, open_routes, is_tour).longest == MAX_MAGNITUDE:
        raise InputError(f"the distance matrix has {largest:g}; distances that are needed go up to {MAX_MAGNITUDE:g}")
    return matrix


def is_symmetric(matrix: Matrix) -> bool:
    return all(np.array_equal(row[:node], matrix[:node, node]) for node, row in enumerate(matrix))


def roads_of(matrix: Matrix, open_routes: bool, is_tour: bool) -> Roads:
    out = _paths_from_depot(matrix)
    back = out if open_routes or is_symmetric(matrix) else _paths_from_depot(matrix.T)
    needed = out.max() + back.max()
    if is_tour:  # it cannot go by way of node 0 again, however near that is
        among = matrix[1:, 1:] if back is out and not open_routes else np.minimum(matrix, matrix.T)[1:, 1:]
        needed = max(needed, _paths_from_depot(among).max())
    longest = _longest_road(matrix, float(needed))
    direct = np.stack([matrix[0], matrix[:, 0] * (not open_routes)])
    from_depot, to_depot = np.where(direct > longest, [out, back], direct)
    return Roads(longest, from_depot, to_depot, bool(direct.max() > longest))


def _is_symmetric_but_for_rounding(matrix: Matrix) -> bool:
    for node, row in enumerate(matrix):
        back = np.r_[row[:node], matrix[node:, node]]  # earlier rows have seen to the rest
        unequal = np.abs(row - back) > 1e-12 * row
        if unequal.any() and (unequal & ~_equal_but_for_rounding(row, back)).any():
            return False
    return True


def _equal_but_for_rounding(
    row: Float[np.ndarray, " nodes"], back: Float[np.ndarray, " nodes"]
) -> Bool[np.ndarray, " nodes"]:
    """Distances are often the roots of differences of squares, whose error follows the size of the whole map."""
    if np.all(row == np.floor(row)) and np.minimum(row, back)[row != back].min() < 2**24:
        return np.zeros(len(row), bool)
    precision = 2.0**-19 if is_single_precision(np.minimum(row, 1e9)).all() else 2.0**-46
    scale = np.maximum(row, 4 * np.quantile(row[row > 0], 0.25) if row.any() else 0)
    return (np.abs(row**2 - back**2) <= precision * scale**2) & (np.abs(row - back) <= 0.1 * np.maximum(row, back))


def _paths_from_depot(matrix: Matrix) -> Float[np.ndarray, " nodes"]:
    """Dijkstra's. SciPy's would copy the matrix twice, and read an entry of 0 as no road."""
    paths, is_open = matrix[0].copy(), np.ones(len(matrix), bool)
    for _ in range(len(matrix)):
        nearest = np.argmin(np.where(is_open, paths, np.inf))
        is_open[nearest] = False
        np.minimum(paths, paths[nearest] + matrix[nearest], out=paths)
    return paths


def _largest_up_to(matrix: Matrix, bound: float) -> float:
    return float(matrix.max(where=matrix <= bound, initial=0))


def _longest_road(matrix: Matrix, needed: float) -> float:
    """Entries that stand far above the length that is `needed` to join the nodes, and above the rest, are no roads."""
    longest = needed or float(matrix.max())
    while (longer := _largest_up_to(matrix, GAP * longest)) > longest:
        longest = longer
    return longer


def _check_connected(matrix: Matrix, way: str, labels: tuple[str, ...] | None, has_infinity: bool) -> None:
    """A customer that is truly far away has various distances. One that is cut off has a mark or two, many times."""
    lengths = np.unique(paths := _paths_from_depot(matrix))
    before = np.r_[0, lengths[:-1]]
    for mark in lengths[(lengths >= SMALLEST_MARK) & (lengths > GAP * before)]:
        cut_off = paths >= mark
        border = matrix[np.ix_(~cut_off, cut_off)]
        longest = _largest_up_to(matrix, np.nextafter(mark, 0))
        marks, is_infinite = np.unique(border), has_infinity and mark == MAX_MAGNITUDE
        is_marked = border.size > 2 and np.all(np.diff(marks) > GAP * longest) and len(marks) <= 3
        if is_infinite or (is_marked and 0 < GAP * longest < mark):
            first, *others = np.flatnonzero(cut_off).tolist()
            whom = who(first, labels) + (f" and {len(others)} more" if others else "")
            entry = "infinity" if is_infinite else f"{mark:.15g} or more"
            raise InputError(
                f"no road leads {way.format(whom)}: every way there has an entry of {entry}, "
                f"where real distances go up to {longest:.15g}"
            )
