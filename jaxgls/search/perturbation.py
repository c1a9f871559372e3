"""The steps that the rule steers: rank the edges, then penalise the one of highest utility.

A perturbation usually ends after m moves, where m is the setting `moves`. A k-th further move is made if the next
edge's utility is higher with the terminal `extra` at k / m than at 0, up to k = m. So `+ extra` doubles every
perturbation, and `+ extra * (0.6 - extra)` makes it half as long again.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float32, Int32

from jaxgls.search import work
from jaxgls.search.dials import read_dials
from jaxgls.search.features import Edges, feature_table, has_edge
from jaxgls.search.lane import Context, Lane, Perturbation, Stage, Write
from jaxgls.search.operators.costs import MAX_PENALTY, Costs, Guidance, penalty_at, penalty_entry
from jaxgls.search.problem import FIXED_UP_TO
from jaxgls.search.ranker import dial_values, values_of
from jaxgls.xla.arrays import Index, Scalar, count, first_maximum, iota, random_bits, take, take_run

INELIGIBLE = -(1 << 31)


def priority(utility: Float32[Array, "*edges"]) -> Int32[Array, "*edges"]:
    """Integers in the order NaN < -inf < finite < inf, all of them above INELIGIBLE."""
    bits = lax.bitcast_convert_type(utility, jnp.int32)
    magnitude = bits & 0x7FFFFFFF
    return jnp.where(magnitude > 0x7F800000, INELIGIBLE + 1, jnp.where(bits < 0, -magnitude, magnitude))


def edges_of(context: Context, lane: Lane) -> Edges:
    iteration = jnp.maximum(lane.iteration, 0)
    penalties, scanner = context.tables.penalties, context.setup.scanner
    return Edges(context.problem, lane.tour, lane.best, penalties, lane.history, iteration, scanner)


def _draw(context: Context, lane: Lane, purpose: int) -> Scalar:
    return random_bits(context.problem.controls.seed, lane.iteration, purpose)


def _utilities(context: Context, features: Float32[Array, "terminals edges"]) -> Float32[Array, " edges"]:
    return values_of(context.ranker, features, context.setup.language, context.extent)


def guided_costs(context: Context, lane: Lane) -> Costs:
    controls = context.problem.controls
    # Varying the weight keeps iterations that start from the same solution from repeating each other.
    drawn = (lane.dials.penalty_weight >> 3) * (1 + (_draw(context, lane, 0) & 15))
    weight = jnp.where(controls.fixed_weight > 0, lane.dials.penalty_weight, drawn)
    return Costs(context.problem, Guidance(context.tables.penalties, weight, controls.packing))


def rank(context: Context, lane: Lane) -> tuple[Lane, Write]:
    """Begin an iteration: every edge's features and its utility, and the dials."""
    language, controls = context.setup.language, context.problem.controls
    edges = edges_of(context, lane)
    features = feature_table(edges, language, context.ranker.uses, context.ranker.data)
    is_free = edges.real & (context.problem.distance(edges.tails, edges.heads) > FIXED_UP_TO)
    perturbation = Perturbation(
        active=jnp.bool_(True),
        edge_nodes=lane.tour.nodes,
        priorities=jnp.where(is_free, priority(_utilities(context, features)), INELIGIBLE),
        in_focus=jnp.ones_like(is_free),
        moves_left=controls.moves,
        extra_moves=jnp.where(context.ranker.extends, controls.moves, 0),
        penalties_left=controls.max_penalties,
        other_end=jnp.int32(0),
    )
    highest = take(features.ravel(), iota(len(features)) * len(edges.real) + first_maximum(perturbation.priorities))
    values = dial_values(context.ranker, highest[:, None], language, context.extent)
    dials = read_dials(context.problem, values, context.setup.scanner)
    ranked = lane._replace(stage=jnp.int32(Stage.SELECT), perturbation=perturbation, dials=dials)
    return work.charge(ranked, work.ranking_price(context)), Write(jnp.int32(0), features.ravel())


