"""The solutions that a population keeps: good ones, and not too alike."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxgls.problem.instance import Instance
from jaxgls.search.walks import Walk


class Member(NamedTuple):
    cost: int | float
    walk: Walk
    beside: Int[np.ndarray, "2 customers"]  # each customer's successor and predecessor

    def distance(self, other: "Member") -> int:
        """About as many as the edges that the other lacks."""
        return int(np.count_nonzero((self.beside[0] != other.beside).all(axis=0)))


def member_of(instance: Instance, walk: Walk) -> Member:
    beside = np.empty((2, instance.customers + 1), int)
    beside[0, walk[:-1]], beside[1, walk[1:]] = walk[1:], walk[:-1]
    return Member(instance.walk_cost(walk), walk, beside[:, 1:])


def admitted(members: list[Member], child: Member, radius: float) -> list[Member]:
    """As many as before, best first. The worst goes of those within the radius of a better one, or else of all."""
    ranked = sorted([*members, child], key=lambda member: member.cost)
    ranks = range(len(ranked) - 1, 0, -1)
    crowded = (rank for rank in ranks if any(ranked[rank].distance(better) <= radius for better in ranked[:rank]))
    del ranked[next(crowded, -1)]
    return ranked
