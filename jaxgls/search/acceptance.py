"""The end of an iteration: keep its solution, go back to where it began, or return to the best."""

from functools import partial

import jax.numpy as jnp

from jaxgls.search.bits import as_flags, as_words
from jaxgls.search.history import remember
from jaxgls.search.lane import COUNTER_BITS, Context, Lane, Stage, Write
from jaxgls.search.operators.costs import packing_bonus
from jaxgls.search.overload import OverloadPenalty, next_overload_factor, overload_penalty_of
from jaxgls.search.perturbation import decay
from jaxgls.search.problem import Controls
from jaxgls.search.trail import after_iteration
from jaxgls.xla.arrays import Flag, choose, random_bits, take


def conclude(context: Context, lane: Lane) -> tuple[Lane, Write]:
    controls, is_first_descent = context.problem.controls, lane.iteration < 0
    is_best = is_first_descent | (lane.tour.cost - lane.best.cost < 0)
    is_late, overload_penalty = (
        lane.idle >= controls.patience,
        overload_penalty_of(context.problem, lane.overload_factor),
    )
    if overload_penalty is not None:
        is_best, is_late = lane.tour.fits & (is_best | ~lane.best.fits), is_late & lane.best.fits
    best, to_best = choose(is_best, lane.tour, lane.best), is_best | is_late
    is_kept = is_first_descent | (controls.keep_all > 0) | _is_acceptable(controls, overload_penalty, lane)
    tour = choose(to_best, best, choose(is_kept, lane.tour, lane.accepted))
    improved = is_first_descent | (lane.tour.cost - lane.accepted.cost < 0)
    concluded = lane._replace(
        iteration=lane.iteration + 1,
        tour=tour,
        accepted=tour,
        best=best,
        idle=jnp.where(to_best, 0, lane.idle + 1),
        touched=jnp.zeros_like(lane.touched),
        history=remember(lane.history, as_flags(lane.touched, context.problem.nodes), lane.iteration, improved),
        trail=after_iteration(lane.trail, lane.iteration, is_best & ~is_first_descent),
        counters=lane.counters & ((1 << COUNTER_BITS) - 1),
        counter_carries=lane.counter_carries + (lane.counters >> COUNTER_BITS),
    )
    if overload_penalty is not None:
        # At the new price, a move may now pay for any customer of an overloaded route.
        owed = as_words((tour.position > 0) & (take(tour.room, tour.route) < 0))
        concluded = concluded._replace(
            pending=owed, overload_factor=next_overload_factor(lane.overload_factor, ~tour.fits)
        )
    stage = jnp.where(concluded.may_go_on, Stage.RANK, Stage.DONE).astype(jnp.int32)
    return concluded._replace(stage=stage), decay(context, lane)


def _is_acceptable(controls: Controls, overload_penalty: OverloadPenalty | None, lane: Lane) -> Flag:
    """Worse by no more than a random threshold, with credit for less overload or for spare capacity in few routes."""
    worth = (
        partial(packing_bonus, controls.accepted_packing)
        if overload_penalty is None
        else lambda room: -overload_penalty.charge(room)
    )
    bonus = worth(lane.tour.room) - worth(lane.accepted.room)
    draw = random_bits(controls.seed, lane.iteration, 2).astype(jnp.float32)
    threshold = (draw * lane.dials.threshold).astype(jnp.int32)
    return lane.tour.cost - lane.accepted.cost - jnp.sum(bonus, dtype=jnp.int32) <= threshold
