"""The terminals: what a rule can see of each edge.

Geometry is done in integers and scaled by one last multiplication. A compiler has no freedom in rounding
that, so the drivers agree to the bit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float32, Int32

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError
from jaxgls.base.functions import blaming
from jaxgls.rules.language import TOUR_TERMINALS, Language, Terminal
from jaxgls.search.history import History, new_history
from jaxgls.search.one_tree import alpha
from jaxgls.search.operators.costs import penalty_entry
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Scalar, Table, View, as_array, count, iota, random_bits, take

LOOKOUT = 6  # neighbours that `border` and `regret` look at
REGRET_FLOOR = 2.0
FAR = 1 << 29

Feature = Float32[Array, " edges"]


class Edges(NamedTuple):
    """The edges of a solution in tour order, padding included. A terminal of your own is a function of this.

    Attributes:
        problem: The instance's arrays.
        tour: The current solution.
        best: The best so far.
        penalties: `[nodes * nodes]`, at the higher node times `nodes` plus the lower.
        history: What the terminals `age` and `failures` are computed from.
        iteration: How many are complete.
        sweeper: The driver's arithmetic.
    """

    problem: Problem
    tour: Tour
    best: Tour
    penalties: Table
    history: History
    iteration: Scalar
    sweeper: Scanner

    @property
    def tails(self) -> Int32[Array, " edges"]:
        """`[edges]`: the node that each leaves."""
        return self.tour.nodes[:-1]

    @property
    def heads(self) -> Int32[Array, " edges"]:
        """`[edges]`: the node that each reaches."""
        return self.tour.nodes[1:]

    @property
    def real(self) -> Bool[Array, " edges"]:
        """False for padding, which joins the depot to itself."""
        return self.tails != self.heads

    @property
    def customers(self) -> Int32[Array, " edges"]:
        """An end that is not the depot."""
        return jnp.maximum(self.tails, self.heads)

    @property
    def routes(self) -> Int32[Array, " edges"]:
        """`[edges]`: the number of each one's route."""
        return take(self.tour.route, self.customers)

    def feature(self, name: str) -> Feature:
        """`[edges]`: the built-in terminal of this name."""
        if self._lacks(checked_choice("built-in terminal", name, TERMINALS)):
            raise InputError(f"only tours have the terminal '{name}'")
        return TERMINALS[name](self).astype(jnp.float32)

    def _lacks(self, name: str) -> bool:
        """Whether that built-in terminal is one of tours, and this is no tour."""
        return not self.problem.is_tour and any(name == terminal.name for terminal in TOUR_TERMINALS)

    def both_ends(self, values: Int32[Array, " nodes"]) -> Int32[Array, " edges"]:
        """`[edges]`: the sum over each one's two ends, of `[nodes]` values."""
        along = take(values, self.tour.nodes)
        return along[:-1] + along[1:]

    def entries_of(self, matrix: Float32[Array, "nodes nodes"] | View) -> Feature:
        """`[edges]`: each one's entry in a `[nodes, nodes]` matrix, in the row of the node that it leaves."""
        nodes = self.problem.nodes
        if not isinstance(matrix, View) and jnp.shape(matrix) != (nodes, nodes):
            raise InputError(
                f"its matrix must be padded to {(nodes, nodes)} like the problem, and is {jnp.shape(matrix)}"
            )
        return take(matrix if isinstance(matrix, View) else jnp.ravel(matrix), self.tails * nodes + self.heads)


def _scaled(values: Int32[Array, " edges"], scale: Float32[Array, ""] | float) -> Feature:
    return values.astype(jnp.float32) * scale


def _route_sizes(tour: Tour) -> Int32[Array, " routes"]:
    return tour.start[1:] - tour.start[:-1] - 1


