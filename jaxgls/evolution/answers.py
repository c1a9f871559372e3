"""What a user's part gives back, made plain or refused. Training and `jaxgls.testing` both go through these."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.checks import checked_array, checked_list, checked_number, plain, wrong_type
from jaxgls.base.errors import InputError, unknown
from jaxgls.niching import Gates
from jaxgls.niching.parts import among
from jaxgls.niching.selection import Selection
from jaxgls.rules.language import Language
from jaxgls.rules.library import BUILTIN_RULES, parse_rule
from jaxgls.rules.parser import parse_expression
from jaxgls.rules.tree import Node, Rule, constant, in_language


def checked_fitness(answer: Any, rules: int) -> Float[np.ndarray, " rules"]:
    values = checked_array("its answer", answer)
    if values.shape != (rules,) or not np.isfinite(values).all():
        gave = f"shape {values.shape}" if values.shape != (rules,) else values[~np.isfinite(values)][0]
        raise InputError(f"it must give a finite number for each of the {rules} rules, and gave {gave}")
    return values


def checked_control(answer: Any) -> tuple[Any, Gates | float]:
    state, decision = _pair(answer, "its next state, and three gates or a share")
    if isinstance(plain(decision), Real) and not isinstance(plain(decision), bool):
        return state, checked_number("its share", decision, float, 0, 1)
    if len(gates := checked_list("what follows its state", decision, "three gates or a share")) != 3:
        raise InputError(f"it must give three gates, and gave {len(gates)}")
    return state, Gates._make(map(bool, gates))


def checked_selection(answer: Any, candidates: int, places: int) -> Selection:
    everyone, complaint = range(candidates), "elites and parents must each be a list of population indices"
    elites, parents = (among(everyone, part, complaint) for part in _pair(answer, "the elites and the parents"))
    if len(elites) + len(parents) != places:
        raise InputError(f"it gave {len(elites)} elites and {len(parents)} parents for {places} places")
    return Selection(elites, parents)


def checked_children(answer: Any, language: Language) -> list[Rule]:
    return [checked_rule(child, language) for child in _pair(answer, "two children")]


def checked_rule(answer: Any, language: Language) -> Rule:
    """As a checkpoint would give it back."""
    if isinstance(answer, str):
        return parse_expression(answer, language, BUILTIN_RULES)
    answer = parse_rule(answer, language) if callable(answer) else answer
    if not isinstance(answer, Rule):
        raise wrong_type("a rule", "a Rule, the text of one, or a function", answer)
    language = in_language(answer, language).language
    dials = tuple((name, _checked_nodes(nodes, language)) for name, nodes in answer.dials)
    return Rule(_checked_nodes(answer.nodes, language), language, dials)


def _checked_nodes(nodes: Sequence[Node], language: Language) -> tuple[Node, ...]:
    known = (*language.terminal_names, *language.all_arities)
    for name in (node for node in nodes if isinstance(node, str) and node not in known):
        raise unknown("terminal or function", name, known)
    heights = list(accumulate(1 - language.all_arities.get(node, 0) for node in nodes))  # type: ignore[arg-type]
    if min(heights, default=-math.inf) < 1 or heights[-1] != 1:
        raise InputError(f"its nodes are not one tree in postfix order: {tuple(nodes)!r:.100}")
    return tuple(str(node) if isinstance(node, str) else constant(node) for node in nodes)


def checked_kept(answer: Any, children: Sequence[Rule]) -> list[int]:
    """Where the children that a screen keeps stand among those that it was shown."""
    places: dict[Rule, list[int]] = defaultdict(list)
    for index, child in enumerate(children):
        places[child].append(index)
    kept = []
    for child in checked_list("its answer", answer, "a list of the children to keep"):
        if not isinstance(child, Rule) or not places[child]:
            raise InputError(f"it must give children that it was shown, each at most once, and gave {child!r:.60}")
        kept.append(places[child].pop(0))
    return kept


def _pair(answer: Any, wanted: str) -> list[Any]:
    if len(parts := checked_list("its answer", answer, wanted)) != 2:
        raise InputError(f"it must give {wanted}, and gave a list of {len(parts)}")
    return parts
