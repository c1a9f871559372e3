"""What a recorded search notes of one iteration. One that is not recorded is compiled without any of this."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32, Int32

from jaxgls.rules.language import Language
from jaxgls.search.features import feature_table
from jaxgls.search.lane import Context, Lane, Stage
from jaxgls.search.operators.costs import penalty_at, penalty_entry
from jaxgls.search.perturbation import edges_of, next_edge
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag, Scalar, count, put, take


class Pick(NamedTuple):
    edge: Scalar  # of the tour as it was ranked
    penalty: Scalar  # before this one
    priority: Scalar
    moves_left: Scalar


class Notes(NamedTuple):
    features: Float32[Array, "terminals edges"]  # all of them, whichever the rule reads
    picks: Int32[Array, "room 4"]
    penalties: Scalar  # how many of the picks are in use
    reached: Int32[Array, " positions"]  # the tour at the end of the descent
    is_accepted: Flag


def new_notes(language: Language, room: int, tour: Tour) -> Notes:
    features = jnp.zeros((len(language.terminals), len(tour.nodes) - 1), jnp.float32)
    return Notes(features, jnp.zeros((room, len(Pick._fields)), jnp.int32), jnp.int32(0), tour.nodes, jnp.bool_(False))


def _ranked(context: Context, lane: Lane, after: Lane, notes: Notes) -> Notes:
    language = context.setup.language
    every = jnp.ones(len(language.terminals), bool)
    features = feature_table(edges_of(context, lane), language, every, context.program.data)
    return notes._replace(features=features, penalties=jnp.int32(0))


def _penalised(context: Context, lane: Lane, after: Lane, notes: Notes) -> Notes:
    state, (edge, priority) = lane.perturbation, next_edge(lane.perturbation)
    entry = penalty_entry(context.problem, take(state.edge_nodes, edge), take(state.edge_nodes, edge + 1))
    pick = Pick(edge, penalty_at(context.tables.penalties, entry, ()), priority, state.moves_left)
    # An edge that was passed over is overwritten by the next.
    picks, is_penalised = put(notes.picks, notes.penalties, jnp.stack(pick)), after.stage == Stage.GUIDED
    return notes._replace(picks=picks, penalties=notes.penalties + count(is_penalised))


def _concluded(context: Context, lane: Lane, after: Lane, notes: Notes) -> Notes:
    return notes._replace(reached=lane.tour.nodes, is_accepted=(after.tour.nodes == lane.tour.nodes).all())


WITNESSES: dict[int, Callable[[Context, Lane, Lane, Notes], Notes]] = {
    Stage.RANK: _ranked,
    Stage.PENALISE: _penalised,
    Stage.CONCLUDE: _concluded,
}
