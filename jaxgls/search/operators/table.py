"""The operators of each variant of the search, in the order in which a visit tries them.

Both drivers, the prices of work and the counters follow this table, so a variant is a row of it.

On a tour, a perturbation uses Lin-Kernighan alone, and the dial `chain` skips Or-opt. A descent easily undoes a few
moves inside a route, so the settings `moves` and `threshold` are scaled up there. Those for packing and for chains do
nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxgls.problem.instance import Instance
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.cross_exchange import cross_exchange
from jaxgls.search.operators.lin_kernighan import lin_kernighan
from jaxgls.search.operators.or_opt import or_opt
from jaxgls.search.operators.relocation_chain import relocation_chain
from jaxgls.search.operators.scan import Rare, Scanner
from jaxgls.search.operators.segment_exchange import segment_exchange
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Move, Tour
from jaxgls.xla.arrays import Scalar

OPERATORS = 3  # in every row, since the paper's descriptors are of three


class Price(NamedTuple):
    """In the ticks of `work`. Stored runs resume through them, so they must not change."""

    call: int
    candidate: int

    def of(self, evaluated: Scalar) -> Scalar:
        return self.call + self.candidate * evaluated


class Operator(NamedTuple):
    find: Callable[[Costs, Tour, Scalar, Scanner], Move]
    price: Price
    guided_price: Price | None = None  # None if perturbations do not use it
    queue: Rare | None = None  # the first of its parts for which the visits of a GPU's round queue up
    is_optional: bool = False  # the dial `chain` may skip it in a descent. Only the last can be

    @property
    def name(self) -> str:
        return self.find.__name__

    @property
    def perturbs(self) -> bool:
        return self.guided_price is not None


Row = tuple[Operator, Operator, Operator]

FOR_ROUTES = (
    Operator(lin_kernighan, Price(400, 40), queue=Rare.SECOND_STEP),
    Operator(cross_exchange, Price(400, 20), Price(0, 50), Rare.SECOND_CROSS),
    Operator(relocation_chain, Price(400, 17), Price(0, 50), Rare.OVERFILLING, is_optional=True),
)
FOR_TOURS = (
    Operator(lin_kernighan, Price(400, 40), Price(0, 50), Rare.SECOND_STEP),
    Operator(segment_exchange, Price(400, 20)),
    Operator(or_opt, Price(400, 17), is_optional=True),
)


def operators_of(searched: Problem | Instance) -> Row:
    return FOR_TOURS if searched.is_tour else FOR_ROUTES
