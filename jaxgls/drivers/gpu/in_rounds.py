"""Searches and single iterations of many lanes as one program, with the loop over their rounds on the device."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32, UInt8

from jaxgls.base.errors import InputError
from jaxgls.drivers.gpu.rounds import MAX_ENTRIES, Pool, concluded, in_lanes, next_ranking, next_round, pool_of, written
from jaxgls.rules.language import Language
from jaxgls.rules.tiers import Extent, Tiers, extent_for
from jaxgls.search.lane import Lane, Stage
from jaxgls.search.notes import Ending, ending_of
from jaxgls.search.perturbation import rank
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import Ranker
from jaxgls.search.steps import concludes_next
from jaxgls.xla.arrays import Flag, iota

Penalties = UInt8[Array, "lanes entries"]


def searched(
    language: Language, problems: Problem, instances: Int32[Array, " lanes"], lanes: Lane, rankers: Ranker
) -> Lane:
    """Run new lanes to their ends. None waits for another to finish an iteration."""
    extent = _extent(rankers)

    def advance(pool: Pool) -> Pool:
        return next_ranking(language, extent, next_round(language, extent, pool, problems), problems)

    pool = _checked_pool(language, problems, instances, lanes, rankers)
    return lax.while_loop(lambda pool: (pool.lanes.stage != Stage.DONE).any(), advance, pool).lanes


def iterated(
    language: Language,
    problems: Problem,
    instances: Int32[Array, " lanes"],
    lanes: Lane,
    rankers: Ranker,
    penalties: Penalties,
    is_guided: bool,
) -> tuple[Lane, Penalties, Ending]:
    """Make one iteration in every lane: all rank their edges, make their rounds, and conclude."""
    extent = _extent(rankers)
    in_all = partial(in_lanes, language, extent, problems)
    pool = _checked_pool(language, problems, instances, lanes, rankers)
    pool = pool._replace(tables=pool.tables._replace(penalties=penalties.ravel()))
    if is_guided:
        lanes, features = in_all(rank, pool, None, lanes)
        states = pool.states.like((lanes, pool.states.opened()[1]))
        pool = pool._replace(states=states, tables=pool.tables._replace(features=features.values.ravel()))

    def has_visits_left(pool: Pool) -> Flag:
        return ~in_all(concludes_next, pool, None, pool.lanes).all()

    pool = lax.while_loop(has_visits_left, lambda pool: next_round(language, extent, pool, problems), pool)
    lanes, decay = in_all(concluded, pool, None, pool.lanes)
    tables = written(pool, "penalties", iota(len(instances)), jnp.ones(len(instances), bool), decay).tables
    return lanes, jnp.reshape(tables.penalties, penalties.shape), jax.vmap(ending_of)(pool.lanes, lanes)  # type: ignore[arg-type]


def _extent(rankers: Ranker) -> Extent:
    return extent_for(rankers.code) if isinstance(rankers.code, Tiers) else Extent()


def _checked_pool(
    language: Language, problems: Problem, instances: Int32[Array, " lanes"], lanes: Lane, rankers: Ranker
) -> Pool:
    entries = max(problems.nodes**2, len(language.terminals) * lanes.tour.nodes.shape[1])
    if len(instances) * entries > MAX_ENTRIES:
        raise InputError(
            f"{len(instances):,} lanes of {problems.nodes:,} nodes are more than 32 bits can index; run fewer at once"
        )
    return pool_of(language, lanes, rankers, instances)
