"""One lane's steps in one `while_loop`."""

import jax.numpy as jnp
from jax import lax

from jaxgls.arrays import Flag, Scalar, put
from jaxgls.rules.postfix import Program
from jaxgls.search.lane import Context, Lane, Setup, Stage, Tables, Write, seeded
from jaxgls.search.problem import Problem
from jaxgls.search.steps import STEPS

State = tuple[Lane, Tables]


def advance(
    setup: Setup, problem: Problem, program: Program, lane: Lane, tables: Tables, visits: Scalar | None
) -> State:
    """Run until the lane is done or has made so many more visits. Where it pauses never changes the result."""
    first_visit, problem = lane.visits, seeded(problem, lane)

    def has_budget(lane: Lane) -> Flag | bool:
        return True if visits is None else lane.visits - first_visit < visits

    def run_if_due(stage: Stage, state: State) -> State:
        (lane, tables), step = state, STEPS[stage]
        context = Context(setup, problem, program, tables, jnp.asarray(program.uses))
        if step.writes is None:
            return lax.cond(lane.stage == stage, lambda: step.run(context, lane)[0], lambda: lane), tables
        table = getattr(tables, step.writes)
        # Reading a table and writing it in one branch would make XLA copy it, so the write is outside, and
        # is made whether or not the step was due. If not, it puts zeros where nothing else is kept.
        idle = Write(jnp.int32(0), jnp.zeros(step.write_size(problem), table.dtype) if step.write_size else table)
        lane, write = lax.cond(lane.stage == stage, lambda: step.run(context, lane), lambda: (lane, idle))
        return lane, tables._replace(**{step.writes: put(table, *write) if step.write_size else write.values})

    def visit(state: State) -> State:
        for stage in range(Stage.SELECT, Stage.CONCLUDE):
            state = run_if_due(Stage(stage), state)
        return state

    def iteration(state: State) -> State:
        state = run_if_due(Stage.RANK, state)
        state = lax.while_loop(lambda state: (state[0].stage != Stage.CONCLUDE) & has_budget(state[0]), visit, state)
        return run_if_due(Stage.CONCLUDE, state)

    return lax.while_loop(
        lambda state: (state[0].stage != Stage.DONE) & has_budget(state[0]), iteration, (lane, tables)
    )
