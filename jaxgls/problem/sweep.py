"""Customers dealt out to vehicles by their angle around the depot (Gillett and Miller 1974), ring by ring.

Where a route is long enough to serve customers all the way out and back, one ring of thin wedges is best. Shorter
routes, and those to distant clusters, do better with several.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.instance import Instance
from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.vicinity import Vicinity

LOOKAHEAD = 12  # customers that may jump the queue to fill a vehicle
STEP = 1.15  # of a tour through scattered points, over their mean distance from their two nearest
SPREAD = 0.9  # share of the spare capacity that a single ring deals out evenly
RINGS = (1, 2, 3, 4, 6, 9)

Customers = Int[np.ndarray, " customers"]


def best_sectors(instance: Instance, units: IntegerInstance) -> tuple[int, list[Customers]]:
    """The number of rings whose routes are estimated to be shortest, and their sectors, which each fit a vehicle."""
    customers = np.arange(1, instance.customers + 1)
    nearest = Vicinity(instance, customers).around(customers, 3)
    steps = np.concatenate([[0], STEP * units.distances[customers[:, None], nearest].sum(axis=1) / 2])
    angles = np.angle((instance.layout - instance.layout[0]) @ [1, 1j])
    tried = ((rings, _sectors(units, angles, rings)) for rings in RINGS)
    rings, sectors = min(tried, key=lambda found: _estimated_length(units, steps, found[1]))
    if rings == 1:
        # A search moves customers most freely between routes that all have room, and cannot carry room far.
        spread = _filled_in_turn(_round_from_widest_gap(customers, angles), units, len(sectors))
        sectors = min(spread, sectors, key=len)
    return rings, sectors


def _estimated_length(units: IntegerInstance, steps: Float[np.ndarray, " nodes"], sectors: list[Customers]) -> float:
    """A route drives to its sector and back. Within it, the way out and back is partly the way between customers."""
    members, firsts = np.concatenate(sectors), np.cumsum([0, *map(len, sectors[:-1])])
    inner, outer = (end.reduceat(units.from_depot[members].astype(float), firsts) for end in (np.minimum, np.maximum))
    return float(np.sum(2 * inner + np.hypot(np.add.reduceat(steps[members], firsts), 2 * (outer - inner))))


def _sectors(units: IntegerInstance, angles: Float[np.ndarray, " nodes"], rings: int) -> list[Customers]:
    """The rings hold about equal loads. The last sector of each, which is seldom full, joins the next ring inside."""
    outside_in = 1 + np.argsort(-units.from_depot[1:], kind="stable")
    loads = np.cumsum(units.demands[outside_in], dtype=np.int64)
    vehicles = np.ceil(loads[-1] / units.capacity * np.arange(1, rings) / rings)
    sectors: list[Customers] = []
    for ring in np.split(outside_in, np.searchsorted(loads, vehicles * units.capacity, side="right")):
        if len(ring := np.concatenate([sectors.pop(), ring]) if sectors else ring):
            sectors += _filled_in_turn(_round_from_widest_gap(ring, angles), units)
    return sectors


def _round_from_widest_gap(customers: Customers, angles: Float[np.ndarray, " nodes"]) -> Customers:
    customers = customers[np.argsort(angles[customers], kind="stable")]
    gaps = np.diff(angles[customers], prepend=angles[customers[-1]] - 2 * np.pi)
    return np.roll(customers, -np.argmax(gaps))


def _filled_in_turn(queue: Customers, units: IntegerInstance, sharing: int = 0) -> list[Customers]:
    """To the brim, unless so many vehicles are to share the spare capacity."""
    load_before, stops = np.concatenate([[0], np.cumsum(units.demands[queue], dtype=np.int64)]), [0]
    while stops[-1] < len(queue):
        left, load_left = sharing - len(stops) + 1, load_before[-1] - load_before[stops[-1]]
        spare = max(0, int(SPREAD * (units.capacity - load_left / left))) if left > 1 else 0
        full = load_before[stops[-1]] + max(units.capacity - spare, units.demands[queue[stops[-1]]])
        stop = int(np.searchsorted(load_before, full, side="right")) - 1
        while len(fitting := np.flatnonzero(units.demands[queue[stop : stop + LOOKAHEAD]] <= full - load_before[stop])):
            ahead = slice(stop, stop + fitting[0] + 1)
            queue[ahead] = np.roll(queue[ahead], 1)
            load_before[1:][ahead] = load_before[stop] + np.cumsum(units.demands[queue[ahead]], dtype=np.int64)
            stop += 1
        stops.append(stop)
    return np.split(queue, stops[1:-1])
