"""What is valid in a solution, and may still not be what its owner wanted."""

import numpy as np
from jaxtyping import Int

from jaxgls.base.errors import warn
from jaxgls.problem.distortion import REMEDY, WARNING_SHARE
from jaxgls.problem.instance import Instance
from jaxgls.problem.values import who


def warn_of_caveats(instance: Instance, walk: Int[np.ndarray, " positions"], routes: int) -> None:
    if instance.vehicles is not None and routes > instance.vehicles:
        warn(f"the solution needs {routes} routes, more than the stated VEHICLES of {instance.vehicles}")
    tails, heads = walk[:-1], walk[1:]
    lengths = instance.distance(tails, heads)
    if instance.matrix is None:
        real = instance.real_distance(tails, heads).sum()
        if abs(lengths.sum() - real) > WARNING_SHARE * real:
            warn(f"rounding makes the cost {lengths.sum():.0f}, where the routes' length is {real:.6g}; {REMEDY}")
    elif len(missing := np.flatnonzero(lengths > instance.roads.longest)):
        first = missing[0]
        warn(
            f"the solution uses {len(missing)} entries that seem to mean 'no road', such as {lengths[first]:.15g} "
            f"from {who(tails[first])} to {who(heads[first])}: the search found no way around them"
        )
