"""The jitted kernels that the host launches on a device's pool of lanes.

Beside the pool lies a *library* of the instances that its lanes search: a `Prepared` that is stacked over rows.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.drivers.cache.stored_traces import trace_name, with_stored_trace
from jaxgls.drivers.gpu.rounds import ROUNDS_A_RANKING, Pool, Tally, next_ranking, next_round, pool_of, rows
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program
from jaxgls.rules.tiers import Extent
from jaxgls.search.lane import LaneOptions, Stage, new_lane
from jaxgls.search.prepare import Prepared
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import ranker_of
from jaxgls.search.wide.width import width_for
from jaxgls.xla.arrays import Index, Tree

ROUNDS_A_LAUNCH = 32  # each launch needs Python's lock, for which the cores' threads compete


class Entrants(NamedTuple):
    """Searches about to begin. Leaves have a first axis of searches."""

    instances: Int32[Array, " searches"]  # rows of the library
    programs: Program
    options: LaneOptions


class Status(NamedTuple):
    iterations: Int32[Array, " lanes"]  # -1 once done
    tally: Tally


def new_pool(is_tiled: bool, library: Prepared, entrants: Entrants) -> Pool:
    language = entrants.programs.language
    lanes = jax.vmap(new_lane)(rows(library.tour, entrants.instances), entrants.options)
    rankers = jax.vmap(partial(ranker_of, language=language, is_tiled=is_tiled))(entrants.programs)
    return pool_of(language, lanes, rankers, entrants.instances)


def empty(pool: Pool, library: Prepared) -> tuple[Pool, Prepared]:
    """Return a pool and a library of these shapes, with no search and no instance."""
    pool, library = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), (pool, library))
    return _with_stages(pool, jnp.full(len(pool.instances), Stage.DONE.value, jnp.int32)), library


def _with_stages(pool: Pool, stages: Int32[Array, " lanes"]) -> Pool:
    lanes, bookmarks = pool.states.opened()
    return pool._replace(states=pool.states.like((lanes._replace(stage=stages), bookmarks), kept="lasting"))


@partial(jax.jit, donate_argnums=0)
def shelve(library: Prepared, row: Index, prepared: Prepared) -> Prepared:
    return jax.tree.map(lambda leaves, leaf: lax.dynamic_update_index_in_dim(leaves, leaf, row, 0), library, prepared)


@partial(jax.jit, static_argnums=(0, 1, 2), donate_argnums=3)
def run_rounds(
    language: Language, extent: Extent | None, platform: str, pool: Pool, problems: Problem
) -> tuple[Pool, Status]:
    """Make `ROUNDS_A_LAUNCH` rounds with their rankings. Loops of a fixed length do not wait for the host."""

    def rounds(pool: Pool, problems: Problem) -> Pool:
        def up_to_a_ranking(_: Index, pool: Pool) -> Pool:
            pool = lax.fori_loop(
                0, ROUNDS_A_RANKING, lambda _, pool: next_round(language, extent, pool, problems), pool
            )
            return next_ranking(language, extent, pool, problems)

        return lax.fori_loop(0, ROUNDS_A_LAUNCH // ROUNDS_A_RANKING, up_to_a_ranking, pool)

    name = trace_name("rounds", language, extent, width_for(len(pool.instances)))
    pool = pool._replace(tally=jax.tree.map(jnp.zeros_like, pool.tally))
    pool = with_stored_trace(rounds, name, pool, pool, problems, platform=platform)
    return pool, Status(jnp.where(pool.lanes.stage == Stage.DONE, -1, jnp.maximum(pool.lanes.iteration, 0)), pool.tally)


@partial(jax.jit, static_argnums=0, donate_argnums=1)
def admit(is_tiled: bool, pool: Pool, library: Prepared, slots: Int32[Array, " batch"], entrants: Entrants) -> Pool:
    """Start new searches in these slots. Slots past the end are padding."""

    def with_rows(tree: Tree, new: Tree) -> Tree:
        return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop", wrap_negative_indices=False), tree, new)

    entered = new_pool(is_tiled, library, entrants)
    penalties = jnp.reshape(pool.tables.penalties, (len(pool.instances), -1))  # type: ignore[arg-type]
    return pool._replace(
        tables=pool.tables._replace(penalties=with_rows(penalties, jnp.uint8(0)).ravel()),
        states=with_rows(pool.states, entered.states),
        rankers=with_rows(pool.rankers, entered.rankers),
        instances=with_rows(pool.instances, entered.instances),
    )


@partial(jax.jit, donate_argnums=0)
def release(pool: Pool, slots: Int32[Array, " batch"]) -> tuple[Pool, Summary]:
    """End the searches in these slots, finished or not."""
    stage = pool.lanes.stage.at[slots].set(Stage.DONE.value, mode="drop")
    return _with_stages(pool, stage), jax.vmap(summarise)(rows(pool.states, slots).opened()[0])