def _extent(edges: Edges, across: bool) -> Feature:
    """Along or across the line from the depot to the centre of gravity of the edge's route."""
    tour, problem = edges.tour, edges.problem
    x, y = take(problem.x, tour.nodes), take(problem.y, tour.nodes)
    sizes = jnp.maximum(_route_sizes(tour), 1)

    def centre(coordinate: Int32[Array, " positions"]) -> Int32[Array, " routes"]:
        at_depots = take(edges.sweeper.running_sum(coordinate), tour.start)
        return (at_depots[1:] - at_depots[:-1]) // sizes

    centre_x, centre_y = centre(x), centre(y)
    centre_x = jnp.where((centre_x == 0) & (centre_y == 0), 1 << 10, centre_x)
    # Lengthen short axes, so that their norm survives being cut to an integer.
    stretch = lax.div(jnp.int32(1 << 14), _larger_magnitude(centre_x, centre_y))
    axis_x, axis_y = centre_x * stretch, centre_y * stretch
    norm = edges.sweeper.whole_root(axis_x**2 + axis_y**2)
    axis_x, axis_y, norm = (take(values, edges.routes) for values in edges.sweeper.stored([axis_x, axis_y, norm]))
    dx, dy = x[1:] - x[:-1], y[1:] - y[:-1]
    product = dx * axis_y - dy * axis_x if across else dx * axis_x + dy * axis_y
    return edges.sweeper.divide(_scaled(jnp.abs(product), problem.scales.point), norm.astype(jnp.float32))


def _larger_magnitude(a: Int32[Array, " routes"], b: Int32[Array, " routes"]) -> Int32[Array, " routes"]:
    """Compare them as floats, which is exact here. For integers, the assembler of CUDA 13.0 loses one of the `abs`."""
    return jnp.maximum(jnp.abs(a.astype(jnp.float32)), jnp.abs(b.astype(jnp.float32))).astype(jnp.int32)


def _saving(edges: Edges) -> Feature:
    problem, depot, nodes = edges.problem, jnp.int32(0), edges.tour.nodes
    by_depot = problem.distance(depot, nodes, False)[:-1] + problem.distance(depot, nodes)[1:]
    return _scaled(by_depot - problem.distance(edges.tails, edges.heads), problem.scales.distance)


def has_edge(tour: Tour, a: Int32[Array, "*edges"], b: Int32[Array, "*edges"]) -> Bool[Array, "*edges"]:
    position, other = take(tour.position, jnp.maximum(a, b)), jnp.minimum(a, b)
    return (tour.at(position - 1) == other) | (tour.at(position + 1) == other)


def _noise(edges: Edges) -> Feature:
    low_end = jnp.minimum(edges.tails, edges.heads)
    return _scaled(random_bits(edges.problem.controls.seed, edges.iteration, edges.customers, low_end), 2.0**-16)


def _larger_end(edges: Edges, values: Int32[Array, " positions"]) -> Int32[Array, " edges"]:
    """Of the ends that are customers."""
    values = jnp.where(edges.tour.nodes > 0, values, -FAR)
    return jnp.where(edges.real, jnp.maximum(values[:-1], values[1:]), 0)


def _age(edges: Edges) -> Int32[Array, " edges"]:
    return edges.iteration - _larger_end(edges, take(edges.history.touched_at, edges.tour.nodes))


def _near(edges: Edges) -> tuple[Int32[Array, "positions near"], Bool[Array, "positions near"]]:
    """Each position's nearest customers, and which of them are in other routes."""
    nodes, route = edges.tour.nodes[:, None], edges.tour.route
    near = take(edges.problem.neighbours, nodes * NEIGHBOURS + iota(LOOKOUT))
    return near, take(route, near) != take(route, nodes)


def _border(edges: Edges) -> Feature:
    return _scaled(_larger_end(edges, jnp.sum(_near(edges)[1], axis=1, dtype=jnp.int32)), 1 / LOOKOUT)


def _regret(edges: Edges) -> Feature:
    """The best move at the edge if capacity were no object: what keeping to capacity costs here."""
    tour, distance = edges.tour, edges.problem.distance
    near, foreign = _near(edges)
    nodes, position = tour.nodes, iota(len(tour.nodes))
    previous, following = tour.at(position - 1), tour.at(position + 1)
    removal = distance(nodes, previous, False) + distance(nodes, following) - distance(previous, following)
    insertion = jnp.int32(FAR)
    for side in (-1, 1):
        beside = tour.at(take(tour.position, near) + side)
        detour = distance(nodes[:, None], near, side < 0) + distance(nodes[:, None], beside, side > 0)
        detour -= distance(near, beside, side > 0)
        insertion = jnp.minimum(insertion, jnp.where(foreign, detour, FAR).min(axis=1))
    gain = _scaled(_larger_end(edges, removal - insertion), edges.problem.scales.distance)
    return jnp.maximum(gain, -REGRET_FLOOR)


