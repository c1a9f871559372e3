"""A large instance, searched a few neighbouring routes at a time: from which starts, and at which levels."""

from jaxgls.problem.groups import Groups, grouped
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import IntegerInstance, to_integers
from jaxgls.search.prepare import padded_nodes
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk
from jaxgls.solving.caveats import is_crowded
from jaxgls.solving.crew import Crew
from jaxgls.solving.subproblems import decisions
from jaxgls.solving.subproblems.level import Level
from jaxgls.solving.subproblems.starts import own_start, starts_from


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> Walk:
    units = to_integers(instance, on_demand=True)
    nodes = min(decisions.PIECE_NODES, padded_nodes(instance.customers + 1))
    if routes is not None or not _gains_by_groups(instance, units, crew.allowance.expected_iterations(nodes)):
        return Level(instance, units, starts_from(instance, units, routes), settings, crew, nodes, crew.note).run(0, 1)
    groups = grouped(instance, units, decisions.group_size(units.route_size))
    first, routed = _route_groups(instance, groups, settings, crew, nodes)
    found = Level(instance, units, [routed], settings, crew, nodes, crew.note).run(decisions.GROUPS_SHARE, 1)
    return min(found, first, key=instance.walk_cost)


def _gains_by_groups(instance: Instance, units: IntegerInstance, iterations: float) -> bool:
    """Moves of a few customers are too small to reshape long routes. Groups know no roads and no route limit."""
    return (
        units.route_size >= decisions.LONG_ROUTE
        and decisions.PIECE_NODES < instance.customers <= iterations / decisions.GROUPING_EFFORT
        and instance.matrix is None
        and units.route_limit is None
        and not is_crowded(instance)
    )


def _route_groups(
    instance: Instance, groups: Groups, settings: SearchSettings, crew: Crew, nodes: int
) -> tuple[Walk, Walk]:
    """The groups' start, and where their search ends, both in the instance's own customers."""
    units = to_integers(groups.instance, on_demand=True)
    start = own_start(groups.instance, units)
    crew.note(instance.walk_cost(first := groups.expanded(start)))
    level = Level(groups.instance, units, [start], settings, crew, nodes, note=lambda cost: None)
    return first, groups.expanded(level.run(0, decisions.GROUPS_SHARE))
