"""The search as a state machine. Each step is a pure function of one lane; drivers only sequence them.

    RANK -> SELECT -> PENALISE -> GUIDED_CROSS -> GUIDED_CHAIN -> SELECT     perturbation
            SELECT -> LIN_KERNIGHAN -> CROSS -> CHAIN -> SELECT              descent
            SELECT -> CONCLUDE -> RANK or DONE

An operator that finds a move goes to APPLY instead, and from there to SELECT. A dial may skip CHAIN.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxgls.search import pending, work
from jaxgls.search.acceptance import conclude
from jaxgls.search.dials import wants_chain
from jaxgls.search.lane import OPERATORS, Context, Lane, Stage, Write
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.cross_exchange import cross_exchange
from jaxgls.search.operators.lin_kernighan import lin_kernighan
from jaxgls.search.operators.relocation_chain import relocation_chain
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.overload import toll_of
from jaxgls.search.perturbation import guided_costs, penalise, rank, refocused
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Move, Tour, apply_swap, cut_gaps, in_tour_order, mirrored
from jaxgls.search.trail import after_operator
from jaxgls.xla.arrays import Flag, Index, Scalar, count, iota


class Step(NamedTuple):
    run: Callable[[Context, Lane], tuple[Lane, Write | None]]
    writes: str | None = None  # the table that its Write goes to
    write_size: Callable[[Problem], int] | None = None  # None: the whole of the lane's table
    is_operator: bool = False  # so it changes no tour, and can read it and the problem through windows


def with_visit_charged(context: Context, lane: Lane) -> Lane:
    return work.settle(context.problem, work.charge(lane, work.visit_price(context.problem)))


def select(context: Context, lane: Lane) -> tuple[Lane, None]:
    """Whom to visit next: the penalised edge's other end, a new edge, or a customer that the descent owes."""
    lane, state = with_visit_charged(context, lane), lane.perturbation
    perturbing = state.goes_on
    customer, owed = lax.cond(
        perturbing, lambda: (state.other_end, lane.pending), lambda: pending.pop(lane.pending, lane.customer)
    )
    stage = jnp.where(
        perturbing,
        jnp.where(state.has_end, Stage.GUIDED_CROSS, Stage.PENALISE),
        jnp.where(customer > 0, Stage.LIN_KERNIGHAN, Stage.CONCLUDE),
    )
    selected = lane._replace(
        stage=jnp.where(work.is_spent(lane), Stage.CONCLUDE, stage).astype(jnp.int32),
        visits=lane.visits + 1,
        customer=customer,
        pending=owed,
        perturbation=state._replace(active=perturbing, other_end=jnp.int32(0)),
    )
    return selected, None


def concludes_next(context: Context, lane: Lane) -> Flag:
    """Whether `select` would end the iteration."""
    has_visit = lane.perturbation.goes_on | (lane.pending != 0).any()
    return ~has_visit | work.is_spent(with_visit_charged(context, lane))


def _try(operator: Callable[[Costs, Tour, Scalar, Sweeper], Move], guided: bool, otherwise: Stage) -> Step:
    def step(context: Context, lane: Lane) -> tuple[Lane, None]:
        costs = guided_costs(context, lane) if guided else Costs(context.problem)
        costs = costs._replace(toll=toll_of(context.problem, lane.strictness))
        move = operator(costs, lane.tour, lane.customer, context.setup.sweeper)
        number, found = jnp.int32(OPERATORS.index(operator.__name__)), move.gain > 0
        counter = iota(6) - number
        counted = jnp.where(counter == 0, move.evaluated, count(found & (counter == 3)))
        stage = jnp.where(found, Stage.APPLY, otherwise).astype(jnp.int32)
        if otherwise == Stage.CHAIN:
            wanted = wants_chain(lane.dials, context.problem, lane.tour, lane.accepted, lane.customer)
            stage = jnp.where(found | wanted, stage, Stage.SELECT.value)
        lane = work.charge(lane, work.operator_price(operator.__name__, guided, move.evaluated))
        return lane._replace(stage=stage, move=move, operator=number, counters=lane.counters + counted), None

    return Step(step, is_operator=True)


def apply(context: Context, lane: Lane) -> tuple[Lane, None]:
    def swap(index: Index, state: tuple[Tour, pending.Pending]) -> tuple[Tour, pending.Pending]:
        tour, owed = state
        made = in_tour_order(lane.move.swap(index))
        tour, gaps = apply_swap(context.problem, tour, made), cut_gaps(mirrored(made))
        return tour, pending.add(owed, tour.at(jnp.concatenate([gaps - 1, gaps])))  # new edges join the old ones' ends

    tour, owed = lax.fori_loop(jnp.int32(0), lane.move.swap_count, swap, (lane.tour, lane.pending))
    return after_move(context, lane, tour, owed), None


def after_move(context: Context, lane: Lane, tour: Tour, owed: pending.Pending) -> Lane:
    """`owed` includes both ends of every edge that the move has removed."""
    state = lane.perturbation
    # At the very cost that the iteration began with, the descent has undone the perturbation.
    undone = ~state.active & (tour.cost == lane.accepted.cost)
    if context.problem.overload_price is not None:
        undone &= tour.fits
    lane = lane._replace(
        stage=jnp.int32(Stage.SELECT),
        tour=tour,
        pending=jnp.where(undone, 0, owed),
        touched=lane.touched | owed,
        trail=after_operator(lane.trail, lane.operator),
        perturbation=refocused(context, state, lane.customer),
    )
    return work.charge(lane, work.move_price(context.problem, lane.move.swap_count))


STEPS = {
    Stage.RANK: Step(rank, "features"),
    Stage.SELECT: Step(select),
    Stage.PENALISE: Step(penalise, "penalties", lambda _: 1),
    Stage.GUIDED_CROSS: _try(cross_exchange, guided=True, otherwise=Stage.GUIDED_CHAIN),
    Stage.GUIDED_CHAIN: _try(relocation_chain, guided=True, otherwise=Stage.SELECT),
    Stage.LIN_KERNIGHAN: _try(lin_kernighan, guided=False, otherwise=Stage.CROSS),
    Stage.CROSS: _try(cross_exchange, guided=False, otherwise=Stage.CHAIN),
    Stage.CHAIN: _try(relocation_chain, guided=False, otherwise=Stage.SELECT),
    Stage.APPLY: Step(apply),
    Stage.CONCLUDE: Step(conclude, "penalties", lambda problem: problem.nodes),
}
