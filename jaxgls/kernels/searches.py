"""Whole searches."""

# A kernel names the arguments that its base class takes as any.
# mypy: disable-error-code="override"

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, Int32

from jaxgls.base.checks import checked_type
from jaxgls.base.errors import InputError
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.gpu import in_rounds
from jaxgls.kernels.checks import check_pair, checked_numbers, checked_program, ready_to_guide
from jaxgls.kernels.moves import cost_of
from jaxgls.kernels.one_lane import advanced
from jaxgls.rules.language import Language, guides_of
from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Lane
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.prepare import Prepared
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import ranker_of
from jaxgls.search.state import State, first_state, lane_of, state_of
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag, Scalar
from jaxgls.xla.lane_kernels import LaneKernel, Stack, in_turn, vectorised


class LaneResult(NamedTuple):
    """The end of one search. `run_population` adds axes in front.

    Attributes:
        tour: The best one.
        cost: Its length in the instance's units, in single precision.
        evaluated: `[3]`: moves whose gain was computed, by Lin-Kernighan, cross-exchange and relocation chains; or on
            a tour, by Lin-Kernighan, segment exchange and Or-opt.
        executed: `[3]`: moves that they made.
    """

    tour: Tour
    cost: Float32[Array, ""]
    evaluated: Float32[Array, "3"]
    executed: Float32[Array, "3"]


def run_lane(
    problem: Problem, tour: Tour, program: Program, iterations: Scalar, language: Language | None = None
) -> LaneResult:
    """A whole search from a tour, guided by one program, for so many iterations. It gives what `solve` gives.

    That is also what `init` and so many calls of `step` give, but on a GPU no lane then waits for another to finish its
    iteration. The language is the program's, unless one is given.
    """
    check_pair(problem, tour)
    program = ready_to_guide(problem, program, language)
    enable_compilation_cache()
    return _Search()(Prepared(problem, tour), program, checked_numbers("iterations", iterations, 0, "a number"))


def run_population(
    problem: Problem, tour: Tour, programs: Program, iterations: Scalar, language: Language | None = None
) -> LaneResult:
    """`run_lane` under `vmap`, for each of a stack of programs.

    Results have a first axis of rules. If `problem` and `tour` are stacked over instances, those are the second,
    and must be the second axis of a guide's matrices too.
    """
    checked_type("problem", problem, Problem)
    checked_type("tour", tour, Tour)
    programs = checked_program("programs", programs, dimensions=2)
    instances = np.shape(tour.cost)
    if np.shape(problem.capacity) != instances or len(instances) > 1:
        raise InputError("run_population takes one problem and its tour, or a stack of each over the same instances")
    guides = guides_of(programs.language)
    shape = (np.shape(programs.opcodes)[0], *instances, problem.nodes, problem.nodes)
    for name in guides.keys() & programs.data.keys():
        if np.shape(programs.data[name]) != shape:
            raise InputError(f"the guide '{name}' needs matrices of shape {shape}")

    search = partial(run_lane, iterations=iterations, language=language)
    if instances:
        axes = Program(None, None, {name: 0 if name in guides else None for name in programs.data}, programs.language)  # type: ignore[arg-type]
        search = jax.vmap(search, (0, 0, axes))  # type: ignore[assignment]
    return jax.vmap(search, (None, None, 0))(problem, tour, programs)


@dataclass(frozen=True)
class _Search(LaneKernel):
    def result_like(self, prepared: Prepared, *_: Any) -> LaneResult:
        counts = np.zeros(OPERATORS, np.float32)
        return LaneResult(prepared.tour, np.float32(0), counts, counts)  # type: ignore[arg-type]

    def on_cpu(self, prepared: Stack, programs: Stack, iterations: Stack) -> LaneResult:
        def search(prepared: Prepared, state: State | None, program: Program, iterations: Array) -> LaneResult:
            state = _before_descent(prepared) if state is None else state
            found = advanced(prepared.problem, state, program, iterations.astype(jnp.int32))
            return _result(prepared.problem, found.state, found.is_valid)

        def descend(prepared: Prepared) -> State:
            return advanced(prepared.problem, _before_descent(prepared), None, None).state

        # No rule has a say in the first descent, so lanes that have one start make it once.
        is_start_shared = len(np.unique(prepared.row_of_lane)) < len(prepared.row_of_lane)
        starts = in_turn(descend, Stack.of_lanes(prepared.rows)) if is_start_shared else None
        return in_turn(search, prepared, prepared._replace(rows=starts), programs, iterations)

    def on_accelerator(self, prepared: Stack, programs: Stack, iterations: Stack) -> LaneResult:
        def new_lane(prepared: Prepared, iterations: Array) -> Lane:
            return lane_of(prepared.problem, _before_descent(prepared), iterations.astype(jnp.int32), is_guided=True)

        def result(prepared: Prepared, lane: Lane, is_valid: Flag) -> LaneResult:
            return _result(prepared.problem, state_of(lane, jnp.zeros(0, jnp.uint8)), is_valid)

        language = programs.rows.language
        rankers = vectorised(partial(ranker_of, language=language, is_tiled=True), programs)
        instances: Int32[Array, " lanes"] = jnp.asarray(prepared.row_of_lane)
        lanes = vectorised(new_lane, prepared, iterations)
        lanes = in_rounds.searched(language, prepared.rows.problem, instances, lanes, rankers)
        return vectorised(result, prepared, Stack.of_lanes(lanes), Stack.of_lanes(rankers.is_valid))


def _before_descent(prepared: Prepared) -> State:
    return first_state(prepared.tour, prepared.problem.controls.seed)


def _result(problem: Problem, state: State, is_valid: Flag) -> LaneResult:
    cost = jnp.where(is_valid, cost_of(problem, state.best.nodes), jnp.nan)
    return LaneResult(state.best, cost, state.evaluated, state.executed)
