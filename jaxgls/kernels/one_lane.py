"""The CPU's search of one lane, from state to state. Whole searches and single steps share it, and its stored trace."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float32

from jaxgls.drivers.cache.stored_traces import trace_name, with_stored_trace
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.postfix import Program
from jaxgls.search import loop
from jaxgls.search.lane import Lane, Setup, new_tables
from jaxgls.search.notes import Ending
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import Guidance, ranker_of
from jaxgls.search.state import State, lane_of, state_of
from jaxgls.search.work import ticks_a_unit
from jaxgls.xla.arrays import Flag, Scalar
from jaxgls.xla.internals import fuses_loops_of, lacks_flag, warn_of_loose_loops, without_hoisting


class Advanced(NamedTuple):
    state: State
    ending: Ending | None  # of a single iteration
    work: Float32[Array, ""]
    is_valid: Flag  # whether the program's steps make trees


def language_of(guidance: Guidance | None) -> Language:
    return guidance.language if isinstance(guidance, Program) else STANDARD


def work_of(problem: Problem, lane: Lane) -> Float32[Array, ""]:
    return lane.work.astype(jnp.float32) + lane.ticks.astype(jnp.float32) / ticks_a_unit(problem.customers)


def advanced(problem: Problem, state: State, guidance: Guidance | None, until: Scalar | None) -> Advanced:
    """Search until so many iterations are complete, or else for one. Without guidance, that one only descends."""
    # The program around it is the user's, so its compiled code cannot be looked at.
    if lacks_flag() and not fuses_loops_of(problem.nodes):
        warn_of_loose_loops(problem.nodes)
    like = Advanced(state, Ending(0, 0) if until is None else None, 0, 0)  # type: ignore[arg-type]
    return with_stored_trace(
        _advanced, trace_name("steps", language_of(guidance)), like, problem, state, guidance, until
    )


def _advanced(problem: Problem, state: State, guidance: Guidance | None, until: Scalar | None) -> Advanced:
    language = language_of(guidance)
    ranker = None if guidance is None else ranker_of(guidance, language)
    lane = lane_of(problem, state, state.iteration + 1 if until is None else until, ranker is not None)
    tables = new_tables(language, problem.nodes, len(state.tour.nodes))._replace(penalties=state.penalties)
    ending = Ending(state.tour.nodes, jnp.bool_(False)) if until is None else None
    with without_hoisting():
        lane, tables, ending, _ = loop.advance(Setup(language, Scanner()), problem, ranker, lane, tables, None, ending)
    is_valid = jnp.bool_(True) if ranker is None else ranker.is_valid
    return Advanced(state_of(lane, tables.penalties), ending, work_of(problem, lane), is_valid)  # type: ignore[arg-type]
