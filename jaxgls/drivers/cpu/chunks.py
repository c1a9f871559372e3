"""The compiled code of the CPU: a batch of searches on one instance, one after another, for so many visits."""

import logging
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.drivers.cache.stored_traces import trace_name, with_stored_trace
from jaxgls.drivers.jobs import summarise
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import Lane, LaneOptions, Setup, Stage, Tables, new_lane
from jaxgls.search.loop import Bests, advance
from jaxgls.search.notes import new_notes
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import ranker_of
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import ZERO, Scalar, count, put, take
from jaxgls.xla.packing import Layout, layout_of, packed

BESTS = 32  # new best tours that are kept, at the most
DESCENT_ONLY = LaneOptions._make(np.zeros(3, np.int32))

_log = logging.getLogger("jaxgls")  # without a handler, Python prints its warnings

Words = Int32[Array, " _words"]


class Entry(NamedTuple):
    """One search of a batch."""

    program: Program
    options: LaneOptions


class Request(NamedTuple):
    """What the host asks of a chunk. It gets back what is left of it."""

    searches: Any
    ended: Any
    is_new: Any  # 1 if the next one has not begun
    visits: Any
    room: Any  # for new best tours, or negative if they are not wanted


class State(NamedTuple):
    request: Int32[Any, "5"]
    summaries: Int32[Array, "batch words"]  # of each search, when it last ran
    bests: Int32[Array, "rows positions"]
    lane: Words
    tables: Tables
    notes: Words | None = None  # of a search that is recorded


class Layouts(NamedTuple):
    entry: Layout
    summary: Layout
    lane: Layout
    notes: Layout | None


def layouts_for(language: Language, tour: Tour, noted: int) -> Layouts:
    """`noted` is the most penalties of an iteration, or 0 if the search is not recorded."""
    lane, entry = (
        jax.eval_shape(new_lane, tour, DESCENT_ONLY),
        Entry(compile_rule(Rule((0.0,), language), len(tour.position)), DESCENT_ONLY),
    )
    notes = layout_of(jax.eval_shape(partial(new_notes, language, noted), tour)) if noted else None
    return Layouts(layout_of(entry), layout_of(jax.eval_shape(summarise, lane)), layout_of(lane), notes)


@jax.jit
def begin(tour: Tour) -> Words:
    return packed(new_lane(tour, DESCENT_ONLY))


@partial(jax.jit, static_argnums=(0, 1), donate_argnames="state")
def run_chunk(
    language: Language,
    layouts: Layouts,
    problem: Problem,
    entries: Int32[Array, "batch words"],
    origin: Words,
    state: State,
) -> State:
    """Each search begins at the origin: a new lane, or one that has made its first descent."""
    name = trace_name("lane", language)

    def update(state: State, inputs: tuple[Problem, Int32[Array, "batch words"], Words]) -> State:
        # Python comes here only to trace, so only when nothing is stored.
        kept = "It is kept for later runs" if name and cache_folder() else "Only this process keeps it"
        variant = _variant(inputs[0], layouts.lane.unpack(state.lane).tour, state.notes is not None)
        _log.warning("Compiling the search for %s, 10 to 20 s. %s.", variant, kept)

        def next_search(so_far: tuple[Any, State]) -> tuple[Any, State]:
            state = _searched(language, layouts, *inputs, so_far[1])
            left = Request(*state.request)
            return (left.ended < left.searches) & (left.visits > 0) & (left.room != 0) & (state.notes is None), state

        return lax.while_loop(lambda so_far: so_far[0], next_search, (True, state))[1]

    return with_stored_trace(update, name, state, state, (problem, entries, origin))


def _searched(
    language: Language,
    layouts: Layouts,
    problem: Problem,
    entries: Int32[Array, "batch words"],
    origin: Words,
    state: State,
) -> State:
    """Up to the end of one search, or of the visits."""
    searches, ended, is_new, visits, room = state.request
    program, options = layouts.entry.unpack(take(entries, ended))
    first = _with(layouts.lane.unpack(jnp.where(is_new > 0, origin, state.lane)), options, is_new)
    tables = state.tables._replace(penalties=_cleared(state.tables.penalties, is_new * problem.nodes, problem.nodes))
    notes = layouts.notes and layouts.notes.unpack(state.notes)
    setup, bests = Setup(language, Scanner()), Bests(state.bests, room)
    lane, tables, notes, kept = advance(
        setup, problem, ranker_of(program, language), first, tables, visits, notes, bests
    )
    assert kept is not None
    has_ended = count(lane.stage == Stage.DONE)
    left = Request(searches, ended + has_ended, has_ended, visits - (lane.visits - first.visits), kept.room)
    summaries = put(state.summaries, ended, packed(summarise(lane)))
    return State(jnp.stack(left), summaries, kept.tours, packed(lane), tables, None if notes is None else packed(notes))


def _with(lane: Lane, options: LaneOptions, is_new: Scalar) -> Lane:
    """A lane that has ended after its first descent goes on under new options."""
    lane = lane._replace(options=options)
    goes_on = (is_new > 0) & (lane.stage == Stage.DONE) & lane.may_go_on
    return lane._replace(stage=jnp.where(goes_on, Stage.RANK, lane.stage).astype(jnp.int32))


def _cleared(table: Any, rows: Scalar, length: int) -> Array:
    """In place, and at no cost if there are no rows to clear."""
    return lax.fori_loop(ZERO, rows, lambda row, table: put(table, row * length, jnp.zeros(length, table.dtype)), table)


def _variant(problem: Problem, tour: Tour, is_recorded: bool = False) -> str:
    """What sets this compilation apart, or a second notice would look like a cache that failed."""
    traits = {
        "a tour": problem.is_tour,
        "a route limit": problem.limit is not None,
        "directed distances": problem.is_directed,
        "very short routes": len(tour.start) > problem.nodes,
        "strategy 'population'": problem.overload_price is not None,
        "recorded": is_recorded,
    }
    special = ", ".join(trait for trait, applies in traits.items() if applies)
    return f"up to {problem.nodes - 1} customers" + (f" ({special})" if special else "")
