"""The operators' best moves, and what a move makes of a tour."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgls.base.checks import checked_type
from jaxgls.kernels.checks import check_pair, checked_numbers
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.cross_exchange import cross_exchange
from jaxgls.search.operators.lin_kernighan import lin_kernighan
from jaxgls.search.operators.relocation_chain import relocation_chain
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.problem import Problem
from jaxgls.search.tour import MAX_SWAPS, Move, Tour, apply_swap, length_of
from jaxgls.search.wide.moving import moved
from jaxgls.xla.arrays import ZERO, Scalar
from jaxgls.xla.lane_kernels import LaneKernel, Stack, vectorised
from jaxgls.xla.runtime import usual_settings

Operator = Callable[[Costs, Tour, Scalar, Scanner], Move]


def best_lin_kernighan(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best exchange of up to four edges inside a route that begins at a customer, from 1 to n."""
    return _best_move(lin_kernighan, problem, tour, customer)


def best_cross_exchange(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best swap of two segments between routes that begins at a customer, from 1 to n."""
    return _best_move(cross_exchange, problem, tour, customer)


def best_relocation_chain(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best move of a customer, from 1 to n, into another route, with up to two more that make room."""
    return _best_move(relocation_chain, problem, tour, customer)


def _best_move(operator: Operator, problem: Problem, tour: Tour, customer: Scalar) -> Move:
    check_pair(problem, tour)
    return _BestMove(operator)(problem, tour, checked_numbers("customer", customer, 0, "a number"))


@dataclass(frozen=True)
class _BestMove(LaneKernel):
    operator: Operator

    def result_like(self, *_: Any) -> Move:
        return Move(ZERO, ZERO, ZERO, np.zeros((MAX_SWAPS, 8), np.int32))  # type: ignore[arg-type]

    def alone(self, *arguments: Any) -> Move:
        return self._found(Scanner(exhaustive=True), *arguments)

    def on_accelerator(self, *stacks: Stack) -> Move:
        return vectorised(partial(self._found, Tiles(exhaustive=True)), *stacks)

    def _found(self, scanner: Scanner, problem: Problem, tour: Tour, customer: Scalar) -> Move:
        return self.operator(Costs(problem), tour, customer.astype(jnp.int32), scanner)


def apply_move(problem: Problem, tour: Tour, move: Move) -> Tour:
    """The tour after the move: cheaper by `move.gain * problem.scales.unit`."""
    check_pair(problem, tour)
    return _ApplyMove()(problem, tour, checked_type("move", move, Move))


@dataclass(frozen=True)
class _ApplyMove(LaneKernel):
    def result_like(self, problem: Problem, tour: Tour, move: Move) -> Tour:
        return tour

    def alone(self, problem: Problem, tour: Tour, move: Move) -> Tour:
        return lax.fori_loop(
            ZERO, move.swap_count, lambda index, tour: apply_swap(problem, tour, move.swap(index)), tour
        )

    def on_accelerator(self, *stacks: Stack) -> Tour:
        return vectorised(moved, *stacks)[0]


@usual_settings()
def tour_cost(problem: Problem, tour: Tour) -> Float32[Array, ""]:
    """In the instance's units and single precision; `instance.cost(routes_of(tour.nodes))` is exact."""
    check_pair(problem, tour)
    return cost_of(problem, tour.nodes)


@jax.jit
def cost_of(problem: Problem, nodes: Int32[Array, " positions"]) -> Float32[Array, ""]:
    return length_of(problem, nodes) * problem.scales.unit
