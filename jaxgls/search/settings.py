"""The search's numeric settings. They are data to the kernels: changing one compiles nothing."""

from dataclasses import dataclass
from typing import Any

from jaxgls.base.checks import checked_choice, checked_flag
from jaxgls.base.settings import bounded, validate

MAX_ITERATIONS = MAX_SEED = 2**31 - 1


@dataclass(frozen=True)
class SearchSettings:
    """The search's numbers. Lengths are in units of the start's mean edge. A value out of range raises `InputError`.

    Attributes:
        moves: That a perturbation makes; on a tour, four times as many.
        max_penalties: After which it gives up.
        penalty_weight: The length that a penalty adds; each iteration draws 1/8 to 2 times this.
        penalty_decay: The share of an edge's penalties that is lost every n iterations, for n customers.
        focus: Only edges at so many customers nearest to the last move are penalised; 0 for any.
        chain_slack: The length that a relocation chain's first link may lose.
        packing: The weight, in a perturbation, of a bonus for gathering spare capacity in few routes.
        accepted_packing: Its weight when an iteration's result is judged.
        threshold: A result is kept if it is worse by less than a random length up to this; on a tour, three times this.
        patience: Iterations without a new best, before the search returns to it.
        seed: Of the search's random draws.
        fixed_weight: Whether the weight is `penalty_weight` itself.
        keep_all: Whether every result is kept.
    """

    moves: int = bounded(6, 1, 1000)
    max_penalties: int = bounded(50, 1, 10_000)
    penalty_weight: float = bounded(0.6, 0, 10)
    penalty_decay: float = bounded(0.5, 0, 1)
    focus: int = bounded(12, 0)
    chain_slack: float = bounded(0.4, 0, 10)
    packing: float = bounded(6.0, 0, 50)
    accepted_packing: float = bounded(1.0, 0, 50)
    threshold: float = bounded(0.6, 0, 100)
    patience: int = bounded(100, 1, MAX_ITERATIONS)
    seed: int = bounded(0, 0, MAX_SEED)
    fixed_weight: bool = False
    keep_all: bool = False

    def __post_init__(self) -> None:
        validate(self)
        for name in ("fixed_weight", "keep_all"):
            object.__setattr__(self, name, checked_flag(name, getattr(self, name)))

    @classmethod
    def preset(cls, name: str) -> "SearchSettings":
        """Either "default", or "classic" for knowledge-guided local search as Arnold and Sörensen published it.

        That has 30 moves, a fixed weight of 0.1, no focus, packing or decay, every result kept, and no return to the
        best. A perturbation gives up after 1,000 penalties. In a file it is `search = "classic"`, or a `[search]` table
        with `preset = "classic"` and keys that override it. The flag `--search` replaces the preset, and leaves those
        keys in force.
        """
        return cls(**PRESETS[checked_choice("search", name, PRESETS)])


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    # Knowledge-guided local search as Arnold and Sörensen published it.
    "classic": {
        "moves": 30,
        "max_penalties": 1000,  # they have no limit, but an evolved rule may insist on an edge that cannot go
        "penalty_weight": 0.1,
        "fixed_weight": True,
        "penalty_decay": 0,
        "focus": 0,
        "packing": 0,
        "accepted_packing": 0,
        "threshold": 0,
        "keep_all": True,
        "patience": MAX_ITERATIONS,
    },
}
