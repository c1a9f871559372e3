"""Alpha-nearness (Helsgaun 2000): how much longer the shortest 1-tree gets if it must hold an edge.

A 1-tree spans the customers, and has two edges at node 0. A tour is one whose degrees are all 2. The ascent (Held and
Karp 1971) gives each node a price, which is added to its edges, and moves the prices so that degrees come nearer to 2.
It counts in integers, so every machine gets the same prices.
"""

# The tree is typed as the kernels see it, and is filled here with NumPy values.
# mypy: disable-error-code="arg-type"

import threading
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, Int32

from jaxgls.problem.integers import MAX_DISTANCE, row_blocks
from jaxgls.search.problem import NEIGHBOURS, Ends, OneTree, Problem
from jaxgls.xla.arrays import ZERO, Index, Scalar, choose, first_maximum, iota, put, take, take_run
from jaxgls.xla.internals import with_loop_options
from jaxgls.xla.runtime import cpu_device, start_jax, usual_settings

STEPS, NODES_A_STEP, MOST_ENTRIES = (20, 200), 4, 400_000_000  # of an ascent; of the matrix that all its steps read
FIRST_STEP, HALVINGS = 2, 5  # one part in so many of the tree's mean edge; from that to the last step
LENGTH_SHIFT = 7  # so little of its length counts towards an edge's place among the candidates
IN_TREE = np.int32((1 << 31) - 1)

_compiling = threading.Lock()

Nodes = Int32[Array, " nodes"]


class _Tree(NamedTuple):
    prices: Nodes
    places: Nodes  # in the order in which Prim's method takes the customers
    joins: Nodes  # by place: the priced length of the edge that took it in
    degrees: Nodes
    second: Scalar  # the priced length of node 0's longer edge
    bound: Scalar  # on a tour's length. It may wrap around


def _shortest(distances: Int32[Array, " entries"], size: Scalar, prices: Nodes) -> _Tree:
    node = iota(len(prices))

    def priced(tail: Index) -> Nodes:
        return take_run(distances, tail * len(node), len(node)) + prices + take(prices, tail)

    def raised(degrees: Nodes, *ends: Index) -> Nodes:
        for end in ends:
            degrees = put(degrees, end, take(degrees, end) + 1)
        return degrees

    def grow(place: Index, state: tuple[Index, Nodes, Nodes, _Tree]) -> tuple[Index, Nodes, Nodes, _Tree]:
        latest, costs, parents, tree = state
        is_nearer = (priced(latest) < costs) & (costs < IN_TREE)
        # The place's sign bit, which is 0, keeps LLVM from storing under a mask.
        costs, parents = (
            jnp.where(is_nearer, new, old) + (place >> 31) * size
            for new, old in ((priced(latest), costs), (latest, parents))
        )
        latest = first_maximum(-costs)
        tree = tree._replace(
            places=put(tree.places, latest, place),
            joins=put(tree.joins, place, take(costs, latest)),
            degrees=raised(tree.degrees, latest, take(parents, latest)),
        )
        return latest, put(costs, latest, IN_TREE), parents, tree

    zeros, is_customer = jnp.zeros_like(prices), (node > 0) & (node < size)
    costs = jnp.where(is_customer & (node > 1), IN_TREE - 1, IN_TREE)
    start = jnp.int32(1), costs, zeros, _Tree(prices, zeros, zeros, zeros, ZERO, ZERO)
    tree = lax.fori_loop(jnp.int32(1), size - 1, grow, start)[-1]
    from_zero = jnp.where(is_customer, priced(ZERO), IN_TREE)
    first = first_maximum(-from_zero)
    second = jnp.where(size > 2, first_maximum(-put(from_zero, first, IN_TREE)), first)
    bound = jnp.sum(tree.joins - 2 * prices, dtype=jnp.int32) + take(from_zero, first) + take(from_zero, second)
    degrees = jnp.where(is_customer, raised(tree.degrees, first, second), 2)
    return tree._replace(degrees=degrees, second=take(from_zero, second), bound=bound)


