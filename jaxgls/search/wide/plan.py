"""A lane's next few turns, supposing that none finds a move. A turn runs from one SELECT to the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search import pending
from jaxgls.search.lane import Context, Lane, Perturbation, Stage
from jaxgls.search.perturbation import penalise
from jaxgls.search.wide.width import Width
from jaxgls.xla.arrays import Flag, Index, choose, iota, take


class Turns(NamedTuple):
    is_due: Bool[Array, "*turns"]
    visits: Bool[Array, "*turns"]  # not if its pick is gone from the tour, or declined
    customer: Int32[Array, "*turns"]
    other_end: Int32[Array, "*turns"]  # that it leaves to the next turn
    ticks: Int32[Array, "*turns"]  # for its pick


class Lookahead(NamedTuple):
    is_guided: Flag
    turns: Turns
    raised: Int32[Array, " picks"]  # entries of the penalty table; -1 for none
    perturbations: list[Perturbation]  # before any pick, and after each


def plan_turns(context: Context, lane: Lane, width: Width) -> Lookahead:
    is_running, state, zero = lane.stage == Stage.SELECT, lane.perturbation, jnp.int32(0)
    turns, perturbations = [Turns(state.has_end, state.has_end, state.other_end, zero, zero)], [state]
    for _ in range(width.picks):
        is_due = perturbations[-1].may_penalise
        picked, write = penalise(context, lane._replace(perturbation=perturbations[-1], ticks=zero))
        is_raised, other_end = is_due & (picked.stage == Stage.GUIDED), picked.perturbation.other_end
        has_end = is_raised & (other_end > 0)
        turns.append(Turns(is_due, is_raised, picked.customer, other_end, picked.ticks))
        turns.append(Turns(has_end, has_end, other_end, zero, zero))
        perturbations.append(picked.perturbation)
        context = context._replace(unwritten=(*context.unwritten, jnp.where(is_raised, write.start, -1)))

    is_guided, owed = state.goes_on, pending.upcoming(lane.pending, lane.customer, width.turns)
    descent = Turns(owed > 0, owed > 0, owed, jnp.zeros_like(owed), jnp.zeros_like(owed))
    chosen = choose(is_guided, jax.tree.map(lambda *leaves: jnp.stack(leaves), *turns), descent)
    chosen = chosen._replace(is_due=chosen.is_due & is_running, visits=chosen.visits & is_running)
    return Lookahead(is_guided, chosen, jnp.stack(context.unwritten), perturbations)


def raised_by(plan: Lookahead, turn: Index) -> Int32[Array, " picks"]:
    """The entries that this turn and those before it raise."""
    return jnp.where(plan.is_guided & (2 * iota(len(plan.raised)) < turn), plan.raised, -1)


def after_turn(plan: Lookahead, lane: Lane, turn: Index) -> Lane:
    """The lane that has taken the turns up to this one, with their visits not yet counted."""
    state = plan.perturbations[0]
    for pick, picked in enumerate(plan.perturbations[1:]):
        state = choose(plan.is_guided & (2 * pick < turn), picked, state)
    popped = jnp.where(~plan.is_guided & (iota(len(plan.turns.customer)) <= turn), plan.turns.customer, 0)
    return lane._replace(
        customer=take(plan.turns.customer, turn),
        pending=lane.pending & ~pending.only(len(lane.pending), popped),
        perturbation=state._replace(active=plan.is_guided, other_end=take(plan.turns.other_end, turn)),
    )
