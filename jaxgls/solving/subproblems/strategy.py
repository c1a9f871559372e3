"""A large instance, searched a few neighbouring routes at a time: from which starts, and at which levels.

The start decides the shape of long routes and the number of short ones, and a search changes neither much. So several
starts may race, and long routes are first searched as routes of groups of near customers. Then `level` cuts pieces
around customers that have seldom been searched. All pieces have one size, so every instance uses the same compiled
kernel.

The numbers are in `decisions`. They were tuned on the instances of experiments/lookalikes.py, on CVRPLIB's XLTEST set
and on Leuven1.
"""

from functools import partial

from jaxgls.problem.groups import grouped
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import IntegerInstance, to_integers
from jaxgls.search.prepare import compile_start, padded_nodes
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, walk_of
from jaxgls.solving.caveats import is_crowded
from jaxgls.solving.lane_runner import LaneRunner
from jaxgls.solving.subproblems import decisions
from jaxgls.solving.subproblems.level import Level
from jaxgls.solving.subproblems.starts import is_rival, own_start, starts_from


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, runner: LaneRunner) -> Walk:
    units = to_integers(instance, on_demand=True)
    nodes = min(decisions.PIECE_NODES, padded_nodes(instance.customers + 1))
    with runner.allowance.paused():
        compile_start(instance, nodes)
    level = partial(Level, settings=settings, runner=runner, nodes=nodes)
    given = [] if routes is None else [walk_of(routes)]

    def without_groups() -> Walk:
        return level(instance, units, starts_from(instance, units, given, runner.max_routes), note=runner.note).run(
            0, 1
        )

    if not _gains_by_groups(instance, units, runner.allowance.expected_iterations(nodes)):
        return without_groups()
    groups = grouped(instance, units, decisions.group_size(units.route_size))
    coarse = groups.instance, to_integers(groups.instance, on_demand=True)
    own = groups.expanded(start := own_start(*coarse))
    if not is_rival(instance, own, given, runner.max_routes):
        return without_groups()
    for walk in (*given, own):
        runner.note(instance.walk_cost(walk))
    routed = groups.expanded(level(*coarse, [start], note=lambda cost: None).run(0, decisions.GROUPS_SHARE))
    found = level(instance, units, [*given, routed], note=runner.note).run(decisions.GROUPS_SHARE, 1)
    return min(found, own, key=instance.walk_cost)


def _gains_by_groups(instance: Instance, units: IntegerInstance, iterations: float) -> bool:
    """Moves of a few customers are too small to reshape long routes. Groups know no roads and no route limit."""
    return (
        units.route_size >= decisions.LONG_ROUTE
        and decisions.PIECE_NODES < instance.customers <= iterations / decisions.GROUPING_EFFORT
        and instance.matrix is None
        and not units.directed
        and not units.is_tour
        and units.route_limit is None
        and not is_crowded(instance)
    )
