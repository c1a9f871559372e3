"""Take a lane's turns up to its next move. All are evaluated at once, and those after the move are forgotten.

A turn that finds no move leaves the tour as it was, so each sees what it would see in a sequential search.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int32

from jaxgls.search import pending, work
from jaxgls.search.dials import wants_chain
from jaxgls.search.lane import Context, Lane
from jaxgls.search.operators.costs import Costs, penalty_at
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.table import OPERATORS, operators_of
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.perturbation import guided_costs
from jaxgls.search.steps import after_move
from jaxgls.search.tour import Move, no_move
from jaxgls.search.wide.moving import moved
from jaxgls.search.wide.plan import Lookahead, after_turn, plan_turns, raised_by
from jaxgls.search.wide.sharing import UNSERVED, Bookmark, SharedTiles
from jaxgls.search.wide.width import Width
from jaxgls.xla.arrays import Flag, Index, Scalar, choose, count, iota, take


class Visit(NamedTuple):
    move: Move
    counters: Int32[Array, " 2*operators"]
    ticks: Scalar
    is_whole: Flag


class Raised(NamedTuple):
    """Penalties for the driver to write."""

    entries: Int32[Array, " picks"]  # -1 for none
    penalties: Int32[Array, " picks"]


def take_turns(context: Context, lane: Lane, bookmark: Bookmark, width: Width) -> tuple[Lane, Bookmark, Raised]:
    """The lane must need SELECT, or it stays as it is. It still needs SELECT afterwards."""
    problem, plan, scanner = context.problem, plan_turns(context, lane, width), context.setup.scanner
    queues = tuple(operator.queue for operator in operators_of(problem))
    scanner = SharedTiles(width=width, queues=queues, bookmark=bookmark) if isinstance(scanner, Tiles) else scanner
    is_visit, turn = plan.turns.visits, iota(width.turns)
    visits = scanner.each(is_visit, partial(_visit, context, lane, plan, scanner), (turn, plan.turns.customer))

    def total(among: Bool[Array, "*#sums turns"], values: Int32[Array, "*#sums turns"]) -> Int32[Array, "*sums"]:
        return jnp.sum(jnp.where(among, values, 0), axis=-1, dtype=jnp.int32)

    ticks = jnp.where(plan.turns.is_due, work.visit_price(problem) + plan.turns.ticks, 0)
    ticks += jnp.where(is_visit, visits.ticks, 0)
    at_select = work.settle(problem, work.charge(lane, total(turn < turn[:, None], ticks) + work.visit_price(problem)))
    is_barred = plan.turns.is_due & (work.is_spent(at_select) | (is_visit & ~visits.is_whole))
    finds_move = is_visit & (visits.move.gain > 0)
    end = jnp.min(jnp.where(is_barred, turn, jnp.where(finds_move, turn + 1, width.turns)))
    is_taken = plan.turns.is_due & (turn < end)
    last = jnp.max(jnp.where(is_taken, turn, -1))
    if isinstance(scanner, SharedTiles):
        next_visit = jnp.min(jnp.where(is_visit & ~is_taken, turn, len(turn)))
        bookmark = jnp.where((is_taken & is_visit).any(), 0, bookmark) + scanner.failed_in(next_visit)

    lane = choose(last >= 0, after_turn(plan, lane, last), lane)
    lane = work.charge(lane, total(is_taken, ticks))
    lane = lane._replace(counters=lane.counters + total(is_taken & is_visit, visits.counters.T))
    has_move = (is_taken & finds_move).any()
    move = choose(has_move, jax.tree.map(lambda leaf: take(leaf, last), visits.move), no_move())
    tour, ends = moved(problem, lane.tour, move)
    owed = lane.pending | pending.only(len(lane.pending), ends)
    operators = sum(number * visits.counters[:, OPERATORS + number] for number in range(1, OPERATORS))
    mover = lane._replace(move=move, operator=take(operators, last))  # type: ignore[arg-type]
    after = after_move(context, mover, tour, owed)._replace(move=lane.move, operator=lane.operator)
    entries = raised_by(plan, last)
    raised = Raised(entries, penalty_at(context.tables.penalties, entries, tuple(entries)))
    lane = choose(has_move, after, lane._replace(tour=tour))  # without a move it is the same tour
    return work.settle(problem, lane), jnp.where(has_move, 0, bookmark), raised


def _visit(context: Context, lane: Lane, plan: Lookahead, scanner: Scanner, turn: Index, customer: Scalar) -> Visit:
    problem, is_guided = context.problem, plan.is_guided
    guidance = guided_costs(context, lane).guidance
    assert guidance is not None
    # With no weight and no packing, guided costs are the true ones. So one tile serves both parts of an iteration.
    unguided = guidance._replace(penalty_weight=jnp.int32(0), packing=jnp.float32(0))
    costs = Costs(problem, choose(is_guided, guidance, unguided), unwritten=tuple(raised_by(plan, turn)))
    move, moves, ticks = no_move(), [], jnp.int32(0)
    for operator in operators_of(problem):
        is_tried = (move.gain <= 0) & (operator.perturbs | ~is_guided)
        if operator.is_optional:
            is_tried &= is_guided | wants_chain(lane.dials, problem, lane.tour, lane.accepted, customer)
        find = partial(operator.find, costs if operator.perturbs else Costs(problem), lane.tour, customer, scanner)
        found = scanner.when(is_tried, find, no_move())
        guided, plain = (
            price.of(found.evaluated) for price in (operator.guided_price or operator.price, operator.price)
        )
        ticks += jnp.where(is_tried, jnp.where(is_guided, guided, plain), 0)
        move = choose(is_tried, found, move)
        moves.append(found)
    counters = jnp.stack([found.evaluated for found in moves] + [count(found.gain > 0) for found in moves])
    return Visit(move, counters, ticks, counters[:OPERATORS].max() < UNSERVED)
