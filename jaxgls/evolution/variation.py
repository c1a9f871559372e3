"""Random trees, subtree crossover and subtree mutation (Koza 1992), for rules of one tree or several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgls.rules.language import Language
from jaxgls.rules.tree import DIALS, EDGE, MAX_SIZE, Node, Rule, constant, in_language, steps_of

CONSTANT_RANGE = (0.0, 2.0)  # terminals are of order one, and subtraction supplies the signs
MUTATION_DEPTHS = (0, 2)


@dataclass(frozen=True)
class Variation:
    """The paper's ways to make trees. A crossover, mutation or screen gets it by having a parameter named `variation`.

    Attributes:
        language: Of the run's rules.
        terminals: The names of those that evolve.
        max_depth: Of any tree.
        dials: The names of those that evolve.
        without: The names of the language's functions that do not evolve.
        more_functions: The names of further built-in functions that do, such as "sqrt".
    """

    language: Language
    terminals: tuple[str, ...]
    max_depth: int
    dials: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    more_functions: tuple[str, ...] = ()

    @cached_property
    def functions(self) -> dict[str, int]:
        """For the name of each function that evolves, the number of its arguments."""
        names = (*self.language.arities, *self.more_functions)
        return {name: self.language.all_arities[name] for name in names if name not in self.without}

    def random_tree(self, rng: np.random.Generator, min_depth: int, max_depth: int) -> Rule:
        """A tree whose leaves lie between these depths. With 0 and 0 it is a single leaf."""
        return Rule(self._tree(rng, min_depth, max_depth), self.language)

    def allows(self, rule: Rule) -> bool:
        """Whether it is within the limits of depth and size. A child that is not is replaced by its parent."""
        return steps_of(rule) <= MAX_SIZE and rule.depth <= self.max_depth

    def ramped_half_and_half(self, rng: np.random.Generator, count: int, depths: tuple[int, int]) -> list[Rule]:
        """Equal numbers of trees for each depth limit, half of them full and half grown.

        Dials begin as single leaves. Larger random ones mostly do harm, which would hide the good edge trees.
        A rule past the limit of size is drawn again, one level shallower.
        """
        shallowest, deepest = depths
        rules = []
        for index in range(count):
            depth = shallowest + index // 2 % (deepest - shallowest + 1)
            for limit in range(depth, -1, -1):
                edge = self._tree(rng, min(shallowest, limit) if index % 2 else limit, limit)
                rule = Rule(edge, self.language, tuple((name, self._tree(rng, 0, 0)) for name in self.dials))
                if steps_of(rule) <= MAX_SIZE:
                    break
            rules.append(rule)
        return rules

    def crossover(self, rng: np.random.Generator, mother: Rule, father: Rule) -> tuple[Rule, Rule]:
        """Subtrees cross within one tree. Each other tree goes whole to either child."""
        crossed = self._pick(rng)
        daughter, son = self._trees(mother), self._trees(father)
        for name in daughter:
            hers, his = daughter[name], son[name]
            if name == crossed:
                here, there = int(rng.integers(hers.size)), int(rng.integers(his.size))
                daughter[name] = hers.with_subtree(here, his.nodes[his.subtree(there)])
                son[name] = his.with_subtree(there, hers.nodes[hers.subtree(here)])
            elif rng.random() < 0.5:
                daughter[name], son[name] = his, hers
        return self._child(mother, daughter), self._child(father, son)

    def mutate(self, rng: np.random.Generator, rule: Rule) -> Rule:
        """A random subtree of one of its trees is replaced by a new one, of depth 2 at most."""
        name = self._pick(rng)
        tree = self._trees(rule)[name]
        return self._child(
            rule, {name: tree.with_subtree(int(rng.integers(tree.size)), self._tree(rng, *MUTATION_DEPTHS))}
        )

    def _pick(self, rng: np.random.Generator) -> str:
        """The edge tree half of the time. Without dials nothing is drawn, so the published methods are unchanged."""
        return EDGE if not self.dials or rng.random() < 0.5 else self.dials[rng.integers(len(self.dials))]

    def _trees(self, rule: Rule) -> dict[str, Rule]:
        """Those that evolve. A given rule may lack a dial, which then starts from the value that changes nothing."""
        trees = rule.trees
        return {name: trees.get(name) or Rule((DIALS[name],), self.language) for name in (EDGE, *self.dials)}

    def _child(self, parent: Rule, trees: dict[str, Rule]) -> Rule:
        child = parent.with_trees(trees)
        child = in_language(child, self.language) if self.language.data else child
        return child if self.allows(child) else parent

    def _tree(self, rng: np.random.Generator, min_depth: int, max_depth: int) -> tuple[Node, ...]:
        """Between the two depths, every terminal, the constant and every function are equally likely."""
        leaves, functions = len(self.terminals) + 1, list(self.functions.items())
        choice = rng.integers(leaves if min_depth > 0 else 0, leaves + (len(functions) if max_depth > 0 else 0))
        if choice < len(self.terminals):
            return (self.terminals[choice],)
        if choice < leaves:
            return (constant(round(rng.uniform(*CONSTANT_RANGE), 2)),)
        name, arity = functions[choice - leaves]
        children = [self._tree(rng, min_depth - 1, max_depth - 1) for _ in range(arity)]
        return (*(node for child in children for node in child), name)
