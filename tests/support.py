"""Instances, rules and solutions for tests."""

import math
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import strategies as st

from jaxgls import Instance, Rule, check_solution
from jaxgls.rules.language import STANDARD
from jaxgls.rules.tree import DIALS, constant

ROOT = Path(__file__).parent.parent
CVRPLIB = ROOT.parent / "shared" / "cvrplib"
needs_cvrplib = pytest.mark.skipif(not CVRPLIB.is_dir(), reason="the public instances are absent")
AWKWARD = ROOT.parent / "shared" / "awkward"
needs_awkward = pytest.mark.skipif(not AWKWARD.is_dir(), reason="the awkward inputs are absent")

SMALL_FILE = """NAME : small
COMMENT : five nodes
TYPE : CVRP
DIMENSION : 5
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 10
NODE_COORD_SECTION
1 0 0
2 30 40
3 -60 80
4 100.5 0
5 0 -70
DEMAND_SECTION
1 0
2 4
3 5
4 6
5 3
DEPOT_SECTION
1
-1
EOF
"""


def random_instance(seed, customers, route_size=5.0, limited=False, rounding="nearest"):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (customers + 1, 2))
    demands = np.r_[0, rng.integers(1, 20, customers)]
    capacity = max(demands.max(), math.ceil(route_size * demands[1:].mean()))
    limit = 2 * np.hypot(*(points - points[0]).T).max() + rng.uniform(45, 600) if limited else None
    return Instance.from_arrays(
        points, demands, capacity, rounding=rounding, route_limit=limit, service_time=40 * limited
    )


def instances(limited=st.booleans(), rounding=st.sampled_from(["nearest", "none"])):  # noqa: B008
    return st.builds(random_instance, st.integers(0, 10**6), st.integers(1, 36), st.floats(1.5, 14), limited, rounding)


def fits(instance, route):
    return all("not visited" in problem for problem in check_solution(instance, [route]).problems)


def random_routes(instance, seed):
    """A feasible solution that is far from good, in a noisy sweep around the depot."""
    x, y = (instance.layout[1:] - instance.layout[0]).T
    rng = np.random.default_rng(seed)
    routes = [[]]
    for customer in (1 + np.argsort(np.arctan2(y, x) + rng.normal(0, rng.uniform(0, 1), len(x)))).tolist():
        if not fits(instance, [*routes[-1], customer]):
            routes.append([])
        routes[-1].append(customer)
    return routes


ANY_CONSTANT = st.one_of(st.sampled_from([0.0, 1.0, -1.0, 2.0, 1e-9, 1e-10, 3e38, math.inf, math.nan]), st.floats())


def rules(constants=ANY_CONSTANT, terminals=STANDARD.terminal_names, max_leaves=12):
    leaves = st.one_of(st.sampled_from(terminals), constants.map(constant)).map(lambda leaf: (leaf,))
    functions = st.sampled_from(list(STANDARD.arities))

    def branches(children):
        return st.builds(lambda left, right, function: (*left, *right, function), children, children, functions)

    return st.recursive(leaves, branches, max_leaves=max_leaves).map(Rule)


def rules_with_dials(**options):
    dials = st.dictionaries(st.sampled_from(list(DIALS)), rules(**options | {"max_leaves": 4}))
    return st.builds(Rule.with_trees, rules(**options), dials)


@contextmanager
def compilations():
    """Collects an event for each function that JAX lowers, in any thread."""
    events = []

    def listen(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
