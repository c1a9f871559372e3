"""The search's numeric settings. They are data to the kernels: changing one compiles nothing."""

from dataclasses import dataclass

from jaxgls.settings import bounded, validate

MAX_ITERATIONS = MAX_SEED = 2**31 - 1


@dataclass(frozen=True)
class SearchSettings:
    """Lengths are in units of L, the instance's typical edge. docs/method.md explains each setting."""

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

    def __post_init__(self) -> None:
        validate(self)
