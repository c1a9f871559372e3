"""Many lanes on one device, and the jitted kernels that the `batched` driver launches on them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.arrays import ZERO, Index, Scalar, Tree, View, iota
from jaxgls.drivers.jobs import Summary, summarise
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Context, Lane, Orders, Setup, Stage, Tables, Write, new_lane, new_tables, seeded
from jaxgls.search.operators.sweep import Sweeper
from jaxgls.search.prepare import Prepared
from jaxgls.search.problem import NEIGHBOURS, Problem
from jaxgls.search.steps import STEPS

LANE_AXIS = "lanes"
CPU_WIDTH = 8  # lanes that loop in step; the longest loop among them sets the pace


class Tally(NamedTuple):
    """One row of `Pool.tallies`. The sums are over a step's launches, and wrap around."""

    waiting: Scalar  # lanes that needed the step
    served: Scalar
    computed: Scalar  # slots worked on, padding included
    turn: Index  # the lane with which the next batch begins


class Pool(NamedTuple):
    """Leaves have a first axis of lanes, except the tables, which are flat, and the tallies."""

    lanes: Lane
    tables: Tables
    programs: Program
    instances: Int32[Array, " lanes"]  # rows of the library: a `Prepared` stacked over instances
    tallies: Int32[Array, "stages 4"]


class Status(NamedTuple):
    iterations: Int32[Array, " lanes"]  # -1 once done
    tally: Tally  # each field by stage


class _Changing(NamedTuple):
    """The part of a pool that one step changes. A launch costs the host time for each array that it returns."""

    lanes: dict[str, Any]
    tables: dict[str, Array]
    tallies: Int32[Array, "stages 4"]

    def within(self, pool: Pool) -> Pool:
        lanes, tables = pool.lanes._replace(**self.lanes), pool.tables._replace(**self.tables)
        return pool._replace(lanes=lanes, tables=tables, tallies=self.tallies)


def _rows(tree: Tree, index: Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="clip", wrap_negative_indices=False), tree)


def _with_rows(tree: Tree, slots: Int32[Array, " batch"], rows: Tree) -> Tree:
    """Slots past the end are padding. Rows of None leave a leaf alone."""

    def update(new: Array | None, leaf: Array) -> Array:
        return leaf if new is None else leaf.at[slots].set(new, mode="drop", wrap_negative_indices=False)

    return jax.tree.map(update, rows, tree, is_leaf=lambda node: node is None)


@partial(jax.jit, static_argnums=(0, 1))
def empty_pool(language: Language, size: int, library: Prepared, program: Program) -> Pool:
    tour = _rows(library.tour, jnp.int32(0))
    idle = new_lane(tour, Orders(ZERO, ZERO, ZERO))._replace(stage=jnp.int32(Stage.DONE))
    lanes, programs = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *jnp.shape(leaf))), (idle, program))
    tallies = jnp.zeros((len(STEPS), len(Tally._fields)), jnp.int32)
    tables = new_tables(language, len(tour.position), len(tour.nodes), size)
    return Pool(lanes, tables, programs, jnp.zeros(size, jnp.int32), tallies)


def bytes_a_lane(language: Language, prepared: Prepared, program: Program) -> int:
    library = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), prepared)
    pool = jax.eval_shape(partial(empty_pool, language, 1), library, program)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(pool))


@partial(jax.jit, donate_argnums=0)
def admit(
    pool: Pool,
    library: Prepared,
    slots: Int32[Array, " batch"],
    instances: Int32[Array, " batch"],
    programs: Program,
    orders: Orders,
) -> Pool:
    """Start new searches in these slots."""
    lanes = jax.vmap(new_lane)(_rows(library.tour, instances), orders)
    penalties = jnp.reshape(pool.tables.penalties, (len(pool.instances), -1))  # type: ignore[arg-type]
    return pool._replace(
        lanes=_with_rows(pool.lanes, slots, lanes),
        tables=pool.tables._replace(penalties=penalties.at[slots].set(0, mode="drop").ravel()),
        programs=_with_rows(pool.programs, slots, programs),
        instances=_with_rows(pool.instances, slots, instances),
    )


@partial(jax.jit, donate_argnums=0)
def release(pool: Pool, slots: Int32[Array, " batch"]) -> tuple[Pool, Summary]:
    """End the searches in these slots, finished or not."""
    stage = pool.lanes.stage.at[slots].set(Stage.DONE.value, mode="drop")
    return pool._replace(lanes=pool.lanes._replace(stage=stage)), jax.vmap(summarise)(_rows(pool.lanes, slots))


@jax.jit
def status(pool: Pool) -> Status:
    iterations = jnp.where(pool.lanes.stage == Stage.DONE, -1, jnp.maximum(pool.lanes.iteration, 0))
    return Status(iterations, Tally(*pool.tallies.T))


