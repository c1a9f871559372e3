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


class Problem(NamedTuple):
    """`nodes` is the padded size. Node 0 is the depot."""

    distances: Table  # [nodes * nodes], from the row's node to the column's
    neighbours: Table  # [nodes * NEIGHBOURS], nearest customers first
    demands: Int32[Array, " nodes"]
    x: Int32[Array, " nodes"]  # on a grid centred on the depot
    y: Int32[Array, " nodes"]
    nearest: Int32[Array, " nodes"]  # distance to the nearest customer
    focus_radius: Int32[Array, " nodes"]
    customers: Scalar
    capacity: Scalar
    route_slots: Scalar  # routes that may be used; the rest are padding
    limit: RouteLimit | None  # None compiles the checks away
    scales: Scales
    controls: Controls
    overload_price: Float32[Array, ""] | None = None  # of a unit of demand; None: no route is ever overloaded
    directed: Scalar | None = None  # None: each distance is the same both ways, which compiles the difference away

    @property
    def nodes(self) -> int:
        return self.demands.shape[-1]

    @property
    def is_directed(self) -> bool:
        return self.directed is not None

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
        return take_run(self.neighbours, node * NEIGHBOURS, count)
