"""What the strategy decides, in one place: how to start, and how large, long and hot each piece's search is."""

import numpy as np
from jaxtyping import Float, Int

from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.savings import Nodes

LONG_ROUTE = 25  # customers
MOST_RINGS = 3  # long routes start as a sweep, unless it needs more
SWEEP_MAY_COST = 1.15  # times as much as savings, and still lead to a better end
PLAIN_ROUTE, DEPOT_WEIGHTS = 12, (0.15, 0.6)  # savings weigh the depot by this over the customers a route; its bounds
OUTWARD_SHARE = 0.6  # of the weight that the depot loses, which goes to joins that lead away from it
RACE_SHARE, ROUND_SHARE = 0.1, 0.3  # of the budget, at most: for one of several starts in a round, and for all of them
CROWDED = 2  # orders a bundle, from which starts that keep addresses whole join the race
RIVAL_WEIGHTS = (0.6, 1, 0.8, 0.4, 0.2)  # of the depot in those; only the first, unless all addresses fit one piece

GROUPING_EFFORT = 1  # iterations a customer, from which long routes are first searched as routes of groups
LARGEST_GROUPS, GROUPS_SHARE = 2.5, 0.2  # customers a group, on average; of the budget

PIECE_NODES = 360
ROUTES_AT_LEAST = (4, 40)  # in a piece, however long they are; fewer where that leaves routes for the other threads
CENTRES_DRAWN = 32  # the one that has been in the fewest pieces is taken
PIECE_WORK = 125  # shorter pieces search better, but leave more of the time to the host
PIECE_PRICE = 25  # work that cutting, preparing, first descent and writing back count for; see experiments/work.py
FEWEST_PASSES = 1.5  # over the instance; a budget too small for them shortens the pieces

FIRST_TEMPERATURE, LAST_TEMPERATURE = 4, 0.3  # factors of the setting `threshold`
WEIGHT, SLACK = 1.5, 0.5  # of `penalty_weight` and of `chain_slack`
WANDERING_SHARE = 0.75  # of the budget; after it, a piece is written back at its best and not as its search left it


def depot_weight(route_size: float) -> float:
    """Plain savings curl long routes around the depot, which a search is slow to undo."""
    return float(np.clip(PLAIN_ROUTE / route_size, *DEPOT_WEIGHTS))


def group_size(route_size: float) -> float:
    return min(LARGEST_GROUPS, (route_size / 10) ** 0.5)


def joining_priority(
    units: IntegerInstance, weight: float, a: Nodes, b: Nodes, lengths: Int[np.ndarray, " pairs"]
) -> Float[np.ndarray, " pairs"]:
    """At a depot weight of 1, the saving."""
    out_a, out_b = units.from_depot[a], units.from_depot[b]
    return weight * (units.to_depot[a] + out_b) + OUTWARD_SHARE * (1 - weight) * np.abs(out_a - out_b) - lengths


def piece_work(expected: float, customers: int, nodes: int) -> int:
    """For one piece, if the budget is expected to allow so much in all."""
    return max(1, round(min(PIECE_WORK, expected / FEWEST_PASSES / max(1, customers / nodes))))


def is_wandering(progress: float) -> bool:
    return progress < WANDERING_SHARE


def temperature(progress: float) -> float:
    return FIRST_TEMPERATURE * (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** progress