def split(pool: Pool, stage: Stage) -> tuple[_Changing, Pool]:
    """What a step changes, which is donated, and the rest."""
    step = STEPS[stage]
    lanes = {name: getattr(pool.lanes, name) for name in ("stage", *step.changes)}
    changing = _Changing(lanes, {step.writes: getattr(pool.tables, step.writes)} if step.writes else {}, pool.tallies)
    return changing, _Changing(dict.fromkeys(lanes), dict.fromkeys(changing.tables), None).within(pool)  # type: ignore[arg-type]


def run_step(language: Language, tiled: bool, stage: Stage, batch: int, pool: Pool, library: Prepared) -> Pool:
    return step_kernel(language, tiled, stage, batch, *split(pool, stage), library).within(pool)


@partial(jax.jit, static_argnums=(0, 1, 2, 3), donate_argnums=4)
def step_kernel(
    language: Language, tiled: bool, stage: Stage, batch: int, changing: _Changing, rest: Pool, library: Prepared
) -> _Changing:
    """One step, for up to `batch` of the lanes that need it. Which those are is decided here, on the device."""
    pool = changing.within(rest)
    size, step, tally = len(pool.instances), STEPS[stage], Tally(*pool.tallies[stage])
    needs = pool.lanes.stage == stage
    waiting = jnp.sum(needs, dtype=jnp.int32)
    served = jnp.minimum(waiting, batch)
    # Going round from where the last batch ended keeps any lane from starving.
    chosen = (jnp.nonzero(jnp.roll(needs, -tally.turn), size=batch)[0].astype(jnp.int32) + tally.turn) % size
    slots = jnp.where(iota(batch) < served, chosen, size)

    setup = Setup(language, Sweeper(tiled, LANE_AXIS))
    wanted = jnp.any(pool.programs.uses, axis=0)

    def one_lane(slot: Index) -> tuple[Lane, Write | None]:
        lane = _rows(pool.lanes, slot)
        tables = Tables(*(View(table, slot * (len(table) // size)) for table in pool.tables))  # type: ignore[arg-type]
        problem = seeded(_problem(library.problem, _rows(pool.instances, slot)), lane)
        stepped, write = step.run(Context(setup, problem, _rows(pool.programs, slot), tables, wanted), lane)
        return jax.tree.map(lambda new, old: None if new is old else new, stepped, lane), write

    width = batch if tiled else min(batch, CPU_WIDTH)
    changes, write = _in_groups(
        jax.vmap(one_lane, axis_name=LANE_AXIS), jnp.where(slots < size, slots, chosen[0]), served, width
    )
    tables = pool.tables
    if step.writes and write:
        tables = tables._replace(**{step.writes: _written(getattr(tables, step.writes), size, slots, write)})
    computed = width * ((served + width - 1) // width) if width < batch else batch
    tally = Tally(tally.waiting + waiting, tally.served + served, tally.computed + computed, chosen[-1] + 1)
    tallies = pool.tallies.at[stage].set(jnp.stack(tally))
    return split(pool._replace(lanes=_with_rows(pool.lanes, slots, changes), tables=tables, tallies=tallies), stage)[0]


def _problem(problems: Problem, instance: Index) -> Problem:
    small = _rows(problems._replace(distances=None, neighbours=None), instance)  # type: ignore[arg-type]
    nodes = problems.nodes
    return small._replace(
        distances=View(jnp.ravel(problems.distances), instance * nodes * nodes),  # type: ignore[arg-type]
        neighbours=View(jnp.ravel(problems.neighbours), instance * nodes * NEIGHBOURS),  # type: ignore[arg-type]
    )


def _in_groups(run: Callable[[Array], Tree], slots: Int32[Array, " batch"], used: Scalar, width: int) -> Tree:
    """`run(slots)`, `width` lanes at a time and only as far as the slots are used."""
    if width == len(slots):
        return run(slots)
    run = jax.jit(run)  # traced once, for its shapes and for the loop
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((len(slots), *leaf.shape[1:]), leaf.dtype), jax.eval_shape(run, slots[:width])
    )

    def group(index: Index, results: Tree) -> Tree:
        rows = run(lax.dynamic_slice_in_dim(slots, index * width, width))
        return jax.tree.map(
            lambda leaf, new: lax.dynamic_update_slice_in_dim(leaf, new, index * width, 0), results, rows
        )

    return lax.fori_loop(jnp.int32(0), (used + width - 1) // width, group, blank)


def _written(table: Array, lanes: int, slots: Int32[Array, " batch"], write: Write) -> Array:
    starts = jnp.where(slots < lanes, slots * (len(table) // lanes) + write.start, len(table))
    runs = lax.ScatterDimensionNumbers(
        update_window_dims=(1,), inserted_window_dims=(), scatter_dims_to_operand_dims=(0,)
    )
    return lax.scatter(table, starts[:, None], write.values, runs, mode="drop")
