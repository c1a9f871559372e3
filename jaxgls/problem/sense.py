"""What is valid in an instance, and yet more likely a slip in its data than a fact."""

import re
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import warn
from jaxgls.problem.geometry import sample
from jaxgls.problem.metrics import METRICS
from jaxgls.problem.values import who

if TYPE_CHECKING:
    from jaxgls.problem.instance import Instance

# Times as far from the middle as the others. The depot, one of very few stops, or many may be ten times farther.
FAR = 20
TOTAL = r"(grand |sub.?)?totals?|sum|summe|somme|gesamt\w*|totaal|totale"
UNLIKE = 0.2  # a correlation of ranks; on real roads it is above 0.9
ENOUGH = 20  # nodes, for that to tell


def warn_of_nonsense(instance: "Instance") -> None:
    for finding in filter(None, (_far_stop(instance), _totals(instance), _zeros(instance) or _unlike(instance))):
        warn(f"{instance.name}: {finding}")


def _far_stop(instance: "Instance") -> str | None:
    nodes = instance.customers + 1
    if instance.coordinates is not None:
        middle = np.median(instance.coordinates, axis=0)
        radii = METRICS[instance.metric].length(*middle, *instance.coordinates.T)
    elif instance.is_tour:  # node 0 may be a dummy
        return None
    else:
        radii = instance.roads.from_depot
    is_lenient = (np.arange(nodes) == 0) | (nodes < 6)
    order, ranked = np.argsort(-radii), np.sort(radii)[::-1]
    for count in range(1, 1 + nodes // 3):
        if not ranked[count - 1] > FAR * ranked[count] > 0:
            continue
        if (ranked[:count] > 10 * FAR * ranked[count])[is_lenient[order[:count]] | (count > 1 + nodes // 10)].all():
            return (
                f"{who(order[0], instance.labels)}{f' and {count - 1} more are' if count > 1 else ' is'} "
                f"{ranked[count - 1] / ranked[count]:,.0f} times as far out as any other; "
                "are its coordinates swapped, or its address not found?"
            )
    return None


def _totals(instance: "Instance") -> str | None:
    """By its label, or because it is the last or the first, and holds sums."""
    labels = [label.lower().strip(" :") for label in instance.labels or ()]
    named = [node for node, label in enumerate(labels) if re.fullmatch(TOTAL, label)]
    for node in named or (instance.customers, 1):
        demands, points = instance.demands, instance.coordinates
        is_sum = demands[node] > 0 and np.isclose(2 * demands[node], demands.sum(), 1e-9, 0)
        sums_points = points is not None and np.allclose(2 * points[node], points.sum(axis=0), 1e-9, 0)
        is_likely = bool(labels) and (instance.customers > 5 or bool(re.search(rf"\b({TOTAL})\b", labels[node])))
        if named or (is_sum and (is_likely or (sums_points and instance.customers > 2))):
            return f"{who(node, instance.labels)} looks like a row of totals, and is routed as a stop"
    return None


def _zeros(instance: "Instance") -> str | None:
    """Some engines answer 0 where they find no road, which makes a free bridge."""
    if (matrix := instance.matrix) is None or np.count_nonzero(matrix) == matrix.size - len(matrix):
        return None
    nodes, remedy = np.arange(len(matrix)), "write inf where there is no road"
    if instance.coordinates is None:
        counts = np.minimum(np.count_nonzero(matrix, axis=0), np.count_nonzero(matrix, axis=1))[1:]
        if len(matrix) > 3 and counts.min() == 0 and np.median(counts) >= len(matrix) / 2:
            return f"{who(1 + int(counts.argmin()), instance.labels)} costs 0 from or to all others; {remedy}"
        return None
    straight, given = _sampled(instance)
    if not (is_telling := (straight > 0) & (given > 0)).any():
        return None
    # A matrix may be in other units than the map, and rounded to whole ones. Near stops may share a road's node.
    scale = np.median(given[is_telling] / straight[is_telling])
    least = max(np.median(straight) / 4, 2 * float(np.all(given == np.floor(given))) / scale)
    is_open = instance.open_routes or not matrix[:, 0].any()
    for tail in nodes[int(instance.is_tour and not matrix[0].any()) :]:
        heads = nodes[(matrix[tail] == 0) & ((nodes > 0) | (not is_open))]
        if len(heads) > 1 and (apart := instance.real_distance(tail, heads)).max() > least:
            return (
                f"the matrix has 0 from {who(tail, instance.labels)} to {who(heads[apart.argmax()], instance.labels)}, "
                f"which are {apart.max():.6g} apart on the map; {remedy}"
            )
    return None


def _unlike(instance: "Instance") -> str | None:
    if instance.matrix is None or instance.coordinates is None or instance.customers < ENOUGH:
        return None
    lengths = np.array(_sampled(instance))
    if np.ptp(lengths, axis=1).all() and np.min(np.corrcoef(lengths.argsort().argsort())) < UNLIKE:
        return "the matrix has little to do with the coordinates; are its rows in the order of the stops?"
    return None


def _sampled(instance: "Instance") -> tuple[Float[np.ndarray, " pairs"], Float[np.ndarray, " pairs"]]:
    """Distances between some nodes, on the map and in the matrix."""
    nodes = sample(instance.customers + 1)
    tails, heads = nodes[np.array(np.nonzero(1 - np.eye(len(nodes))))]
    return instance.real_distance(tails, heads), instance.distance(tails, heads)
