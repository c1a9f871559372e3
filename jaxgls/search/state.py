"""A search between two iterations, as a caller holds it who makes them one by one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32, Int32, UInt8

from jaxgls.search.bits import as_words
from jaxgls.search.dials import read_dials
from jaxgls.search.history import History, new_history
from jaxgls.search.lane import COUNTER_BITS, Lane, LaneOptions, Stage, new_lane
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.pending import Pending
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import neutral_dials
from jaxgls.search.settings import MAX_ITERATIONS
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Scalar


class State(NamedTuple):
    """A search between two iterations, from `init`, `step` or `with_solution`.

    Attributes:
        tour: The solution that the next iteration begins with.
        best: The cheapest so far.
        accepted: The one that the search goes back to if it does not keep the next result. It is `tour`, unless
            `with_solution` has put a dearer one there.
        penalties: `[nodes * nodes]`, at the higher node times `nodes` plus the lower.
        iteration: How many are complete.
        seed: Of the search's random choices.
        history: What the terminals `age` and `failures` are computed from.
        idle: Iterations since the search was last at its best solution.
        pending: A bit for each customer that the next descent must visit.
        counters: `[2, 6]`: the low and the high parts of `evaluated` and `executed`.
    """

    tour: Tour
    best: Tour
    accepted: Tour
    penalties: UInt8[Array, " entries"]
    iteration: Scalar
    seed: Scalar
    history: History
    idle: Scalar
    pending: Pending
    counters: Int32[Array, "2 2*operators"]

    @property
    def evaluated(self) -> Float32[Array, "*lanes 3"]:
        """`[3]`: for each operator, how many moves it has computed the gain of since the start."""
        return totals(self.counters)[..., :OPERATORS]

    @property
    def executed(self) -> Float32[Array, "*lanes 3"]:
        """`[3]`: how many moves each has made."""
        return totals(self.counters)[..., OPERATORS:]


def totals(counters: Int32[Array, "*lanes 2 counts"]) -> Float32[Array, "*lanes counts"]:
    """Join the low and the high parts of counters."""
    parts = counters.astype(jnp.float32)
    return parts[..., 1, :] * 2**COUNTER_BITS + parts[..., 0, :]


def first_state(tour: Tour, seed: Scalar) -> State:
    """Return the state before the first descent."""
    nodes = len(tour.position)
    return State(
        tour=tour,
        best=tour,
        accepted=tour,
        penalties=jnp.zeros(nodes * nodes, jnp.uint8),
        iteration=jnp.int32(-1),
        seed=jnp.asarray(seed, jnp.int32),
        history=new_history(nodes),
        idle=jnp.int32(0),
        pending=as_words(tour.position > 0),
        counters=jnp.zeros((2, 2 * OPERATORS), jnp.int32),
    )


def lane_of(problem: Problem, state: State, until: Scalar, is_guided: bool) -> Lane:
    """Return a lane that goes on from the state until so many iterations are complete. Its work counts from 0."""
    lane = new_lane(state.tour, LaneOptions(until, jnp.int32(MAX_ITERATIONS), state.seed))._replace(
        iteration=state.iteration,
        best=state.best,
        accepted=state.accepted,
        history=state.history,
        idle=state.idle,
        pending=state.pending,
        counters=state.counters[0],
        counter_carries=state.counters[1],
        dials=read_dials(problem, neutral_dials(), Tiles()),
    )
    if not is_guided:
        return lane
    stage = jnp.where(state.iteration < 0, Stage.SELECT, jnp.where(lane.may_go_on, Stage.RANK, Stage.DONE))
    return lane._replace(stage=stage.astype(jnp.int32))


def state_of(lane: Lane, penalties: UInt8[Array, " entries"]) -> State:
    return State(
        tour=lane.tour,
        best=lane.best,
        accepted=lane.accepted,
        penalties=penalties,
        iteration=lane.iteration,
        seed=lane.options.seed,
        history=lane.history,
        idle=lane.idle,
        pending=lane.pending,
        counters=jnp.stack([lane.counters, lane.counter_carries]),
    )