def next_edge(state: Perturbation) -> tuple[Index, Scalar]:
    """The eligible one of highest priority, and that."""
    eligible = jnp.where(state.in_focus, state.priorities, INELIGIBLE)
    edge = first_maximum(eligible)
    return edge, take(eligible, edge)


def penalise(context: Context, lane: Lane) -> tuple[Lane, Write]:
    """Penalise the eligible edge of highest utility, and make its ends the next customers to visit."""
    problem, state = context.problem, lane.perturbation
    edge, highest = next_edge(state)
    tail, head = take(state.edge_nodes, edge), take(state.edge_nodes, edge + 1)
    exhausted = highest == INELIGIBLE
    present = ~exhausted & has_edge(lane.tour, tail, head)  # a move since the ranking may have removed it

    entry = penalty_entry(problem, tail, head)
    old_penalty = penalty_at(context.tables.penalties, entry, context.unwritten)
    raised = jnp.minimum(old_penalty + 1, MAX_PENALTY)
    extra = context.setup.scanner.divide(
        *(moves.astype(jnp.float32) for moves in (1 - state.moves_left, problem.controls.moves))
    )
    plain, extended = _priorities_under(context, edge, state.priorities, raised, jnp.maximum(extra, 0))
    # Past its quota of moves, a perturbation goes on only if the rule values the edge more with the extra move.
    declined = present & (state.moves_left <= 0) & (extended <= plain)
    present &= ~declined
    penalty, new_priority = jnp.where(present, raised, old_penalty), jnp.where(present, plain, INELIGIBLE)
    tail_first = (head == 0) | ((tail > 0) & (((_draw(context, lane, 1) + state.penalties_left) & 1) == 0))
    state = state._replace(
        priorities=context.setup.scanner.put(state.priorities, edge, new_priority),
        penalties_left=jnp.where(exhausted | declined, 0, state.penalties_left - count(present)),
        other_end=jnp.where(present, jnp.where(tail_first, head, tail), 0),
    )
    lane = lane._replace(
        stage=jnp.where(present, Stage.GUIDED, Stage.SELECT).astype(jnp.int32),
        customer=jnp.where(tail_first, tail, head),
        perturbation=state,
    )
    return work.charge(lane, work.penalty_price(context)), Write(entry, penalty.astype(jnp.uint8)[None])


def refocused(context: Context, state: Perturbation, customer: Scalar) -> Perturbation:
    """After a move from this customer."""
    problem, nodes = context.problem, state.edge_nodes
    state = state._replace(moves_left=state.moves_left - count(state.active))

    def edges_near() -> Bool[Array, " edges"]:
        near = (nodes > 0) & (problem.nearness(customer, nodes) <= take(problem.focus_radius, customer))
        return near[:-1] | near[1:]

    return state._replace(in_focus=context.setup.scanner.when(state.may_penalise, edges_near, state.in_focus))


def _priorities_under(
    context: Context, edge: Scalar, priorities: Int32[Array, " edges"], penalty: Scalar, extra: Float32[Array, ""]
) -> Int32[Array, "2"]:
    """One edge's utility at its new penalty, without `extra` and with it. Other features stay as they were ranked."""
    if not context.ranker.has_program:  # given utilities hold for the whole iteration
        return jnp.full(2, take(priorities, edge))
    language = context.setup.language
    rows = iota(len(language.terminals))
    features = take(context.tables.features, rows * len(priorities) + edge)
    features = jnp.where(rows == language.terminal_names.index("penalty"), penalty.astype(jnp.float32), features)
    is_extra = (rows == language.terminal_names.index("extra"))[:, None] & (iota(2) == 1)
    return priority(_utilities(context, jnp.where(is_extra, extra, features[:, None])))


def decay(context: Context, lane: Lane) -> Write:
    """Fade the penalties of one customer's row. Rows take turns, so no step touches the whole table."""
    problem = context.problem
    start = (1 + jnp.maximum(lane.iteration, 0) % problem.customers) * problem.nodes
    row = take_run(context.tables.penalties, start, problem.nodes).astype(jnp.int32)
    return Write(start, ((row * problem.controls.penalty_kept) >> 8).astype(jnp.uint8))
