"""What training gives a part that asks for it by name, made up to fit an example."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_callable
from jaxgls.base.functions import asked_for, extras
from jaxgls.evolution.answers import checked_control
from jaxgls.evolution.memory import Keeper
from jaxgls.evolution.objects import on_a_copy
from jaxgls.niching import Generation
from jaxgls.niching.methods import SHIPPED
from jaxgls.niching.parts import FORMS, checked_part, found
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.tree import Node, Rule

INSTANCES, START = 5, 1000.0


class Supplied:
    """A function under test, with its extras. It is given as for a `Method`."""

    def __init__(self, kind: str, f: Any, language: Language = STANDARD, start: Any = None) -> None:
        self._function = checked_callable("f", found(kind, checked_part(kind, f, SHIPPED[kind]), SHIPPED[kind]))
        self._asked = asked_for(self._function, len(FORMS[kind]))
        self._kind, self._language, self._start = kind, language, start

    def new_run(self) -> Callable[..., Any]:
        """`call(generation, *arguments, **extras)`, which remembers from call to call, through a checkpoint."""
        function, stored = on_a_copy(self._function, {}), dict[str, Any]()
        keeper = Keeper([function], self._start, self._language)

        def call(generation: Callable[[], Generation], *arguments: Any, **more: Any) -> Any:
            nonlocal stored
            memory, more["rng"] = keeper.recall(stored), np.random.default_rng(0)
            more |= {"generation": "generation" in self._asked and generation(), "memory": memory.shared}
            if self._kind == "controller":
                answer = function(memory.controller, *arguments, **extras(self._asked, more))
                memory.controller, answer = checked_control(answer)
            else:
                answer = function(*arguments, **extras(self._asked, more))
            stored = keeper.keep(memory)
            return answer

        return call

    def given(self, generation: Callable[[], Generation], **more: Any) -> Callable[..., Any]:
        """Each call is the first of a run."""
        return lambda *arguments: self.new_run()(generation, *arguments, **more)


def generation_of(
    fitness: Float[np.ndarray, " rules"] | None = None,
    sizes: Any = None,
    descriptors: Float[np.ndarray, "rules descriptors"] | None = None,
    rules: Sequence[Rule] = (),
    **known: Any,
) -> Generation:
    """Give the fitness or the rules. Costs scatter around the fitness, which is their mean change."""
    rng, count = np.random.default_rng(0), len(rules) if fitness is None else len(fitness)
    fitness = -rng.random(count) / 10 if fitness is None else fitness
    sizes = 1 + 2 * rng.integers(0, 15, count) if sizes is None else sizes
    rules = rules or [_rule_of(int(size), index) for index, size in enumerate(sizes)]
    noise = rng.normal(0, fitness.std() / 2, (count, INSTANCES))
    costs = START * (1 + fitness[:, None] + noise - noise.mean(axis=1, keepdims=True))
    known = {"number": 0, "operators": ("random",) * count, "parents": ((),) * count, **known}
    descriptors = rng.random((count, 6)) if descriptors is None else descriptors
    scores = {
        "fitness": fitness,
        "descriptors": descriptors,
        "costs": costs,
        "initial_costs": np.full(INSTANCES, START),
    }
    return Generation(rules=tuple(rules), population=count, **scores, **known)


@lru_cache(1 << 15)
def _rule_of(size: int, index: int) -> Rule:
    """Its constant tells it from the others. Trees have an odd size, so a dial of one leaf makes an even one."""
    names, functions = STANDARD.terminal_names, list(STANDARD.arities)
    trees: list[tuple[Node, ...]] = [(float(index),), *((names[(index + n) % 12],) for n in range((size - 1) // 2))]
    while len(trees) > 1:
        trees = [*trees[2:], (*trees[0], *trees[1], functions[(index + len(trees)) % len(functions)])]
    return Rule(trees[0], dials=() if size % 2 else (("weight", (2.0,)),))
