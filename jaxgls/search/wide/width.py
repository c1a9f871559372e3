"""How much of a lane's search a round looks at. A wider round gets further, and throws more away."""

from typing import NamedTuple

from jaxgls.search.operators.scan import Rare


class Width(NamedTuple):
    picks: int  # edges that a round may penalise
    served: tuple[tuple[Rare, int], ...]  # places in the tiles that visits share; other parts get no tile of their own

    @property
    def turns(self) -> int:
        """The end that an earlier edge has left to visit, then both ends of each pick."""
        return 1 + 2 * self.picks


# A small pool waits on the launches of its kernels, so wants few rounds and few queues.
WIDE = Width(4, ((Rare.SECOND_STEP, 16), (Rare.SECOND_CROSS, 64), (Rare.OVERFILLING, 8)))
# A large one waits on memory, so wants little that is thrown away.
NARROW = Width(
    2,
    (
        (Rare.SECOND_STEP, 12),
        (Rare.THIRD_STEP, 24),
        (Rare.SECOND_CROSS, 40),
        (Rare.SEGMENTS, 144),
        (Rare.OVERFILLING, 8),
        (Rare.CLOSING_SECOND, 48),
        (Rare.OPENING_SECOND, 24),
        (Rare.CLOSING_THIRD, 12),
    ),
)
MOST_WIDE_LANES = 512  # by the estimate for an A100


def width_for(lanes: int) -> Width:
    return WIDE if lanes <= MOST_WIDE_LANES else NARROW
