"""Hypothesis strategies. A number in place of a strategy stands for just that number."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st
from jaxtyping import Float, Int

from jaxgls.problem.instance import Instance
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.tree import DIALS, Rule, constant

SEEDS = st.integers(0, 10**6)
ANY_CONSTANT = st.sampled_from([0.0, 1.0, -1.0, 2.0, 1e-9, 1e-10, 3e38, math.inf, math.nan]) | st.floats()


class Population(NamedTuple):
    """An evaluated generation.

    Attributes:
        fitness: `[population]`.
        sizes: `[population]`.
        descriptors: `[population, width]`.
    """

    fitness: Float[np.ndarray, " population"]
    sizes: Int[np.ndarray, " population"]
    descriptors: Float[np.ndarray, "population width"]


def _strategy(value: Any) -> st.SearchStrategy:
    return value if isinstance(value, st.SearchStrategy) else st.just(value)


def shares() -> st.SearchStrategy[float]:
    """Numbers from 0 to 1, often those of the paper."""
    return st.sampled_from([0.0, 0.2, 0.5, 1.0]) | st.integers(0, 100).map(lambda percent: percent / 100)


@st.composite
def descriptors(draw: st.DrawFn, count: Any = st.integers(1, 40), width: int = 6) -> Float[np.ndarray, "count width"]:
    """Rows of values from 0 to 1. Columns differ in scale and skew; some are constant, and some rows repeat."""
    rng, count = np.random.default_rng(draw(SEEDS)), draw(_strategy(count))
    scales = draw(st.lists(st.sampled_from([1, 0.01, 0.3, 0]), min_size=width, max_size=width))
    values = (rng.random((count, width)) ** draw(st.sampled_from([1, 4]))).round(4) * scales
    return values[rng.integers(count, size=count)] if draw(st.integers(0, 5)) == 5 else values


@st.composite
def populations(draw: st.DrawFn, size: Any = st.integers(1, 100), width: Any = 6) -> Population:
    """An evaluated generation. Its fitness and sizes are often coarse, so that ties are common."""
    count, rng = draw(_strategy(size)), np.random.default_rng(draw(SEEDS))
    levels, largest = draw(st.sampled_from([12, 1000, 2])), draw(st.sampled_from([9, 200, 2]))
    fitness = (-rng.integers(1, levels + 1, count) / (10 * levels)).round(4)
    return Population(fitness, rng.integers(1, largest + 1, count), draw(descriptors(count, draw(_strategy(width)))))


def rules(
    constants: st.SearchStrategy[float] = ANY_CONSTANT,
    terminals: Sequence[str] | None = None,
    max_leaves: int = 12,
    dials: bool = False,
    language: Language = STANDARD,
    more_functions: Sequence[str] = (),
) -> st.SearchStrategy[Rule]:
    """Trees over the language's terminals, or over these; with `dials`, beside any further trees.

    `more_functions` names built-in ones that they may have beside the language's, such as "sqrt".
    """
    leaves = st.sampled_from(terminals or language.terminal_names) | constants.map(constant)

    def branches(children: st.SearchStrategy[tuple]) -> st.SearchStrategy[tuple]:
        functions = st.sampled_from([*language.arities, *more_functions])
        operands = [children] * (3 if "where" in more_functions else 2)
        return st.builds(
            lambda some, f: (*sum(some[: language.all_arities[f]], ()), f), st.tuples(*operands), functions
        )

    def trees(most: int) -> st.SearchStrategy[Rule]:
        return st.recursive(leaves.map(lambda leaf: (leaf,)), branches, max_leaves=most).map(
            lambda n: Rule(n, language)
        )

    if not dials:
        return trees(max_leaves)
    return st.builds(Rule.with_trees, trees(max_leaves), st.dictionaries(st.sampled_from(list(DIALS)), trees(4)))


def random_instance(
    seed: int,
    customers: int,
    route_size: float = 5.0,
    limited: bool = False,
    rounding: str = "nearest",
    directed: bool = False,
) -> Instance:
    """Customers spread evenly over a square. If `directed`, each way is up to twice as long as the straight line."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (customers + 1, 2))
    demands = np.r_[0, rng.integers(1, 20, customers)]
    capacity = max(demands.max(), math.ceil(route_size * demands[1:].mean()))
    limit = 2 * (1 + directed) * np.hypot(*(points - points[0]).T).max() + rng.uniform(45, 600) if limited else None
    matrix = (
        np.linalg.norm(points[:, None] - points, axis=2) * rng.uniform(1, 2, (len(points),) * 2) if directed else None
    )
    return Instance.from_arrays(
        points, demands, capacity, matrix=matrix, rounding=rounding, route_limit=limit, service_time=40 * limited
    )


def instances(
    limited: Any = st.booleans(),
    rounding: Any = st.sampled_from(["nearest", "none"]),
    customers: Any = st.integers(1, 36),
    directed: Any = False,
) -> st.SearchStrategy[Instance]:
    """Feasible ones, with routes of 1.5 to 14 customers. A `limited` one has a route limit and service times."""
    customers, limited, rounding = map(_strategy, (customers, limited, rounding))
    return st.builds(random_instance, SEEDS, customers, st.floats(1.5, 14), limited, rounding, _strategy(directed))
