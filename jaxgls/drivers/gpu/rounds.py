"""A round: every lane of a pool goes on to its next move, in one program with no loop or conditional."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int32

from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program
from jaxgls.rules.tiers import Tiers
from jaxgls.search.acceptance import conclude
from jaxgls.search.lane import Context, Lane, Setup, Stage, Tables, Write, seeded
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.perturbation import rank
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.steps import select
from jaxgls.search.wide.turns import take_turns
from jaxgls.xla.arrays import Index, Scalar, Tree, View, choose, count, iota
from jaxgls.xla.flat_gathers import flat_gathers

# Ranking costs as much as the rest of a round, and a lane needs it in one round of 30 to 40. So many lanes share it.
RANKING_GROUP = 8


class Tally(NamedTuple):
    """Sums over rounds, which wrap around."""

    busy: Scalar  # lanes with a search
    queued: Scalar  # lanes that had to leave the ranking to another of their group


class Pool(NamedTuple):
    """Leaves have a first axis of lanes, except the tables, which are flat, and the tally."""

    lanes: Lane
    tables: Tables
    programs: Program
    tiers: Tiers
    instances: Int32[Array, " lanes"]  # rows of the problems, which are stacked over instances
    tally: Tally


def rows(tree: Tree, index: Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip", wrap_negative_indices=False), tree)


def next_round(language: Language, depth: int | Scalar | None, pool: Pool, problems: Problem) -> Pool:
    """`depth` is at least that of every rule. With None, lanes take turns and run loops, which suits a CPU."""
    size, setup = len(pool.instances), Setup(language, Sweeper() if depth is None else Tiles())

    def in_lanes(step: Callable[[Context, Lane], Any], pool: Pool, slots: Int32[Array, " batch"] | None = None) -> Any:
        def in_lane(slot: Index, lane: Lane, program: Program, tiers: Tiers, instance: Index) -> Any:
            tables = Tables(*(View(table, slot * (len(table) // size)) for table in pool.tables))  # type: ignore[arg-type]
            problem = seeded(_problem(problems, instance), lane)
            return step(Context(setup, problem, program, tables, None if depth is None else (tiers, depth)), lane)

        every = iota(size), pool.lanes, pool.programs, pool.tiers, pool.instances
        chosen = every if slots is None else rows(every, slots)
        if depth is None:
            return lax.map(lambda arguments: in_lane(*arguments), chosen)
        with flat_gathers():
            return jax.vmap(in_lane)(*chosen)

    slots = _first_to_rank(pool.lanes)
    pool = _with_ranking(pool, slots, *in_lanes(rank, pool, slots))
    tally = _sum(pool.lanes.stage != Stage.DONE), _sum(pool.lanes.stage == Stage.RANK)

    lanes, raised = in_lanes(take_turns, pool)
    write = Write(raised.entries.ravel(), raised.penalties.astype(jnp.uint8).reshape(-1, 1))
    slots = jnp.repeat(iota(size), raised.entries.shape[1])
    pool = _written(pool._replace(lanes=lanes), "penalties", slots, write.start >= 0, write)

    lanes, is_concluded, write = in_lanes(_conclude_if_due, pool)
    pool = _written(pool._replace(lanes=lanes), "penalties", iota(size), is_concluded, write)
    return pool._replace(tally=Tally(*map(jnp.add, pool.tally, tally)))


def _sum(flags: Bool[Array, " lanes"]) -> Scalar:
    return jnp.sum(count(flags), dtype=jnp.int32)


def _first_to_rank(lanes: Lane) -> Int32[Array, " groups"]:
    """Of each group, the lane that needs it and is furthest behind. Neighbours start in step, so are kept apart."""
    progress = jnp.where(lanes.stage == Stage.RANK, lanes.iteration, jnp.iinfo(jnp.int32).max)
    progress = progress.reshape(math.gcd(len(progress), RANKING_GROUP), -1)
    return lax.argmin(progress, 0, jnp.int32) * progress.shape[1] + iota(progress.shape[1])


def _with_ranking(pool: Pool, slots: Int32[Array, " groups"], ranked: Lane, write: Write) -> Pool:
    size, is_due = len(pool.instances), pool.lanes.stage == Stage.RANK
    changed = {name: getattr(ranked, name) for name in ("stage", "perturbation", "dials", "ticks")}
    chosen, changed = jax.tree.map(
        lambda leaf: jnp.tile(leaf, (size // len(slots), *[1] * (leaf.ndim - 1))), (slots, changed)
    )
    lanes = jax.vmap(lambda is_ranked, lane, changed: choose(is_ranked, lane._replace(**changed), lane))(
        is_due & (chosen == iota(size)), pool.lanes, changed
    )
    return _written(pool._replace(lanes=lanes), "features", slots, rows(is_due, slots), write)


def _conclude_if_due(context: Context, lane: Lane) -> tuple[Lane, Bool[Array, ""], Write]:
    selected, _ = select(context, lane)
    is_due = (lane.stage == Stage.SELECT) & (selected.stage == Stage.CONCLUDE)
    concluded, write = conclude(context, selected)
    return choose(is_due, concluded, lane), is_due, write


def _problem(problems: Problem, instance: Index) -> Problem:
    small = rows(problems._replace(distances=None, neighbours=None), instance)  # type: ignore[arg-type]
    nodes = problems.nodes
    return small._replace(
        distances=View(jnp.ravel(problems.distances), instance * nodes * nodes),  # type: ignore[arg-type]
        neighbours=View(jnp.ravel(problems.neighbours), instance * nodes * NEIGHBOURS),  # type: ignore[arg-type]
    )


def _written(pool: Pool, name: str, slots: Int32[Array, " batch"], is_due: Bool[Array, " batch"], write: Write) -> Pool:
    table = getattr(pool.tables, name)
    starts = jnp.where(is_due, slots * (len(table) // len(pool.instances)) + write.start, len(table))
    runs = lax.ScatterDimensionNumbers(
        update_window_dims=(1,), inserted_window_dims=(), scatter_dims_to_operand_dims=(0,)
    )
    table = lax.scatter(table, starts[:, None], write.values, runs, mode="drop")
    return pool._replace(tables=pool.tables._replace(**{name: table}))
