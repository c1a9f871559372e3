"""Random trees, subtree crossover and subtree mutation (Koza 1992)."""

from dataclasses import dataclass

import numpy as np

from jaxgls.rules.language import Language
from jaxgls.rules.tree import MAX_SIZE, Node, Rule, constant

CONSTANT_RANGE = (0.0, 2.0)  # terminals are of order one, and subtraction supplies the signs
MUTATION_DEPTHS = (0, 2)


@dataclass(frozen=True)
class Variation:
    language: Language
    terminals: tuple[str, ...]
    max_depth: int

    def ramped_half_and_half(self, rng: np.random.Generator, count: int, depths: tuple[int, int]) -> list[Rule]:
        """Equal numbers of trees for each depth limit, half of them full and half grown."""
        shallowest, deepest = depths
        rules = []
        for index in range(count):
            depth = shallowest + index // 2 % (deepest - shallowest + 1)
            rules.append(Rule(self._tree(rng, shallowest if index % 2 else depth, depth), self.language))
        return rules

    def crossover(self, rng: np.random.Generator, mother: Rule, father: Rule) -> tuple[Rule, Rule]:
        here, there = int(rng.integers(mother.size)), int(rng.integers(father.size))
        return (
            self._graft(mother, here, father.nodes[father.subtree(there)]),
            self._graft(father, there, mother.nodes[mother.subtree(here)]),
        )

    def mutate(self, rng: np.random.Generator, rule: Rule) -> Rule:
        return self._graft(rule, int(rng.integers(rule.size)), self._tree(rng, *MUTATION_DEPTHS))

    def _graft(self, parent: Rule, root: int, nodes: tuple[Node, ...]) -> Rule:
        child = parent.with_subtree(root, nodes)
        return child if child.depth <= self.max_depth and child.size <= MAX_SIZE else parent

    def _tree(self, rng: np.random.Generator, min_depth: int, max_depth: int) -> tuple[Node, ...]:
        """Between the two depths, every terminal, the constant and every function are equally likely."""
        leaves, functions = len(self.terminals) + 1, self.language.functions
        choice = rng.integers(leaves if min_depth > 0 else 0, leaves + (len(functions) if max_depth > 0 else 0))
        if choice < len(self.terminals):
            return (self.terminals[choice],)
        if choice < leaves:
            return (constant(round(rng.uniform(*CONSTANT_RANGE), 2)),)
        function = functions[choice - leaves]
        children = [self._tree(rng, min_depth - 1, max_depth - 1) for _ in range(function.arity)]
        return (*(node for child in children for node in child), function.name)
