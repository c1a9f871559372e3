"""Invariants of the parts that make children, and of a screen that chooses among them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from jaxgls.base.checks import checked_optional, checked_type
from jaxgls.base.errors import InputError
from jaxgls.evolution.answers import checked_children, checked_kept, checked_rule
from jaxgls.evolution.variation import Variation
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.tree import DIALS, Rule
from jaxgls.testing.checking import EXAMPLES, Breach, check, chosen
from jaxgls.testing.strategies import SEEDS
from jaxgls.testing.supplies import Supplied, generation_of
from jaxgls.training.config import TrainConfig
from jaxgls.training.trainer import variation_of

VARIATION_INVARIANTS = ("valid", "vocabulary", "trees", "changes", "pure")
SCREEN_INVARIANTS = ("valid", "admits", "pure")
# Without a configuration, rules have dials at times: an operator that drops them would go unnoticed otherwise.
_USUAL = (TrainConfig(), TrainConfig(dials=tuple(DIALS)[:1]))


def check_mutation(
    f: Callable[..., Any],
    invariants: Iterable[str] | None = None,
    *,
    config: TrainConfig | None = None,
    language: Language = STANDARD,
    examples: int = EXAMPLES,
) -> None:
    """As `check_archive`, for `f(rng, rule)`, which gives a rule. The invariants are `VARIATION_INVARIANTS`.

    The rules are such as `config` evolves in `language`, from single leaves to the deepest that it allows.

    - `valid`: each child is a rule of the language.
    - `vocabulary`: its terminals and functions evolve, or stand in a parent.
    - `trees`: it has the dials that its parents have.
    - `changes`: some child differs from its parents.
    """
    _check_operator("mutation", f, invariants, config, language, examples)


def check_crossover(
    f: Callable[..., Any],
    invariants: Iterable[str] | None = None,
    *,
    config: TrainConfig | None = None,
    language: Language = STANDARD,
    examples: int = EXAMPLES,
) -> None:
    """As `check_mutation`, for `f(rng, mother, father)`, which gives two rules."""
    _check_operator("crossover", f, invariants, config, language, examples)


def check_screen(
    f: Callable[..., Any],
    invariants: Iterable[str] | None = None,
    *,
    config: TrainConfig | None = None,
    language: Language = STANDARD,
    examples: int = EXAMPLES // 3,
) -> None:
    """As `check_mutation`, for `f(children)`, which gives those to keep. The invariants are `SCREEN_INVARIANTS`.

    - `valid`: it returns children that it was shown, none twice.
    - `admits`: it keeps some child.
    """
    variations, wanted = _variations(config, language), chosen(invariants, SCREEN_INVARIANTS)
    supplied, admitted = Supplied("screen", f, variations[0].language), []

    def breaches(children: list[Rule], rules: list[Rule]) -> Iterator[Breach]:
        parents = [(index % len(rules),) for index in range(len(children))]
        variation = variations[bool(rules[0].dials) % len(variations)]
        screen = supplied.given(partial(generation_of, rules=rules), variation=variation, parents=parents)
        answers = screen(list(children)), screen(list(children))
        try:
            first, second = (checked_kept(answer, children) for answer in answers)
        except InputError as error:
            yield wanted[0], str(error)
            return
        admitted.extend(first)
        if first != second:
            yield "pure", "it kept other children the second time"

    def drawn(largest: int) -> st.SearchStrategy[dict[str, Any]]:
        def example(variation: Variation) -> st.SearchStrategy[dict[str, Any]]:
            some = st.lists(_rules(variation, min(largest, 6)), min_size=2, max_size=min(largest, 12))
            return st.fixed_dictionaries({"children": some, "rules": some})

        return st.sampled_from(variations).flatmap(example)

    check(drawn, breaches, wanted, examples)
    if "admits" in wanted and not admitted:
        raise AssertionError("'admits' does not hold: it kept no child of any example")


def _check_operator(kind: str, f: Any, invariants: Any, config: Any, language: Language, examples: int) -> None:
    variations, wanted = _variations(config, language), chosen(invariants, VARIATION_INVARIANTS)
    supplied, has_changed = Supplied(kind, f, variations[0].language), []

    def breaches(parents: list[Rule], seed: int) -> Iterator[Breach]:
        variation = variations[bool(parents[0].dials) % len(variations)]
        vary = supplied.given(partial(generation_of, rules=parents), variation=variation)
        answers = [vary(np.random.default_rng(seed), *parents) for _ in range(2)]
        try:
            children, again = (
                [checked_rule(answer, variation.language)]
                if kind == "mutation"
                else checked_children(answer, variation.language)
                for answer in answers
            )
        except InputError as error:
            yield wanted[0], str(error)
            return
        gave = f"it gave {children}"
        has_changed.append(any(child not in parents and variation.allows(child) for child in children))
        if strange := names_in(children) - names_in(parents) - {*variation.terminals, *variation.functions}:
            yield "vocabulary", f"{gave}, but '{min(strange)}' neither evolves nor stands in a parent"
        if any(child.trees.keys() != parents[0].trees.keys() for child in children):
            yield "trees", f"{gave}, where the parents have the trees {list(parents[0].trees)}"
        if children != again:
            yield "pure", f"{gave}, and {again} with the same seed"

    def drawn(largest: int) -> st.SearchStrategy[dict[str, Any]]:
        count = 1 if kind == "mutation" else 2
        parents = st.sampled_from(variations).flatmap(lambda v: st.tuples(*[_rules(v, largest // 3)] * count))
        return st.fixed_dictionaries({"parents": parents.map(list), "seed": SEEDS})

    check(drawn, breaches, wanted, examples)
    if "changes" in wanted and not any(has_changed):
        raise AssertionError("'changes' does not hold: every child was a parent, or past the limit of depth or size")


def _variations(config: TrainConfig | None, language: Language) -> list[Variation]:
    configs = _USUAL if config is None else [checked_optional("config", config, TrainConfig)]
    return [variation_of(each, checked_type("language", language, Language)) for each in configs]


def _rules(variation: Variation, deepest: int) -> st.SearchStrategy[Rule]:
    def grown(depth: int, seed: int) -> Rule:
        rng = np.random.default_rng(seed)
        dials = {name: variation.random_tree(rng, 0, min(depth, 1)) for name in variation.dials}
        return variation.random_tree(rng, min(depth, 2), depth).with_trees(dials)

    return st.builds(grown, st.integers(0, min(deepest, variation.max_depth, 8)), SEEDS).filter(variation.allows)


def names_in(rules: list[Rule]) -> set[str]:
    return {node for rule in rules for tree in rule.trees.values() for node in tree.nodes if isinstance(node, str)}
