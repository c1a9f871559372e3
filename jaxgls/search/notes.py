"""What a recorded search notes of one iteration. One that is not recorded is compiled without any of this."""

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


class Ending(NamedTuple):
    """How an iteration ended. It is all that a caller who makes single steps is told."""

    reached: Int32[Array, " positions"]  # the tour at the end of the descent
    is_accepted: Flag

    def after(self, stage: int, context: Context, lane: Lane, stepped: Lane) -> "Ending":
        return ending_of(lane, stepped) if stage == Stage.CONCLUDE else self


def ending_of(lane: Lane, concluded: Lane) -> Ending:
    return Ending(lane.tour.nodes, (concluded.tour.nodes == lane.tour.nodes).all())


class Notes(NamedTuple):
    features: Float32[Array, "terminals edges"]  # all of them, whichever the rule reads
    picks: Int32[Array, "room 4"]
    penalties: Scalar  # how many of the picks are in use
    ending: Ending

    def after(self, stage: int, context: Context, lane: Lane, stepped: Lane) -> "Notes":
        """Return the notes once the step of this stage has turned `lane` into `stepped`."""
        if stage == Stage.RANK:
            return _ranked(context, lane, self)
        if stage == Stage.PENALISE:
            return _penalised(context, lane, stepped, self)
        return self._replace(ending=self.ending.after(stage, context, lane, stepped))


def new_notes(language: Language, room: int, tour: Tour) -> Notes:
    features = jnp.zeros((len(language.terminals), len(tour.nodes) - 1), jnp.float32)
    picks = jnp.zeros((room, len(Pick._fields)), jnp.int32)
    return Notes(features, picks, jnp.int32(0), Ending(tour.nodes, jnp.bool_(False)))


def _ranked(context: Context, lane: Lane, notes: Notes) -> Notes:
    language = context.setup.language
    every = jnp.ones(len(language.terminals), bool)
    features = feature_table(edges_of(context, lane), language, every, context.ranker.data)
    return notes._replace(features=features, penalties=jnp.int32(0))


def _penalised(context: Context, lane: Lane, after: Lane, notes: Notes) -> Notes:
    state, (edge, priority) = lane.perturbation, next_edge(lane.perturbation)
    entry = penalty_entry(context.problem, take(state.edge_nodes, edge), take(state.edge_nodes, edge + 1))
    pick = Pick(edge, penalty_at(context.tables.penalties, entry, ()), priority, state.moves_left)
    # An edge that was passed over is overwritten by the next.
    picks, is_penalised = put(notes.picks, notes.penalties, jnp.stack(pick)), after.stage == Stage.GUIDED
    return notes._replace(picks=picks, penalties=notes.penalties + count(is_penalised))
