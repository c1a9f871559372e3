"""The jitted kernels that the `batched` driver launches on a device's pool of lanes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.drivers.gpu.rounds import Pool, Tally, next_ranking, next_round, pool_of, rows
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program
from jaxgls.rules.tiers import Extent
from jaxgls.search.lane import LaneOptions, Stage, new_lane
from jaxgls.search.prepare import Prepared
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import ranker_of
from jaxgls.xla.arrays import ZERO, Tree


class Entrants(NamedTuple):
    """Searches about to begin. Leaves have a first axis of searches."""

    instances: Int32[Array, " searches"]  # rows of the library: a `Prepared` stacked over instances
    programs: Program
    options: LaneOptions


class Status(NamedTuple):
    iterations: Int32[Array, " lanes"]  # -1 once done
    tally: Tally


def _new_pool(is_tiled: bool, library: Prepared, entrants: Entrants) -> Pool:
    language = entrants.programs.language
    lanes = jax.vmap(new_lane)(rows(library.tour, entrants.instances), entrants.options)
    rankers = jax.vmap(partial(ranker_of, language=language, is_tiled=is_tiled))(entrants.programs)
    return pool_of(language, lanes, rankers, entrants.instances)


@partial(jax.jit, static_argnums=(0, 1))
def empty_pool(is_tiled: bool, size: int, library: Prepared, program: Program) -> Pool:
    one = Entrants(ZERO, program, LaneOptions(ZERO, ZERO, ZERO))
    pool = _new_pool(is_tiled, library, jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), one))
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
def admit(is_tiled: bool, pool: Pool, library: Prepared, slots: Int32[Array, " batch"], entrants: Entrants) -> Pool:
    """Start new searches in these slots. Slots past the end are padding."""

    def with_rows(tree: Tree, new: Tree) -> Tree:
        return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop", wrap_negative_indices=False), tree, new)

    entered = _new_pool(is_tiled, library, entrants)
    penalties = jnp.reshape(pool.tables.penalties, (len(pool.instances), -1))  # type: ignore[arg-type]
    return pool._replace(
        tables=pool.tables._replace(penalties=with_rows(penalties, jnp.uint8(0)).ravel()),
        **{name: with_rows(getattr(pool, name), getattr(entered, name)) for name in ("states", "rankers", "instances")},
    )


@partial(jax.jit, donate_argnums=0)
def release(pool: Pool, slots: Int32[Array, " batch"]) -> tuple[Pool, Summary]:
    """End the searches in these slots, finished or not."""
    stage = pool.lanes.stage.at[slots].set(Stage.DONE.value, mode="drop")
    return _with_stages(pool, stage), jax.vmap(summarise)(rows(pool.states, slots).opened()[0])


@jax.jit
def status(pool: Pool) -> Status:
    return Status(jnp.where(pool.lanes.stage == Stage.DONE, -1, jnp.maximum(pool.lanes.iteration, 0)), pool.tally)
