"""A lane: the state of one rule searching one instance, and where it is in its iteration."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float32, Int32

from jaxgls.rules.language import Language
from jaxgls.rules.tiers import Extent
from jaxgls.search import pending
from jaxgls.search.bits import as_words
from jaxgls.search.dials import Dials
from jaxgls.search.history import History, new_history
from jaxgls.search.operators.costs import Unwritten
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.problem import Problem
from jaxgls.search.ranker import Ranker
from jaxgls.search.tour import Move, Tour, no_move
from jaxgls.search.trail import Trail, new_trail
from jaxgls.xla.arrays import Flag, Index, Scalar, Table

COUNTER_BITS = 24  # counters carry into a second word at this size


class Stage(IntEnum):
    """The step that a lane needs next."""

    RANK = 0
    SELECT = 1
    PENALISE = 2
    APPLY = 3
    CONCLUDE = 4
    DONE = 5
    # The first operator of a visit. The others have the numbers that follow.
    GUIDED = 6
    DESCENT = GUIDED + OPERATORS


class Perturbation(NamedTuple):
    active: Flag
    edge_nodes: Int32[Array, " positions"]  # the tour as it was ranked; edge e joins positions e and e + 1
    priorities: Int32[Array, " edges"]  # utilities as integers of the same order
    in_focus: Bool[Array, " edges"]  # near the customer of the latest move; all of them before the first
    moves_left: Scalar  # negative once extra moves are made
    extra_moves: Scalar  # how many more the rule may ask for
    penalties_left: Scalar
    other_end: Scalar  # of the edge last penalised, if still to be visited

    @property
    def has_end(self) -> Flag:
        return self.active & (self.other_end > 0)

    @property
    def may_penalise(self) -> Flag:
        return self.active & (self.moves_left + self.extra_moves > 0) & (self.penalties_left > 0)

    @property
    def goes_on(self) -> Flag:
        return self.has_end | self.may_penalise


class LaneOptions(NamedTuple):
    """What lanes on one instance may differ in, besides their rules."""

    iterations: Scalar
    work: Scalar
    seed: Scalar


class Lane(NamedTuple):
    stage: Scalar
    iteration: Scalar  # completed ones; -1 during the first descent
    options: LaneOptions
    work: Int32[Array, "..."]  # whole units; while a round plans its turns, one for each
    ticks: Int32[Array, "..."]  # work that is not yet counted in those
    visits: Scalar  # wraps around; drivers measure out work by its differences
    customer: Scalar
    move: Move
    operator: Index  # that found it
    tour: Tour
    accepted: Tour  # where the iteration began
    best: Tour
    idle: Scalar  # iterations since the search was last at its best solution
    pending: pending.Pending
    touched: pending.Pending  # ends of the edges that this iteration has removed
    history: History
    perturbation: Perturbation
    dials: Dials
    overload_factor: Float32[Array, ""]  # scales the price of overload
    counters: Int32[Array, " 2*operators"]  # evaluated, then executed, for each operator
    counter_carries: Int32[Array, " 2*operators"]
    trail: Trail

    @property
    def may_go_on(self) -> Flag:
        """Whether its options allow another iteration."""
        return (self.iteration < self.options.iterations) & (self.work < self.options.work)


class Tables(NamedTuple):
    """A lane's large state. Steps read it in place and ask their driver to write."""

    penalties: Table  # [nodes * nodes] of uint8
    features: Table  # [terminals * edges] of float32


class Write(NamedTuple):
    start: Index
    values: Array


class Setup(NamedTuple):
    """What is fixed at compile time."""

    language: Language
    scanner: Scanner


class Context(NamedTuple):
    setup: Setup
    problem: Problem
    ranker: Ranker
    tables: Tables
    extent: Extent | None = None  # of the programs of a pool, if they are run in tiers
    unwritten: Unwritten = ()


def seeded(problem: Problem, lane: Lane) -> Problem:
    return problem._replace(controls=problem.controls._replace(seed=lane.options.seed))


def new_lane(tour: Tour, options: LaneOptions) -> Lane:
    """A lane about to descend from `tour`."""
    owed = as_words(tour.position > 0)
    zero, no, edges = jnp.int32(0), jnp.bool_(False), len(tour.nodes) - 1
    return Lane(
        stage=jnp.int32(Stage.SELECT),
        iteration=jnp.int32(-1),
        options=LaneOptions(*map(jnp.int32, options)),
        work=zero,
        ticks=zero,
        visits=zero,
        customer=zero,
        move=no_move(),
        operator=zero,
        tour=tour,
        accepted=tour,
        best=tour,
        idle=zero,
        pending=owed,
        touched=jnp.zeros_like(owed),
        history=new_history(len(tour.position)),
        perturbation=Perturbation(no, tour.nodes, jnp.zeros(edges, jnp.int32), jnp.zeros(edges, bool), *[zero] * 4),
        dials=Dials(zero, jnp.float32(0), zero),
        overload_factor=jnp.float32(1),
        counters=jnp.zeros(2 * OPERATORS, jnp.int32),
        counter_carries=jnp.zeros(2 * OPERATORS, jnp.int32),
        trail=new_trail(),
    )


def new_tables(language: Language, nodes: int, positions: int, lanes: int = 1) -> Tables:
    return Tables(
        penalties=jnp.zeros(lanes * nodes * nodes, jnp.uint8),
        features=jnp.zeros(lanes * len(language.terminals) * (positions - 1), jnp.float32),
    )


def best_nodes(lane: Lane) -> Int32[Array, " positions"]:
    """The best tour so far, even when the lane is stopped in mid-iteration."""
    is_better = ((lane.iteration < 0) | (lane.tour.cost - lane.best.cost < 0)) & lane.tour.fits
    return jnp.where(is_better, lane.tour.nodes, lane.best.nodes)
