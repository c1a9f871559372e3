"""A pool's two programs, which have no loop or conditional.

In a round, every lane goes on to its next move. In a ranking, lanes go on to their next iterations.

Without loops or conditionals, the host never waits inside a round, and XLA can make it one CUDA graph. A round does
three things, in `search.wide`:

1. It plans the next few visits, supposing that none finds a move. Their penalties are not yet written, so each visit
   adds those before it as it reads.
2. It evaluates all three operators for all visits, in tiles: arrays of candidates, most of them masked.
3. It takes the visits up to the first move, with their counts, work and penalties, and makes the move. If a tile had no
   room for all of a visit's candidates, a bookmark tells the next round how many of them have failed.

A ranking follows every second round. Its interpreter computes every function at every node, so a pool is compiled with
the further functions, and with depths past 8, only if one of its rules needs them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.rules.language import Language, guides_of
from jaxgls.rules.tiers import Extent
from jaxgls.search.acceptance import conclude
from jaxgls.search.lane import Context, Lane, Setup, Stage, Tables, Write, new_tables, seeded
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.perturbation import rank
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.ranker import Ranker
from jaxgls.search.settings import MAX_ITERATIONS
from jaxgls.search.steps import concludes_next, with_visit_charged
from jaxgls.search.wide.sharing import no_bookmark
from jaxgls.search.wide.turns import take_turns
from jaxgls.search.wide.width import width_for
from jaxgls.xla.arrays import Index, Scalar, Tree, View, choose, count, iota
from jaxgls.xla.bundles import Bundled, bundled
from jaxgls.xla.flat_gathers import flat_gathers

# Ranking a lane costs more than its round, and is due once in 30 to 40 rounds. So a group has one place for it.
RANKING_GROUP, ROUNDS_A_RANKING = 8, 2
MAX_ENTRIES = 2**31 - 1  # tables are indexed with 32 bits
SCATTERED_FROM = 1 << 19  # entries of an array: copying so many takes as long as launching one more kernel

Slots = Int32[Array, " groups"]


class Tally(NamedTuple):
    """Sums over the rounds of one launch."""

    busy: Scalar  # lanes with a search
    queued: Scalar  # lanes that had to leave the ranking to another of their group


class Pool(NamedTuple):
    """Leaves have a first axis of lanes, except the tables, which are flat, and the tally."""

    states: Bundled  # of the lanes and their bookmarks
    tables: Tables
    rankers: Ranker
    instances: Int32[Array, " lanes"]  # rows of the problems, which are stacked over instances
    tally: Tally

    @property
    def lanes(self) -> Lane:
        return self.states.opened()[0]


def pool_of(language: Language, lanes: Lane, rankers: Ranker, instances: Int32[Array, " lanes"]) -> Pool:
    """Return a pool of these lanes, with no penalties."""
    size, positions = lanes.tour.nodes.shape
    tables = new_tables(language, lanes.tour.position.shape[1], positions, size)
    states = _bundled_states(lanes, jnp.tile(no_bookmark(), (size, 1, 1)))
    return Pool(states, tables, rankers, instances, Tally(jnp.int32(0), jnp.int32(0)))


def _bundled_states(lanes: Lane, bookmarks: Int32[Array, "lanes operators 2"]) -> Bundled:
    """Each array takes a kernel to write. So the small ones are one, as are those that last for a whole iteration."""
    small = jax.tree.map(lambda leaf: "small" if leaf[0].size <= 32 else "", (lanes, bookmarks))
    lasting = partial(jax.tree.map, lambda name: name or "lasting")
    names = small[0]._replace(
        **{field: lasting(getattr(small[0], field)) for field in ("accepted", "best", "history")},
        perturbation=small[0].perturbation._replace(edge_nodes="lasting"),
    )
    return bundled((lanes, bookmarks), (names, small[1]))


def rows(tree: Tree, index: Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip", wrap_negative_indices=False), tree)


def next_round(language: Language, extent: Extent | None, pool: Pool, problems: Problem) -> Pool:
    size, (lanes, bookmarks) = len(pool.instances), pool.states.opened()
    busy, width = pool.tally.busy + _sum(lanes.stage != Stage.DONE), width_for(size)
    lanes, bookmarks, raised = in_lanes(
        language, extent, problems, partial(take_turns, width=width), pool, None, lanes, bookmarks
    )
    write = Write(raised.entries.ravel(), raised.penalties.astype(jnp.uint8).reshape(-1, 1))
    pool = written(pool, "penalties", jnp.repeat(iota(size), width.picks), write.start >= 0, write)
    states = pool.states.like((lanes, bookmarks), kept="lasting")
    return pool._replace(states=states, tally=pool.tally._replace(busy=busy))


def next_ranking(language: Language, extent: Extent | None, pool: Pool, problems: Problem) -> Pool:
    in_slots = partial(in_lanes, language, extent, problems)
    lanes = pool.lanes
    is_waiting = (lanes.stage != Stage.DONE) & in_slots(concludes_next, pool, None, lanes)
    slots = _furthest_behind(jnp.where(is_waiting, lanes.iteration, MAX_ITERATIONS))
    is_due, (lanes, bookmarks) = rows(is_waiting, slots), rows(pool.states, slots).opened()
    lanes, write = in_slots(concluded, pool, slots, lanes)
    pool = written(pool, "penalties", slots, is_due, write)
    lanes, write = in_slots(_rank, pool, slots, lanes)
    pool = written(pool, "features", slots, is_due, write)
    states = jax.tree.map(partial(_with_rows, slots, is_due), pool.states, pool.states.like((lanes, bookmarks)))
    queued = pool.tally.queued + ROUNDS_A_RANKING * (_sum(is_waiting) - _sum(is_due))
    return pool._replace(states=states, tally=pool.tally._replace(queued=queued))


def in_lanes(
    language: Language,
    extent: Extent | None,
    problems: Problem,
    step: Callable[..., Any],
    pool: Pool,
    slots: Slots | None,
    *states: Any,
) -> Any:
    """`step(context, *state)` for the lanes in these slots, or for all.

    Without an extent, lanes take turns and run loops, which suits a CPU.
    """
    size, setup = len(pool.instances), Setup(language, Scanner() if extent is None else Tiles())

    # A guide's matrices are too large to be copied out for each lane.
    guides = {name: values for name, values in pool.rankers.data.items() if name in guides_of(language)}
    others = {name: values for name, values in pool.rankers.data.items() if name not in guides}

    def in_lane(slot: Index, ranker: Ranker, instance: Index, lane: Lane, *rest: Any) -> Any:
        tables = Tables(*(View(table, slot * (len(table) // size)) for table in pool.tables))  # type: ignore[arg-type]
        problem = seeded(_problem(problems, instance), lane)
        views = {name: View(matrices.ravel(), slot * problems.nodes**2) for name, matrices in guides.items()}
        return step(Context(setup, problem, ranker._replace(data=ranker.data | views), tables, extent), lane, *rest)

    every = iota(size), pool.rankers._replace(data=others), pool.instances
    chosen: Any = (*(every if slots is None else rows(every, slots)), *states)
    if extent is None:
        return lax.map(lambda arguments: in_lane(*arguments), chosen)
    with flat_gathers():
        return jax.vmap(in_lane)(*chosen)


def _sum(flags: Bool[Array, " lanes"]) -> Scalar:
    return jnp.sum(count(flags), dtype=jnp.int32)


def _furthest_behind(progress: Int32[Array, " lanes"]) -> Slots:
    """One lane of each group. Neighbours start in step, so are kept apart."""
    progress = progress.reshape(math.gcd(len(progress), RANKING_GROUP), -1)
    return lax.argmin(progress, 0, jnp.int32) * progress.shape[1] + iota(progress.shape[1])


def concluded(context: Context, lane: Lane) -> tuple[Lane, Write]:
    return conclude(context, with_visit_charged(context, lane))


def _rank(context: Context, lane: Lane) -> tuple[Lane, Write]:
    ranked, write = rank(context, lane)
    stage, ticks = choose(lane.stage == Stage.RANK, (ranked.stage, ranked.ticks), (lane.stage, lane.ticks))
    return ranked._replace(stage=stage, ticks=ticks), write


def _with_rows(slots: Slots, is_due: Bool[Array, " groups"], old: Array, new: Array) -> Array:
    if old.size >= SCATTERED_FROM:
        return old.at[jnp.where(is_due, slots, len(old))].set(new, mode="drop", wrap_negative_indices=False)
    times, ones = len(old) // len(slots), [1] * (old.ndim - 1)
    is_new = jnp.tile(jnp.where(is_due, slots, -1), times) == iota(len(old))
    return jnp.where(is_new.reshape(-1, *ones), jnp.tile(new, (times, *ones)), old)


def _problem(problems: Problem, instance: Index) -> Problem:
    small = rows(problems._replace(distances=None, neighbours=None), instance)  # type: ignore[arg-type]
    nodes = problems.nodes
    return small._replace(
        distances=View(jnp.ravel(problems.distances), instance * nodes * nodes),  # type: ignore[arg-type]
        neighbours=View(jnp.ravel(problems.neighbours), instance * nodes * NEIGHBOURS),  # type: ignore[arg-type]
    )


def written(pool: Pool, name: str, slots: Int32[Array, " batch"], is_due: Bool[Array, " batch"], write: Write) -> Pool:
    table = getattr(pool.tables, name)
    starts = jnp.where(is_due, slots * (len(table) // len(pool.instances)) + write.start, len(table))
    runs = lax.ScatterDimensionNumbers(
        update_window_dims=(1,), inserted_window_dims=(), scatter_dims_to_operand_dims=(0,)
    )
    table = lax.scatter(table, starts[:, None], write.values, runs, mode="drop")
    return pool._replace(tables=pool.tables._replace(**{name: table}))
