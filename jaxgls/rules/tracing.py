"""A Python function to a rule. It is called once, and what it does with the terminals becomes the tree."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError, unknown
from jaxgls.base.functions import blaming, name_of_function
from jaxgls.rules.data import Guide
from jaxgls.rules.language import Language, guides_of, with_data
from jaxgls.rules.parser import parse_expression, rule_of_terms
from jaxgls.rules.spellings import Term, own_call
from jaxgls.rules.symbols import Symbol, for_symbols, term_of
from jaxgls.rules.tree import EDGE, TREES, Rule

OF_DISTANCES = ("distance_matrix", "distances")  # a function whose first parameter is so named is a guide
GUIDE, GUIDED_RULE = "guide", "guide / (1 + penalty)"


def traced_rule(function: Callable[..., Any], language: Language) -> Rule:
    with blaming(f"the rule '{name_of_function(function)}'", function):
        parameters = list(inspect.signature(function).parameters.values())
        if parameters and parameters[0].name in OF_DISTANCES and parameters[0].name not in language.terminal_names:
            return _guided(function, language)
        answer = _called(function, parameters, language)
        trees = answer if isinstance(answer, Mapping) else {EDGE: answer}
        terms = {checked_choice("tree", name, TREES): term_of(value) for name, value in trees.items()}
        if EDGE not in terms:
            raise InputError("the dict that it returns lacks an 'edge'")
        return rule_of_terms(terms, language)


def _guided(function: Callable[..., Any], language: Language) -> Rule:
    if GUIDE in guides_of(language):
        return parse_expression(GUIDED_RULE, with_data(language, {GUIDE: Guide(function)}))
    return parse_expression(GUIDED_RULE, language.with_guide(GUIDE, function))


def _called(function: Callable[..., Any], parameters: list[inspect.Parameter], language: Language) -> Any:
    names, in_order = _terminals_among(parameters, function, language), []
    added = {p.name: partial(_added, language, p.name) for p in parameters if p.name in language.arities}
    in_order = [p.name for p in parameters if p.kind == p.POSITIONAL_ONLY and p.name in (*names, *added)]

    def call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
        keywords = values | added
        return function(*[keywords.pop(name) for name in in_order], **keywords)

    symbols = {name: Symbol(Term((name,)), language) for name in names}
    try:
        return call(for_symbols(function), symbols)
    except (TypeError, AttributeError):  # JAX's own functions refuse a symbol
        from jaxgls.rules.jaxprs import traced_by_jax

    return traced_by_jax(partial(call, function), symbols)


def _terminals_among(parameters: list[inspect.Parameter], function: Any, language: Language) -> list[str]:
    """A parameter of another name keeps its default, and `**terminals` takes them all."""
    for p in parameters:
        is_free = p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        if is_free and p.name not in language.terminal_names and p.name not in language.arities:
            raise InputError(
                f"its parameters must name terminals; {unknown('terminal', p.name, language.terminal_names)}"
            )
    takes_all, named = any(p.kind == p.VAR_KEYWORD for p in parameters), {p.name for p in parameters}
    bound = function.keywords if isinstance(function, partial) else ()
    return [name for name in language.terminal_names if (takes_all or name in named) and name not in bound]


def _added(language: Language, name: str, *operands: Any) -> Symbol:
    return Symbol(own_call(language, name, *map(term_of, operands)), language)
