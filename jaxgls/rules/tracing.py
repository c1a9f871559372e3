"""A Python function to a rule. It is called with symbols, and what it does with the terminals becomes the tree."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError, unknown
from jaxgls.base.functions import blaming, name_of_function
from jaxgls.rules.data import Guide
from jaxgls.rules.language import Language, able_to_read, guides_of, with_data
from jaxgls.rules.parser import parse_expression, rule_of_terms
from jaxgls.rules.rebinding import for_symbols
from jaxgls.rules.spellings import Term, own_call
from jaxgls.rules.symbols import Symbol, Trace, term_of
from jaxgls.rules.tree import EDGE, TREES, Rule

OF_DISTANCES = ("distance_matrix", "distances")  # a function whose first parameter is so named is a guide
GUIDE, GUIDED_RULE = "guide", "guide / (1 + penalty)"


def traced_rule(function: Callable[..., Any], language: Language) -> Rule:
    with blaming(f"the rule '{name_of_function(function)}'", function):
        parameters = list(inspect.signature(function).parameters.values())
        if parameters and parameters[0].name in OF_DISTANCES and parameters[0].name not in language.terminal_names:
            return _guided(function, language)
        language = able_to_read(language, (p.name for p in parameters if p.default is p.empty))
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
    names, trace = _terminals_among(parameters, function, language), Trace(language)
    added = {p.name: partial(_added, trace, p.name) for p in parameters if p.name in language.arities}
    in_order = [p.name for p in parameters if p.kind == p.POSITIONAL_ONLY and p.name in (*names, *added)]

    def call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
        keywords = values | added
        return function(*[keywords.pop(name) for name in in_order], **keywords)

    try:
        answer = call(for_symbols(function), {name: Symbol(Term((name,)), trace) for name in names})
    except Exception:
        if not trace.needs_jax:
            raise
    if trace.needs_jax:
        from jaxgls.rules.jaxprs import traced_by_jax

        return traced_by_jax(partial(call, function), names, language)
    if trace.refusal:  # the function has caught it, and gone on as it never would with arrays
        raise trace.refusal
    return answer


def _terminals_among(parameters: list[inspect.Parameter], function: Any, language: Language) -> list[str]:
    """A parameter of another name keeps its default, and `**terminals` takes them all."""
    bound = function.keywords if isinstance(function, partial) else ()
    for p in (p for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in bound):
        if p.name in language.terminal_names and p.default is not p.empty and p.default is not None:
            raise InputError(f"its parameter '{p.name}' names a terminal: drop its default, or give it another name")
        is_free = p.default is p.empty and (p.kind != p.VAR_POSITIONAL or len(parameters) == 1)
        if is_free and p.name not in language.terminal_names and p.name not in language.arities:
            raise InputError(
                f"its parameters must name terminals; {unknown('terminal', p.name, language.terminal_names)}"
            )
    takes_all, named = any(p.kind == p.VAR_KEYWORD for p in parameters), {p.name for p in parameters}
    return [name for name in language.terminal_names if (takes_all or name in named) and name not in bound]


def _added(trace: Trace, name: str, *operands: Any) -> Symbol:
    return Symbol(own_call(trace.language, name, *map(term_of, operands)), trace)
