"""The jitted kernels that the `batched` driver launches on a device's pool of lanes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.drivers.gpu.rounds import Pool, Tally, bundled_states, next_ranking, next_round, rows
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program
from jaxgls.rules.tiers import Extent, tiers_of
from jaxgls.search.lane import LaneOptions, Stage, new_lane, new_tables
from jaxgls.search.prepare import Prepared
from jaxgls.search.problem import Problem
from jaxgls.search.wide.sharing import no_bookmark
from jaxgls.xla.arrays import ZERO, Tree


class Entrants(NamedTuple):
    """Searches about to begin. Leaves have a first axis of searches."""

    instances: Int32[Array, " searches"]  # rows of the library: a `Prepared` stacked over instances
    programs: Program
    options: LaneOptions


class Status(NamedTuple):
    iterations: Int32[Array, " lanes"]  # -1 once done
    tally: Tally


def new_pool(language: Language, library: Prepared, entrants: Entrants) -> Pool:
    lanes = jax.vmap(new_lane)(rows(library.tour, entrants.instances), entrants.options)
    tables = new_tables(language, library.problem.nodes, library.tour.nodes.shape[1], len(entrants.instances))
    tiers = jax.vmap(partial(tiers_of, language=language))(entrants.programs)
    bookmarks, tally = jnp.tile(no_bookmark(), (len(entrants.instances), 1, 1)), Tally(jnp.int32(0), jnp.int32(0))
    return Pool(bundled_states(lanes, bookmarks), tables, entrants.programs, tiers, entrants.instances, tally)


@partial(jax.jit, static_argnums=(0, 1))
def empty_pool(language: Language, size: int, library: Prepared, program: Program) -> Pool:
    one = Entrants(ZERO, program, LaneOptions(ZERO, ZERO, ZERO))
    pool = new_pool(language, library, jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), one))
    return _with_stages(pool, jnp.full(size, Stage.DONE.value, jnp.int32))


def _with_stages(pool: Pool, stages: Int32[Array, " lanes"]) -> Pool:
    lanes, bookmarks = pool.states.opened()
    return pool._replace(states=pool.states.like((lanes._replace(stage=stages), bookmarks), kept="lasting"))


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def run_round(language: Language, extent: Extent | None, pool: Pool, problems: Problem) -> Pool:
    return next_round(language, extent, pool, problems)


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def run_ranking(language: Language, extent: Extent | None, pool: Pool, problems: Problem) -> Pool:
    return next_ranking(language, extent, pool, problems)


@partial(jax.jit, static_argnums=0, donate_argnums=1)
def admit(language: Language, pool: Pool, library: Prepared, slots: Int32[Array, " batch"], entrants: Entrants) -> Pool:
    """Start new searches in these slots. Slots past the end are padding."""

    def with_rows(tree: Tree, new: Tree) -> Tree:
        return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop", wrap_negative_indices=False), tree, new)

    entered = new_pool(language, library, entrants)
    penalties = jnp.reshape(pool.tables.penalties, (len(pool.instances), -1))  # type: ignore[arg-type]
    return pool._replace(
        tables=pool.tables._replace(penalties=with_rows(penalties, jnp.uint8(0)).ravel()),
        **{
            name: with_rows(getattr(pool, name), getattr(entered, name))
            for name in ("states", "programs", "tiers", "instances")
        },
    )


@partial(jax.jit, donate_argnums=0)
def release(pool: Pool, slots: Int32[Array, " batch"]) -> tuple[Pool, Summary]:
    """End the searches in these slots, finished or not."""
    stage = pool.lanes.stage.at[slots].set(Stage.DONE.value, mode="drop")
    return _with_stages(pool, stage), jax.vmap(summarise)(rows(pool.states, slots).opened()[0])


@jax.jit
def status(pool: Pool) -> Status:
    return Status(jnp.where(pool.lanes.stage == Stage.DONE, -1, jnp.maximum(pool.lanes.iteration, 0)), pool.tally)
