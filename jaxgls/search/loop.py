"""One lane's steps in one `while_loop`, with a loop inside it for each part of an iteration.

What keeps it fast on XLA:CPU follows. tests/solving/test_solver.py checks the first three on the compiled HLO.

- XLA makes one native function of a loop, a kernel, only under the flag that `xla.internals` names. It cannot be given
  to one compilation. Later versions also need `as_one_kernel`.
- A scatter, sort or callback anywhere inside splits the kernel. Use `arrays.take` and `arrays.put`.
- Reading a table in the branch that writes it copies the table. Steps return a `Write`, and the driver makes it.
- Every value in a kernel lives in memory, and each trip of a loop writes a pointer for each value that the loop uses.
  So loops carry little: a choice is packed into one number, and `Scanner.first` keeps the latest candidate, not the
  best.
- `pad` and `concatenate` branch at every element, and XLA fuses them into a gather that reads their result, which
  repeats the work. `arrays.side_by_side` avoids both.
- Skip work with `cond`, not with a `while_loop` of zero or one trips: XLA hoists the body out and always runs it.
- Under `vmap`, a `cond` on a per-lane condition copies its operands to every lane. `Scanner.when` is a `where` in
  tiles.
- The search waits on chains of dependent loads; see `xla.windows`. LLVM's level 2 makes faster code of them than level
  3, and vectorising the loops over a customer's neighbours gained nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32

from jaxgls.search.lane import Context, Lane, Setup, Stage, Tables, Write, seeded
from jaxgls.search.notes import Ending, Notes
from jaxgls.search.operators.table import operators_of
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import Ranker
from jaxgls.search.steps import STEPS, visit_steps
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag, Scalar, count, iota, put
from jaxgls.xla.internals import as_one_kernel
from jaxgls.xla.windows import Joined, copied, windows

Noted = TypeVar("Noted", bound=Notes | Ending | None)
State = tuple[Lane, Tables, Joined | None, Any]  # the last are the notes


class Bests(NamedTuple):
    """The new best tours of a stretch of search. In each, the lane's visits stand in place of the first depot."""

    tours: Int32[Array, "rows positions"]
    room: Scalar  # rows that are left. The lane pauses at 0, so never if it begins below that


# Operators read the tour from a copy in `windows`, which is renewed with each move.
COPIED, COPIED_OF_TOURS = ("nodes", "load_before", "position", "route", "start", "room"), ("nodes", "position")
MOST_NODES_COPIED, MOST_ENTRIES_COPIED = 1080, 1 << 17  # of a tour and of a table; beyond, copying costs more


