"""What every part of a method may know of a generation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgls.rules.tree import Rule


@dataclass(frozen=True, eq=False, repr=False)
class Generation:
    """A generation that has been searched. A part gets it by having a parameter named `generation`. It is read-only.

    Attributes:
        number: Counted from 0.
        rules: The population, and after it any survivors of a lasting archive. Every index refers to these.
        population: How many of the rules are the population.
        fitness: `[rules]`. Lower is better.
        descriptors: `[rules, descriptors]`.
        costs: `[rules, instances]`, of the best solution of each search. None if `Trainer.tell` was not given them.
        initial_costs: `[instances]`, of the starts. None unless the scores came from `evaluate`.
        archive: The indices of the archive's rules. It is empty until the archive has been built.
        share: Of the next generation's parents, that come from the archive. It is 0 until the controller has set it.
        operators: What made each rule: "random", "given", "elite", "copy", "crossover", "mutation",
            "crossover+mutation", "survivor" or "optimiser".
        parents: For each rule, the indices of its parents in the generation before: none, one or two.
        sizes: `[rules]`, in nodes.
    """

    number: int
    rules: tuple[Rule, ...]
    population: int
    fitness: Float[np.ndarray, " rules"]
    descriptors: Float[np.ndarray, "rules descriptors"]
    costs: Float[np.ndarray, "rules instances"] | None = None
    initial_costs: Float[np.ndarray, " instances"] | None = None
    archive: Int[np.ndarray, " archive"] = field(default_factory=lambda: np.empty(0, int))
    share: float = 0.0
    operators: tuple[str, ...] = ()
    parents: tuple[tuple[int, ...], ...] = ()
    sizes: Int[np.ndarray, " rules"] = field(init=False)

    def __post_init__(self) -> None:
        values = {name: _frozen(getattr(self, name), float) for name in _REAL}
        values |= {"archive": _frozen(self.archive, int), "sizes": _frozen([rule.size for rule in self.rules], int)}
        for name, value in {**values, "rules": tuple(self.rules)}.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Generation({self.number}, {len(self.rules)} rules)"


_REAL = ("fitness", "descriptors", "costs", "initial_costs")


def _frozen(values: Any, kind: type) -> Any:
    """A view of bytes cannot be made writable again."""
    if values is None:
        return None
    array: np.ndarray = np.asarray(values, kind)
    return np.frombuffer(array.tobytes(), kind).reshape(array.shape)
