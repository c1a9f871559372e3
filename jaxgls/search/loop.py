"""One lane's steps in one `while_loop`, with a loop inside it for each part of an iteration."""

from collections.abc import Callable, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import lax

from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Context, Lane, Setup, Stage, Tables, Write, seeded
from jaxgls.search.problem import Problem
from jaxgls.search.steps import STEPS
from jaxgls.xla.arrays import Flag, Scalar, count, put

State = tuple[Lane, Tables]

PERTURBATION = (Stage.PENALISE, Stage.GUIDED_CROSS, Stage.GUIDED_CHAIN, Stage.APPLY, Stage.SELECT)
DESCENT = (Stage.LIN_KERNIGHAN, Stage.CROSS, Stage.CHAIN, Stage.APPLY, Stage.SELECT)


def advance(
    setup: Setup, problem: Problem, program: Program, lane: Lane, tables: Tables, visits: Scalar | None
) -> State:
    """Run until the lane is done or has made so many more visits. Where it pauses never changes the result."""
    first_visit, problem = lane.visits, seeded(problem, lane)

    def has_budget(lane: Lane) -> Flag | bool:
        return True if visits is None else lane.visits - first_visit < visits

    def run_if_due(state: State, stage: Stage) -> State:
        (lane, tables), step = state, STEPS[stage]
        context = Context(setup, problem, program, tables)
        if step.writes is None:
            return lax.cond(lane.stage == stage, lambda: step.run(context, lane)[0], lambda: lane), tables
        table = getattr(tables, step.writes)
        # Reading a table and writing it in one branch would make XLA copy it, so the write is outside, and
        # is made whether or not the step was due. If not, it puts zeros where nothing else is kept.
        idle = Write(jnp.int32(0), jnp.zeros(step.write_size(problem), table.dtype) if step.write_size else table)
        lane, write = lax.cond(lane.stage == stage, lambda: step.run(context, lane), lambda: (lane, idle))
        return lane, tables._replace(**{step.writes: put(table, *write) if step.write_size else write.values})

    def repeat(stages: Sequence[Stage], run: Callable[[State], State], state: State) -> State:
        mask = sum(1 << stage for stage in stages)
        return lax.while_loop(lambda state: ((mask >> state[0].stage) & 1 > 0) & has_budget(state[0]), run, state)

    def in_turn(stages: Sequence[Stage], state: State) -> State:
        return repeat(stages, lambda state: reduce(run_if_due, stages, state), state)

    def iteration(state: State) -> State:
        state = in_turn(PERTURBATION, in_turn([Stage.RANK], state))
        return repeat((*DESCENT, Stage.CONCLUDE), lambda s: run_if_due(in_turn(DESCENT, s), Stage.CONCLUDE), state)

    def goes_on(state: State) -> Flag:
        # XLA:CPU makes no kernel of a loop that sorts. The three inside then get one each, and compile side by side.
        return lax.sort(count(jnp.stack([state[0].stage != Stage.DONE, has_budget(state[0])])))[0] > 0

    return lax.while_loop(goes_on, iteration, (lane, tables))