def _ascent(distances: Int32[Array, " entries"], size: Scalar, steps: Scalar, zeros: Nodes) -> _Tree:
    """The tree of the highest bound."""

    def ascend(number: Index, state: tuple[_Tree, _Tree, Nodes, Scalar]) -> tuple[_Tree, _Tree, Nodes, Scalar]:
        best, tree, before, first_step = state
        # From each halving to the next, the step shrinks evenly.
        halvings, part = jnp.divmod(HALVINGS * number, steps)
        step = (first_step >> halvings) * (2 * steps - part) // (2 * steps)
        excess = jnp.minimum(tree.degrees - 2, 4)
        prices = jnp.clip(
            tree.prices + lax.div(step * (7 * excess + 3 * before), jnp.int32(10)), -MAX_DISTANCE, MAX_DISTANCE
        )
        tree = _shortest(distances, size, prices)
        mean_edge = jnp.sum(tree.joins >> 4, dtype=jnp.int32) // size << 4
        best = choose((number == 0) | (tree.bound - best.bound > 0), tree, best)
        return best, tree, excess, jnp.where(number == 0, mean_edge // FIRST_STEP, first_step)

    blank = _Tree(zeros, zeros, zeros, zeros + 2, ZERO, ZERO)
    return lax.fori_loop(ZERO, steps, ascend, (blank, blank, zeros, ZERO))[0]


def ascent_for(nodes: int) -> Any:
    """Compiled. Whoever keeps a clock asks for it beforehand."""
    with _compiling:
        return _compiled(nodes)


@cache
@usual_settings()
def _compiled(nodes: int) -> Any:
    start_jax()
    cpu = jax.sharding.make_single_device_sharding(cpu_device())
    shapes = (jax.ShapeDtypeStruct(shape, np.int32, sharding=cpu) for shape in ((nodes * nodes,), (), (), (nodes,)))
    return with_loop_options(jax.jit(_ascent).lower(*shapes).compile)


@usual_settings()
def one_tree_of(distances: Int[np.ndarray, "nodes nodes"], size: int, is_directed: bool) -> OneTree:
    """Of the first so many nodes, each pair by its shorter way."""
    nodes, padded = len(distances), np.minimum(distances, distances.T) if is_directed else distances
    steps = min(np.clip(size // NODES_A_STEP, *STEPS), max(1, MOST_ENTRIES // size**2))
    arguments = padded.ravel(), np.int32(size), np.int32(steps), np.zeros(nodes, np.int32)
    tree = _Tree(*map(np.array, ascent_for(nodes)(*arguments)))
    longest = [tree.joins]
    while (run := 1 << (len(longest) - 1)) * 2 <= nodes:
        longest.append(np.maximum(longest[-1], np.r_[longest[-1][run:], longest[-1][-run:]]))
    nearest, found = np.full((nodes, NEIGHBOURS), IN_TREE), min(NEIGHBOURS, size - 1)
    for rows in row_blocks(size):
        block = padded[rows, :size].copy()
        np.fill_diagonal(block[:, rows], IN_TREE)
        nearest[rows, :found] = np.partition(block, found - 1, axis=1)[:, :found]
    return OneTree(tree.prices, tree.places, np.concatenate(longest), tree.second, nearest.ravel())


def alpha(problem: Problem, a: Ends, b: Ends) -> Int32[Array, "*edges"]:
    """The edge would displace the longest on the tree's way between its ends.

    In Prim's order, that is the longest of the joins between their places: the longer of two overlapping runs' longest.
    """
    tree = problem.one_tree
    assert tree is not None
    places = take(tree.places, a), take(tree.places, b)
    first, stop = jnp.minimum(*places) + 1, jnp.maximum(*places) + 1
    level = 31 - lax.clz(jnp.maximum(stop - first, 1))
    runs = (take(tree.longest, level * problem.nodes + start) for start in (first, stop - (1 << level)))
    displaced = jnp.where(jnp.minimum(a, b) == 0, tree.second, jnp.maximum(*runs))
    priced = problem.nearness(a, b) + take(tree.prices, a) + take(tree.prices, b)
    return jnp.where(a == b, 0, jnp.maximum(priced - displaced, 0))


class Merits:
    """Rows of a matrix in which the likeliest edges of a short tour are lowest: alpha, and a little of the length."""

    def __init__(self, tree: OneTree, distances: Int[np.ndarray, "size size"]) -> None:
        size, self._distances, self._second = len(distances), distances, np.asarray(tree.second)
        self._prices, self._places, self._joins = (np.asarray(part)[:size] for part in tree[:3])

    def __len__(self) -> int:
        return len(self._distances)

    def __getitem__(self, rows: slice) -> Int[np.ndarray, "rows size"]:
        own, place, lowest = self._places[rows, None], np.arange(len(self), dtype=np.int32), -IN_TREE
        later = np.maximum.accumulate(np.where(place > own, self._joins, lowest), axis=1)
        earlier = np.maximum.accumulate(np.where(place < own, np.roll(self._joins, -1), lowest)[:, ::-1], axis=1)
        displaced = np.maximum(later, earlier[:, ::-1], out=later).take(self._places, axis=1)
        displaced[:, 0] = self._second
        displaced[: int(rows.start == 0)] = self._second
        lengths = self._distances[rows]
        alphas = np.maximum(lengths + self._prices[rows, None] + self._prices - displaced, 0)
        return np.clip(alphas + (lengths >> LENGTH_SHIFT), 0, MAX_DISTANCE)
