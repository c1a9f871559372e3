"""Instances, rules and solutions for tests."""

import threading
import zlib
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxgls import Instance, Language, check_solution, kernels, parse_rule
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cpu.cpu_lane import executor_for, program_words
from jaxgls.drivers.jobs import lane_options
from jaxgls.testing.strategies import instances, random_instance, rules

__all__ = ["instances", "random_instance", "rules"]

ROOT = Path(__file__).parent.parent
CVRPLIB = ROOT.parent / "shared" / "cvrplib"
needs_cvrplib = pytest.mark.skipif(not CVRPLIB.is_dir(), reason="the public instances are absent")
TSPLIB = ROOT.parent / "shared" / "tsp"
needs_tsplib = pytest.mark.skipif(not TSPLIB.is_dir(), reason="the public tours are absent")
AWKWARD = ROOT.parent / "shared" / "awkward"
needs_awkward = pytest.mark.skipif(not AWKWARD.is_dir(), reason="the awkward inputs are absent")

EVERY_TERMINAL = parse_rule(
    f"({' + '.join(f'({a} + {b})' for a, b in zip(*[iter(Language().terminal_names[:12])] * 2, strict=True))}"
    " + (noise + age + failures + border + regret + extra)) / (1 + penalty * 4)"
    "; weight: 1 / demand; threshold: noise; chain: nearest"
)
DEEP = "min(" * 11 + "width / (1 + penalty)" + "".join(f", {k} * length)" for k in range(1, 12))


def linear(edges, parameters):
    length, width = parameters["weights"]
    return length * edges.feature("length") + width * edges.feature("width") + parameters["bias"]


def touches_the_depot(distances):
    return 1.0 * (np.minimum.outer(*[np.arange(len(distances))] * 2) == 0)


def guided(function, text="guide - penalty"):
    return parse_rule(text, WITH_NET.with_guide("guide", function))


WITH_NET = Language().with_terminal("net", linear, parameters={"weights": np.array([1, 0]), "bias": 0})
DATA = WITH_NET.with_guide("guide", touches_the_depot)
# Rules with data, and the same without. The weights are powers of two, so that both round alike.
NETS = [
    parse_rule("net / (1 + penalty)", DATA),
    parse_rule("net / (1 + penalty)", DATA).with_parameters(net={"weights": np.array([0.5, 2]), "bias": 0}),
    parse_rule("where(guide, 0, sqrt(net)) - penalty", DATA),
    guided(lambda distances: 2 * touches_the_depot(distances), "guide + width - penalty"),
]
NET_TWINS = [
    "gls",
    "(0.5 * length + 2 * width) / (1 + penalty)",
    "(1 - depot) * sqrt(length) - penalty",
    "2 * depot + width - penalty",
]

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


def random_tour(seed, nodes, directed=False, **keywords):
    """If `directed`, each way is up to twice as long as the straight line."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (nodes, 2))
    matrix = np.rint(np.linalg.norm(points[:, None] - points, axis=2) * rng.uniform(1, 2, (nodes, nodes)))
    return Instance.from_arrays(points, matrix=matrix if directed else None, **keywords)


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


def made_up_scores(population, generation):
    """A fixed function of the tree, whose fitness soon stalls and whose descriptors lose their outliers."""
    rngs = [np.random.default_rng(zlib.crc32(str(rule).encode())) for rule in population]
    return [-rng.random() for rng in rngs], [rng.random(6) ** (1 + 8 / (1 + generation)) for rng in rngs]


def chunks_of(instance, rule, iterations, settings):
    """Of one search on the CPU, each with the problem."""
    (problem, tour), rule = kernels.prepare(instance, settings), parse_rule(rule)
    executor, options = executor_for(rule.language, problem, tour), lane_options(Budget(iterations), settings.seed)
    for chunk in executor.search(
        problem, [(program_words(rule, problem.nodes), options)], executor.begin(tour), np.inf, threading.Event()
    ):
        yield problem, chunk


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


rules_with_dials = partial(rules, dials=True)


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
