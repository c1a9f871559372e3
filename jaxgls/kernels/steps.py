"""The search one iteration at a time."""

# A kernel names the arguments that its base class takes as any.
# mypy: disable-error-code="override"

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Bool, Float, Float32, Int

from jaxgls.base.checks import checked_type
from jaxgls.base.errors import InputError
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.gpu import in_rounds
from jaxgls.kernels.checks import check_pair, checked_numbers, ready_to_guide
from jaxgls.kernels.moves import cost_of
from jaxgls.kernels.one_lane import Advanced, advanced, language_of, work_of
from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Lane
from jaxgls.search.notes import Ending
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.problem import Problem
from jaxgls.search.proposals import proposed
from jaxgls.search.ranker import Guidance, Ranker, ranker_of
from jaxgls.search.state import State, first_state, lane_of, state_of, totals
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag, Scalar
from jaxgls.xla.lane_kernels import LaneKernel, Stack, vectorised
from jaxgls.xla.runtime import usual_settings


class StepInfo(NamedTuple):
    """What happened in one iteration. Operators come in the order of `LaneResult`.

    Attributes:
        cost: Of the solution that its descent reached, in the instance's units and single precision.
        kept: Whether the search goes on from that solution. If not, it has gone back to an earlier one.
        best_cost: Of the best solution so far.
        moves: `[3]`: how many moves each operator made.
        evaluated: `[3]`: how many it computed the gain of.
        work: In units of about one iteration of "kgls".
    """

    cost: Float32[Array, ""]
    kept: Bool[Array, ""]
    best_cost: Float32[Array, ""]
    moves: Float32[Array, "3"]
    evaluated: Float32[Array, "3"]
    work: Float32[Array, ""]


@usual_settings()
def init(problem: Problem, tour: Tour, seed: Scalar | int | None = None) -> State:
    """Begin a search: descend from the tour to a local optimum, and return the state for `step`.

    Args:
        problem: From `prepare`.
        tour: From `prepare`, or any other tour of that problem.
        seed: A whole number, for the search's random choices. Default: that of the problem's settings.
    """
    check_pair(problem, tour)
    seed = problem.controls.seed if seed is None else checked_numbers("seed", seed, 0, "a whole number", jnp.integer)
    return step(problem, _first_state(tour, seed), None)[0]


_first_state = jax.jit(first_state)


def step(
    problem: Problem, state: State, guidance: Program | Float[ArrayLike, " edges"] | None
) -> tuple[State, StepInfo]:
    """Make one iteration: penalise edges until a few moves are made, descend, and keep the result or go back.

    A search has no gradient, so `jax.grad` takes the results for constants.

    Args:
        problem: The one that `init` was given.
        state: From `init`, `step` or `with_solution`.
        guidance: What picks the edges. A `Program` is computed again for an edge after each of its penalties. An array
            has a utility for each edge of `state.tour`, in the order of `edge_features`. It holds for the whole
            iteration, so the highest edge is penalised until a move removes it or takes the search elsewhere. With
            None nothing is penalised, and the iteration only descends.
    """
    check_pair(problem, checked_type("state", state, State, "a State, from init or step").tour)
    if isinstance(guidance, Program):
        guidance = ready_to_guide(problem, guidance, None)
    elif guidance is not None:
        guidance = checked_numbers("guidance", guidance, 1, "a Program, an array with a utility for each edge, or None")
        if len(guidance) != len(state.tour.nodes) - 1:  # type: ignore[arg-type]
            raise InputError(f"there are {len(guidance)} utilities for {len(state.tour.nodes) - 1} edges")  # type: ignore[arg-type]
    enable_compilation_cache()
    return _Step()(problem, state, guidance)


@usual_settings()
def with_solution(problem: Problem, state: State, nodes: Int[ArrayLike, " entries"]) -> tuple[State, Bool[Array, ""]]:
    """Put a solution of your own into a state, and return that with a flag for whether the solution is feasible.

    A feasible one becomes `state.tour`, and `state.best` if it is the cheapest so far. The next step descends from the
    customers whose neighbours have changed, and judges its result like any other: if that is too dear, the search goes
    back to where it was. An infeasible one leaves the state as it is, and so do the state's own routes in another
    order.

    Args:
        problem: The one that `init` was given.
        state: From `init` or `step`.
        nodes: The routes one after another with zeros between them, as in `state.tour.nodes`, but of any length. It
            is feasible if it has each customer once, keeps the capacity and any route limit, and has no more routes
            than `len(state.tour.room)`. `prepare(instance, nodes=...)` makes room for any number. Lengths are rounded
            up, so a changed route within about a hundred-thousandth of the route limit may be refused.
    """
    check_pair(problem, checked_type("state", state, State, "a State, from init or step").tour)
    nodes = checked_numbers("nodes", nodes, 1, "an array of whole numbers, such as a tour's nodes", jnp.integer)
    return _proposed(problem, state, nodes)


@jax.jit
def _proposed(problem: Problem, state: State, nodes: Int[Array, " entries"]) -> tuple[State, Flag]:
    return proposed(problem, state, nodes.astype(jnp.int32))


@dataclass(frozen=True)
class _Step(LaneKernel):
    def result_like(self, problem: Problem, state: State, guidance: Any) -> tuple[State, StepInfo]:
        number: Any = np.float32(0)
        counts: Any = np.zeros(OPERATORS, np.float32)
        return state, StepInfo(number, np.bool_(False), number, counts, counts, number)  # type: ignore[arg-type]

    def alone(self, problem: Problem, state: State, guidance: Guidance | None) -> tuple[State, StepInfo]:
        return _told(problem, state, advanced(problem, state, guidance, None))

    def on_accelerator(self, problems: Stack, states: Stack, guidance: Stack) -> tuple[State, StepInfo]:
        language = language_of(guidance.rows)
        is_guided = guidance.rows is not None

        def begun(problem: Problem, state: State, guidance: Guidance | None) -> tuple[Lane, Ranker]:
            unread = jnp.zeros(len(state.tour.nodes) - 1)
            ranker = ranker_of(guidance if guidance is not None else unread, language, is_tiled=True)
            return lane_of(problem, state, state.iteration + 1, is_guided), ranker

        def ended(problem: Problem, state: State, after: tuple[Lane, Array, Ending, Flag]) -> tuple[State, StepInfo]:
            lane, penalties, ending, is_valid = after
            return _told(problem, state, Advanced(state_of(lane, penalties), ending, work_of(problem, lane), is_valid))

        lanes, rankers = vectorised(begun, problems, states, guidance)
        instances = jnp.asarray(problems.row_of_lane)
        penalties = states.for_each_lane().penalties
        after = in_rounds.iterated(language, problems.rows, instances, lanes, rankers, penalties, is_guided)
        return vectorised(ended, problems, states, Stack.of_lanes((*after, rankers.is_valid)))


def _told(problem: Problem, before: State, after: Advanced) -> tuple[State, StepInfo]:
    assert after.ending is not None
    counts = totals(after.state.counters - before.counters)
    info = StepInfo(
        cost=jnp.where(after.is_valid, cost_of(problem, after.ending.reached), jnp.nan),
        kept=after.ending.is_accepted,
        best_cost=jnp.where(after.is_valid, cost_of(problem, after.state.best.nodes), jnp.nan),
        moves=counts[OPERATORS:],
        evaluated=counts[:OPERATORS],
        work=after.work,
    )
    return after.state, info
