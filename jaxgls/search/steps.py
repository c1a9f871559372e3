"""The search as a state machine. Each step is a pure function of one lane; drivers only sequence them.

    RANK -> SELECT -> PENALISE -> GUIDED -> SELECT     perturbation
            SELECT -> DESCENT -> SELECT                descent
            SELECT -> CONCLUDE -> RANK or DONE

GUIDED and DESCENT have a step for each operator. One that finds a move goes to APPLY, and from there to SELECT.
"""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxgls.search import pending, work
from jaxgls.search.acceptance import conclude
from jaxgls.search.dials import wants_chain
from jaxgls.search.lane import Context, Lane, Stage, Write
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.table import OPERATORS, Operator, Row
from jaxgls.search.overload import overload_penalty_of
from jaxgls.search.perturbation import guided_costs, penalise, rank, refocused
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour, apply_swap, cut_gaps, in_tour_order, mirrored
from jaxgls.search.trail import after_operator
from jaxgls.xla.arrays import Flag, Index, count, iota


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
        jnp.where(state.has_end, Stage.GUIDED, Stage.PENALISE),
        jnp.where(customer > 0, Stage.DESCENT, Stage.CONCLUDE),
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


def _try(number: int, operator: Operator, guided: bool, following: Operator | None) -> Step:
    price = operator.guided_price if guided else operator.price
    assert price is not None

    def step(context: Context, lane: Lane) -> tuple[Lane, None]:
        costs = guided_costs(context, lane) if guided else Costs(context.problem)
        costs = costs._replace(overload_penalty=overload_penalty_of(context.problem, lane.overload_factor))
        move = operator.find(costs, lane.tour, lane.customer, context.setup.scanner)
        counter, found = iota(2 * OPERATORS) - number, move.gain > 0
        counted = jnp.where(counter == 0, move.evaluated, count(found & (counter == OPERATORS)))
        stage = jnp.where(found, Stage.APPLY, lane.stage + 1 if following else Stage.SELECT).astype(jnp.int32)
        if following and following.is_optional and not guided:
            wanted = wants_chain(lane.dials, context.problem, lane.tour, lane.accepted, lane.customer)
            stage = jnp.where(found | wanted, stage, Stage.SELECT.value)
        lane = work.charge(lane, price.of(move.evaluated))
        return lane._replace(stage=stage, move=move, operator=jnp.int32(number), counters=lane.counters + counted), None

    return Step(step, is_operator=True)


def visit_steps(operators: Row, guided: bool) -> dict[int, Step]:
    """By stage."""
    tried = [operator for operator in operators if operator.perturbs or not guided]
    pairs = enumerate(zip_longest(tried, tried[1:]), Stage.GUIDED if guided else Stage.DESCENT)
    return {stage: _try(operators.index(operator), operator, guided, after) for stage, (operator, after) in pairs}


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


STEPS: dict[int, Step] = {
    Stage.RANK: Step(rank, "features"),
    Stage.SELECT: Step(select),
    Stage.PENALISE: Step(penalise, "penalties", lambda _: 1),
    Stage.APPLY: Step(apply),
    Stage.CONCLUDE: Step(conclude, "penalties", lambda problem: problem.nodes),
}