def advance(
    setup: Setup,
    problem: Problem,
    ranker: Ranker | None,
    lane: Lane,
    tables: Tables,
    visits: Scalar | None,
    notes: Noted,
    bests: Bests | None = None,
) -> tuple[Lane, Tables, Noted, Bests | None]:
    """Run until the lane is done or has made so many more visits. Where it pauses never changes the result.

    Notes are of one iteration, so with them it also pauses at the end of that. Without a ranker, the lane must need
    no more than one descent.
    """
    first_visit, first_iteration, problem = lane.visits, lane.iteration, seeded(problem, lane)
    problem = problem._replace(distances=_windowed(problem.distances), neighbours=_windowed(problem.neighbours))
    for_operators = problem._replace(demands=_windowed(problem.demands))
    guided, unguided = (visit_steps(operators_of(problem), guided) for guided in (True, False))
    steps = STEPS | guided | unguided
    perturbation, descent = (Stage.PENALISE, *guided, Stage.APPLY, Stage.SELECT), (*unguided, Stage.APPLY, Stage.SELECT)

    names = COPIED_OF_TOURS if problem.is_tour else COPIED

    def arrays(tour: Tour) -> list[Int32[Array, " _size"]]:
        return [getattr(tour, name) for name in names]

    def has_budget(lane: Lane) -> Flag | bool:
        has_visits = True if visits is None else lane.visits - first_visit < visits
        return has_visits if notes is None else has_visits & (lane.iteration == first_iteration)

    def run(state: State, stage: int) -> tuple[Lane, Write | None]:
        (lane, tables, copy, _), step = state, steps[stage]
        context = Context(setup, for_operators if step.is_operator else problem, ranker, tables)  # type: ignore[arg-type]
        if copy is None or not step.is_operator:
            return step.run(context, lane)
        seen: Any = dict(zip(names, windows(copy, arrays(lane.tour)), strict=True))
        return step.run(context, lane._replace(tour=lane.tour._replace(**seen)))[0]._replace(tour=lane.tour), None

    def run_if_due(state: State, stage: int) -> State:
        (lane, tables, copy, notes), step = state, steps[stage]

        def taken() -> tuple[Lane, Write | None, Joined | None, Any]:
            after, write = run(state, stage)
            renewed = copy if copy is None or after.tour is lane.tour else copied(arrays(after.tour), copy)
            context = Context(setup, problem, ranker, tables)  # type: ignore[arg-type]
            return after, write, renewed, None if notes is None else notes.after(stage, context, lane, after)

        # Reading a table and writing it in one branch would make XLA copy it, so the write is outside, and
        # is made whether or not the step was due. If not, it puts zeros where nothing else is kept.
        table: Any = step.writes and getattr(tables, step.writes)
        zeros = jnp.zeros(step.write_size(problem), table.dtype) if step.write_size else table
        idle = Write(jnp.int32(0), zeros) if step.writes else None
        lane, write, copy, notes = lax.cond(lane.stage == stage, taken, lambda: (lane, idle, copy, notes))
        if step.writes:
            tables = tables._replace(**{step.writes: put(table, *write) if step.write_size else write.values})
        return lane, tables, copy, notes

    def repeat(stages: Sequence[int], run: Callable[[State], State], state: State) -> State:
        mask = sum(1 << stage for stage in stages)
        return lax.while_loop(lambda state: ((mask >> state[0].stage) & 1 > 0) & has_budget(state[0]), run, state)

    def in_turn(stages: Sequence[int], state: State) -> State:
        return repeat(stages, lambda state: reduce(run_if_due, stages, state), state)

    def descend(state: State) -> State:
        return repeat((*descent, Stage.CONCLUDE), lambda s: run_if_due(in_turn(descent, s), Stage.CONCLUDE), state)

    def iteration(so_far: tuple[State, Bests | None]) -> tuple[State, Bests | None]:
        state, bests = so_far
        lowest = state[0].best.cost
        if ranker is not None:
            state = as_one_kernel(partial(in_turn, [Stage.RANK]))(state)
            state = as_one_kernel(partial(in_turn, perturbation))(state)
        state = as_one_kernel(descend)(state)
        if bests is None:
            return state, None
        lane = state[0]
        row = jnp.where(iota(len(lane.best.nodes)) == 0, lane.visits, lane.best.nodes)
        return state, Bests(
            put(bests.tours, len(bests.tours) - bests.room, row), bests.room - count(lane.best.cost != lowest)
        )

    def goes_on(so_far: tuple[State, Bests | None]) -> Flag:
        (lane, *_), bests = so_far
        may_go_on = has_budget(lane) & (bests is None or bests.room != 0)
        # XLA:CPU makes no kernel of a loop that sorts. The three inside then get one each, and compile side by side.
        return lax.sort(count(jnp.stack([lane.stage != Stage.DONE, may_go_on])))[0] > 0

    copy = copied(arrays(lane.tour)) if problem.nodes <= MOST_NODES_COPIED else None
    (lane, tables, _, noted), bests = lax.while_loop(goes_on, iteration, ((lane, tables, copy, notes), bests))
    return lane, tables, noted, bests


def _windowed(table: Any) -> Any:
    return windows(copied([table]), [table])[0] if len(table) <= MOST_ENTRIES_COPIED else table
