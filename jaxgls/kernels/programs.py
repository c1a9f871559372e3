"""From rules to programs and back. All of this runs on the host."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax

from jaxgls.base.checks import checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.kernels.checks import checked_program
from jaxgls.problem.instance import Instance, checked_instance
from jaxgls.rules import postfix
from jaxgls.rules.language import (
    STANDARD,
    Language,
    able_to_read,
    as_compiled,
    beyond_standard,
    guides_of,
    tour_terminals,
    with_data,
)
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.postfix import Program
from jaxgls.rules.tree import Rule, data_of
from jaxgls.search.guides import for_instance
from jaxgls.search.prepare import MAX_NODES, padded_size
from jaxgls.xla.runtime import usual_settings


def compile_rule(rule: RuleLike, instance: Instance | None = None, *, nodes: int | None = None) -> Program:
    """A rule, its name, its text, its file or a function as a `Program`. It runs on the host, and compiles nothing.

    A rule with a guide needs the instance, and the `nodes` that `prepare` was given, if any.
    """
    return jax.tree.map(lambda leaf: leaf[0], compile_rules([rule], instance, nodes=nodes))


def compile_rules(rules: Sequence[RuleLike], instance: Instance | None = None, *, nodes: int | None = None) -> Program:
    """Programs stacked along a first axis, in the one of their languages that holds all the others."""
    instance = None if instance is None else checked_instance(instance)
    nodes = None if nodes is None else checked_number("nodes", nodes, int, 0, MAX_NODES)
    parsed = [parse_rule(rule) for rule in checked_list("rules", rules, "a list of rules")]
    language = _common_language(parsed)
    parsed = [_in_language(rule, language) for rule in parsed]
    if not guides_of(language):
        return postfix.compile_rules(parsed)
    if instance is None:
        raise InputError(f"the guide '{next(iter(guides_of(language)))}' is computed for an instance, so give that too")
    return postfix.compile_rules([for_instance(rule, instance) for rule in parsed], padded_size(instance, nodes))


def _common_language(rules: Sequence[Rule]) -> Language:
    languages = {id(rule.language): rule.language for rule in rules}.values()
    widest = max(languages, key=lambda language: len(language.additions), default=STANDARD)
    widest = able_to_read(widest, [name for language in languages for name in tour_terminals(language)])
    if any(not beyond_standard(language) <= beyond_standard(widest) for language in languages):
        raise InputError("a stack of programs has one language, and none of these rules' holds all the others")
    for rule in rules:
        for name in data_of(rule):
            if _definition(rule.language, name) != _definition(widest, name):
                raise InputError(
                    f"a stack of programs has one language, and these rules' differ in the terminal '{name}'"
                )
    return widest


def _definition(language: Language, name: str) -> tuple[Any, Any]:
    return language.terminals[language.terminal_names.index(name)], dict(as_compiled(language).data).get(name)


def _in_language(rule: Rule, language: Language) -> Rule:
    """Return the rule in a wider language, with its own parameters and guides."""
    return rule if rule.language is language else replace(rule, language=with_data(language, dict(rule.language.data)))


def opcodes(language: Language = STANDARD) -> dict[str, int]:
    """The number that stands for each name in a `Program` of this language.

    The names are those of its functions and terminals, "CONSTANT", "END", and the dials in capitals. No step takes
    three operands, so `where(c, a, b)` is the steps `c a ? b :`.
    """
    return dict(postfix.opcodes_of(checked_type("language", language, Language)))


@usual_settings()
def rule_of(program: Program) -> Rule:
    """The rule that one program computes, such as after it was bred, or its `constants` or `data` were optimised.

    It runs on the host. The rule has the program's parameters, but no function for a guide.

    Raises:
        InputError: With the cause, if the program's steps make no trees.
    """
    return postfix.decompiled(checked_program("program", program))
