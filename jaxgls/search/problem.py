"""What a search reads and never changes: an instance and the settings, in integer units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float32, Int32

from jaxgls.xla.arrays import Scalar, Table, take, take_run

NEIGHBOURS = 16
MAX_WEIGHT = 1 << 18  # 255 penalties on each edge of a move fit 32 bits
FIXED = -(1 << 25)  # the length of an edge that must stay: no move makes up for its loss, and no rule penalises it
FIXED_UP_TO = FIXED // 2  # one way of such an edge may be longer than the other

Ends = Int32[Array, "*#edges"]
Forward = Bool[Array, "*#edges"] | bool


class Controls(NamedTuple):
    moves: Scalar
    max_penalties: Scalar
    penalty_weight: Scalar
    penalty_kept: Scalar  # in 256ths
    chain_slack: Scalar
    packing: Float32[Array, ""]  # per squared unit of spare capacity
    accepted_packing: Float32[Array, ""]
    threshold: Float32[Array, ""]
    patience: Scalar
    seed: Scalar
    fixed_weight: Scalar  # 1 or 0
    keep_all: Scalar


class Scales(NamedTuple):
    """Factors that make terminals scale-free."""

    distance: Float32[Array, ""]
    point: Float32[Array, ""]
    demand: Float32[Array, ""]
    route_size: Float32[Array, ""]
    unit: Float32[Array, ""]  # from integer distances back to the instance's own


class RouteLimit(NamedTuple):
    longest: Scalar
    service_times: Int32[Array, " nodes"]


class OneTree(NamedTuple):
    """What the terminals of tours are computed from. See `one_tree`."""

    prices: Int32[Array, " nodes"]
    places: Int32[Array, " nodes"]  # in the order in which Prim's method takes the customers
    longest: Int32[Array, " levels*nodes"]  # of the priced edges that take in the 2**level places from each on
    second: Scalar  # the priced length of node 0's longer edge
    nearest: Int32[Array, " nodes*16"]  # each node's shortest distances, in any order


class Problem(NamedTuple):
    """An instance and the search's settings as padded arrays of 32 bits, from `prepare`. Node 0 is the depot.

    Attributes:
        distances: `[nodes * nodes]`, from the row's node to the column's, in units of `scales.unit`.
        neighbours: `[nodes * 16]`: each node's nearest customers. In a tour they are its likeliest, and may be node 0.
        demands: `[nodes]`, in whole units.
        x: `[nodes]`, on a grid whose centre is the depot.
        y: Likewise.
        nearest: `[nodes]`: the distance to the nearest customer.
        focus_radius: `[nodes]`: the distance within which edges are penalised after a move.
        customers: Their number; higher nodes are padding.
        capacity: In the units of the demands.
        route_slots: How many routes may be used.
        limit: The route limit and service times, or None.
        scales: Factors that make terminals scale-free, and `unit`: the instance's length of one unit of distance.
        controls: The settings.
        overload_price: Of a unit of demand, or None if no route is ever overloaded.
        directed: None if each distance is the same both ways.
        one_tree: What the terminals of tours are computed from, or None unless it is a tour.
    """

    distances: Table
    neighbours: Table
    demands: Int32[Array, " nodes"]
    x: Int32[Array, " nodes"]
    y: Int32[Array, " nodes"]
    nearest: Int32[Array, " nodes"]
    focus_radius: Int32[Array, " nodes"]
    customers: Scalar
    capacity: Scalar
    route_slots: Scalar
    limit: RouteLimit | None
    scales: Scales
    controls: Controls
    overload_price: Float32[Array, ""] | None = None
    directed: Scalar | None = None
    one_tree: OneTree | None = None

    @property
    def nodes(self) -> int:
        """Their number, with the depot and the padding."""
        return self.x.shape[-1]

    @property
    def is_directed(self) -> bool:
        """Whether a distance may depend on its direction. This is known while JAX traces."""
        return self.directed is not None

    @property
    def is_tour(self) -> bool:
        """Whether there is one route and no capacity. This too is known while JAX traces."""
        return self.one_tree is not None

    def distance(self, a: Ends, b: Ends, forward: Forward = True) -> Int32[Array, "*edges"]:
        """From a to b or, where not `forward`, from b to a."""
        if self.is_directed and forward is not True:
            a, b = (b, a) if forward is False else (jnp.where(forward, a, b), jnp.where(forward, b, a))
        return take(self.distances, a * self.nodes + b)

    def nearness(self, a: Ends, b: Ends) -> Int32[Array, "*edges"]:
        """The shorter of the two ways."""
        return jnp.minimum(self.distance(a, b), self.distance(b, a)) if self.is_directed else self.distance(a, b)

    def skew(self, a: Ends, b: Ends) -> Int32[Array, "*edges"]:
        """How much longer the way from a to b is than the way back."""
        return self.distance(a, b) - self.distance(b, a)

    def neighbours_of(self, node: Scalar, count: int) -> Int32[Array, " count"]:
        """`[count]`: a node's nearest customers, up to 16."""
        return take_run(self.neighbours, node * NEIGHBOURS, count)
