"""What is valid in a solution, and may still not be what its owner wanted."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from jaxgls.base.errors import warn
from jaxgls.problem.distortion import REMEDY, WARNING_SHARE
from jaxgls.problem.instance import Instance
from jaxgls.problem.values import who

if TYPE_CHECKING:
    from jaxgls.solving.strategies import Strategy

CROWD, CROWDED_SHARE = 8, 0.25  # orders on one spot, which then take up most of each other's neighbours; of all orders


def is_crowded(instance: Instance) -> bool:
    """Whether so many orders share their spot that only sub-problems, which move them together, can do well."""
    orders = np.unique(instance.layout[1:] @ [1, 1j], return_counts=True)[1]
    return len(orders) > 1 and orders[orders >= CROWD].sum() > CROWDED_SHARE * instance.customers


def warn_of_stated_vehicles(instance: Instance, routes: int) -> None:
    if instance.vehicles and routes > instance.vehicles:
        warn(
            f"the solution needs {routes} routes, more than the stated VEHICLES of {instance.vehicles}; "
            "--vehicles file (max_vehicles='file' in Python) keeps to that"
        )


def warn_of_caveats(instance: Instance, walk: Int[np.ndarray, " positions"], strategy: "Strategy") -> None:
    if not strategy.cuts_pieces and is_crowded(instance):
        warn(
            f"many orders share an address, where strategy '{strategy.name}' does poorly; "
            "'subproblems' moves them together"
        )
    tails, heads = walk[:-1], walk[1:]
    lengths = instance.distance(tails, heads)
    if instance.matrix is None:
        real = instance.real_distance(tails, heads)[(heads > 0) | (not instance.open_routes)].sum()
        if abs(lengths.sum() - real) > WARNING_SHARE * real:
            warn(f"rounding makes the cost {lengths.sum():.0f}, where the routes' length is {real:.6g}; {REMEDY}")
    elif len(missing := np.flatnonzero(lengths > instance.roads.longest)):
        first = missing[0]
        warn(
            f"the solution uses {len(missing)} entries that seem to mean 'no road', such as {lengths[first]:.15g} "
            f"from {who(tails[first], instance.labels)} to {who(heads[first], instance.labels)}: "
            "the search found no way around them"
        )
