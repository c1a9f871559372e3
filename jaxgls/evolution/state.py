"""What the evolution carries from one generation to the next."""

from typing import Any, NamedTuple

from jaxgls.niching import ControllerState, Generation
from jaxgls.rules.tree import Rule


class Birth(NamedTuple):
    operator: str
    parents: tuple[int, ...] = ()  # indices into the generation before

    def crossed_with(self, other: "Birth") -> "Birth":
        return Birth("crossover", self.parents + other.parents)

    def mutated(self) -> "Birth":
        return self._replace(operator="crossover+mutation" if self.operator == "crossover" else "mutation")


class Evaluated(NamedTuple):
    """The generation last told. Survivors of a lasting archive come last."""

    fitness: list[float]
    sizes: list[int]
    descriptors: list[list[float]]
    archive: list[int]


class State(NamedTuple):
    population: list[Rule]  # waiting for evaluation; once the run is done, the final generation
    random_state: dict[str, Any]
    controller: ControllerState  # the paper's signals, which are measured under every method
    evaluated: Evaluated
    survivors: tuple[Rule, ...]  # of a lasting archive, that the population lacks
    births: tuple[Birth, ...]  # of the population and the survivors; earlier releases kept none
    costs: dict[str, Any]  # of the generation last told, by their names in a `Generation`
    memory: dict[str, Any]  # what the parts remember, as JSON

    def as_generation(self, number: int, fitness: Any, descriptors: Any, **scores: Any) -> Generation:
        """Its rules, with these scores."""
        rules = (*self.population, *self.survivors)
        operators, parents = zip(*self.births or [Birth("")] * len(rules), strict=True)
        scores |= {"operators": operators, "parents": parents}
        return Generation(number, rules, len(self.population), fitness, descriptors, **scores)

    def having_seen(self, generation: Generation) -> "State":
        evaluated = Evaluated._make(getattr(generation, name).tolist() for name in Evaluated._fields)
        costs = {name: getattr(generation, name) for name in ("costs", "initial_costs")}
        return self._replace(evaluated=evaluated, costs={k: v.tolist() for k, v in costs.items() if v is not None})