def _rank(edges: Edges) -> Feature:
    problem = edges.problem
    assert problem.one_tree is not None
    length = problem.nearness(edges.tails, edges.heads)[:, None]
    nearer = (
        take(problem.one_tree.nearest, end[:, None] * NEIGHBOURS + iota(NEIGHBOURS)) < length
        for end in (edges.tails, edges.heads)
    )
    return _scaled(2 + jnp.sum(sum(map(count, nearer)), axis=1, dtype=jnp.int32), 0.5)


TERMINALS: dict[str, Callable[[Edges], Array]] = {
    "length": lambda e: _scaled(e.problem.distance(e.tails, e.heads), e.problem.scales.distance),
    "width": lambda e: _extent(e, across=True),
    "depth": lambda e: _extent(e, across=False),
    "penalty": lambda e: take(e.penalties, penalty_entry(e.problem, e.tails, e.heads)),
    "saving": _saving,
    "nearest": lambda e: _scaled(e.both_ends(e.problem.nearest), e.problem.scales.distance),
    "demand": lambda e: _scaled(e.both_ends(e.problem.demands), e.problem.scales.demand),
    "load": lambda e: _scaled(e.problem.capacity - take(e.tour.room, e.routes), e.problem.scales.demand),
    "size": lambda e: _scaled(take(_route_sizes(e.tour), e.routes), e.problem.scales.route_size),
    "depot": lambda e: jnp.minimum(e.tails, e.heads) == 0,
    "best": lambda e: has_edge(e.best, e.tails, e.heads),
    "phase": lambda e: jnp.broadcast_to(e.iteration % 3, e.tails.shape),
    "noise": _noise,
    "age": _age,
    "failures": lambda e: _larger_end(e, take(e.history.failures, e.tour.nodes)),
    "border": _border,
    "regret": _regret,
    "extra": lambda e: jnp.zeros(e.tails.shape, jnp.float32),  # edges are ranked before any extra move
    "rank": _rank,
    "alpha": lambda e: _scaled(alpha(e.problem, e.tails, e.heads), e.problem.scales.distance),
}


def computed(terminal: Terminal, edges: Edges, data: Any) -> Any:
    """Whatever the user's function gives."""
    assert terminal.compute
    return terminal.compute(edges, data[terminal.name]) if terminal.name in data else terminal.compute(edges)


def feature_table(
    edges: Edges, language: Language, wanted: Bool[Array, " terminals"], data: Any = ()
) -> Float32[Array, "terminals edges"]:
    """One row a terminal. Rows that are not wanted stay zero. `data` is that of a `Program`."""
    unused = jnp.zeros(len(edges.tails), jnp.float32)

    def row(terminal: Terminal) -> Feature:
        if terminal.compute is None:
            return unused if edges._lacks(terminal.name) else edges.feature(terminal.name)
        with blaming(f"the terminal '{terminal.name}'", terminal.compute), edges.sweeper.full_precision():
            values = computed(terminal, _with_own_tables(edges), data)
            if values is None or jnp.shape(values) not in ((), (1,), unused.shape):
                gave = "None" if values is None else f"shape {jnp.shape(values)}"
                raise InputError(f"it must give one number for each of the {len(unused)} edges, and gave {gave}")
            return jnp.broadcast_to(values, unused.shape).astype(jnp.float32)

    return jnp.stack([edges.sweeper.when(wanted[i], partial(row, t), unused) for i, t in enumerate(language.terminals)])


def _with_own_tables(edges: Edges) -> Edges:
    """A lane of a pool has only views of them, which a user's terminal could not index."""
    problem, nodes = edges.problem, edges.problem.nodes
    distances, neighbours = as_array(problem.distances, nodes**2), as_array(problem.neighbours, nodes * NEIGHBOURS)
    problem = problem._replace(distances=distances, neighbours=neighbours)
    return edges._replace(problem=problem, penalties=as_array(edges.penalties, nodes**2))


def first_edges(problem: Problem, tour: Tour) -> Edges:
    """As at the start of a search."""
    penalties = jnp.zeros(problem.nodes**2, jnp.uint8)
    return Edges(problem, tour, tour, penalties, new_history(problem.nodes), jnp.int32(0), Tiles())
